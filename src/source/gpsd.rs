//! Asks gpsd for the sentences of one receiver. Unasked, it would mix those of all.

use std::collections::BTreeSet;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::error::{Error, Result};

const REPLY_PATIENCE: Duration = Duration::from_secs(5);
const LONGEST_LINE_BYTES: usize = 1 << 16;

/// Which receiver a source reads where its address names none. It outlasts a connection, so that
/// another receiver never takes over from one that is unplugged.
#[derive(Debug, Clone, Default)]
pub(crate) struct Choice {
    chosen: Option<String>,
    passed_over: BTreeSet<String>,
    /// Whether the chosen one has ever sent a sentence. Until then, each try takes the next.
    is_heard: bool,
}

impl Choice {
    /// What a person should know, if there was more than one to choose from.
    pub fn doubt(&self) -> Option<String> {
        let others = Vec::from_iter(self.passed_over.iter().map(String::as_str)).join(", ");
        let chosen = self.chosen.as_ref().filter(|_| !others.is_empty())?;
        Some(format!(
            "gpsd has several receivers, so {chosen} is read and {others} is not; \
             name one in the port, as in gpsd://localhost{chosen}"
        ))
    }

    fn choose(&mut self, mut receivers: BTreeSet<String>) -> Option<String> {
        if !self.is_heard {
            self.passed_over.clear();
            self.chosen = receivers.iter().find(|&next| Some(next) > self.chosen.as_ref()).cloned();
        }
        receivers.retain(|receiver| !self.passed_over.contains(receiver));
        let kept = self.chosen.as_ref().and_then(|chosen| receivers.take(chosen));
        self.chosen = Some(kept.or_else(|| receivers.pop_first())?);
        self.passed_over.append(&mut receivers);
        self.chosen.clone()
    }
}

/// Starts the stream, and returns what has come of it already.
pub(super) fn watch(
    socket: &mut TcpStream,
    named: Option<&str>,
    choice: &mut Choice,
) -> Result<Vec<u8>> {
    // gpsd relays a receiver's NMEA, or makes some up for a binary one.
    let ask = |socket: &mut TcpStream, device: Option<&str>| {
        let device =
            device.map(|device| format!(r#","device":{}"#, json!(device))).unwrap_or_default();
        socket.write_all(format!("?WATCH={{\"enable\":true,\"nmea\":true{device}}};\n").as_bytes())
    };
    ask(socket, named)?;
    let (start, mut chosen, mut has_rivals) = (Instant::now(), None, false);
    while let Some(line) = read_line(socket, start)? {
        let Ok(reply) = serde_json::from_slice::<Value>(&line) else {
            // Until gpsd has heard which one we want, a sentence may be any receiver's.
            if has_rivals {
                continue;
            }
            choice.is_heard = true;
            return Ok(line);
        };
        match reply["class"].as_str() {
            Some("ERROR") => {
                let cause = reply["message"].as_str().unwrap_or_default();
                return Err(Error::new(format!("gpsd says: {cause}"))
                    .with_hint("plug the receiver in, and name it as `gpsctl` lists it"));
            }
            Some("DEVICES") if named.is_none() && chosen.is_none() => {
                let paths = reply["devices"].as_array().into_iter().flatten();
                let paths = Vec::from_iter(paths.filter_map(|device| device["path"].as_str()));
                let receivers = paths.iter().filter(|path| is_receiver(path));
                chosen = choice.choose(receivers.map(|&path| path.to_owned()).collect());
                if chosen.is_none() {
                    return Err(Error::new("gpsd has no receiver for this source")
                        .with_hint("plug it in, and check DEVICES in /etc/default/gpsd"));
                }
                has_rivals = paths.len() > 1;
                ask(socket, chosen.as_deref())?;
            }
            Some("WATCH") if reply["device"].is_string() => {
                if choice.is_heard || choice.passed_over.is_empty() {
                    choice.is_heard = true;
                    return Ok(Vec::new());
                }
                has_rivals = false;
            }
            _ => {}
        }
    }
    if has_rivals {
        Err(Error::new("gpsd does not answer").with_hint("restart it"))
    } else if let Some(silent) =
        chosen.filter(|_| !choice.is_heard && !choice.passed_over.is_empty())
    {
        Err(Error::new(format!("gpsd's receiver {silent} is silent, so the next one is tried")))
    } else {
        Ok(Vec::new())
    }
}

/// gpsd also lists its sources of time pulses and of corrections.
fn is_receiver(path: &str) -> bool {
    !["/dev/pps", "ntrip:", "dgpsip:"].iter().any(|start| path.starts_with(start))
}

/// A byte at a time, so that nothing behind the line is taken. `None` once the time is up.
fn read_line(socket: &mut TcpStream, start: Instant) -> Result<Option<Vec<u8>>> {
    let (mut line, mut byte) = (Vec::new(), [0]);
    while line.last() != Some(&b'\n') && line.len() < LONGEST_LINE_BYTES {
        match socket.read(&mut byte).map_err(|cause| (cause.kind(), cause)) {
            _ if start.elapsed() > REPLY_PATIENCE => return Ok(None),
            Ok(0) => return Err(Error::new("the server closed the connection")),
            Ok(_) => line.push(byte[0]),
            Err((ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted, _)) => {}
            Err((_, cause)) => return Err(cause.into()),
        }
    }
    Ok(Some(line))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_receiver_may_come_back_under_another_name_but_its_rival_never_takes_over() {
        let mut choice = super::Choice { is_heard: true, ..Default::default() };
        let mut choose =
            |names: &[&str]| choice.choose(names.iter().map(|&name| name.into()).collect());
        assert_eq!(choose(&["b"]).as_deref(), Some("b"));
        assert_eq!(choose(&["a", "b"]).as_deref(), Some("b"));
        assert_eq!(choose(&["a"]), None);
        assert_eq!(choose(&["a", "c"]).as_deref(), Some("c"));
    }
}
