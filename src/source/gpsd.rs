//! Asks gpsd for the NMEA sentences of one receiver. By default gpsd mixes the sentences of all its
//! receivers into one stream.

use std::collections::BTreeSet;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::error::{Error, Result};

/// The limit for the whole exchange that starts the stream.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// A longer line is cut, so that a faulty server cannot fill the memory.
const MAX_LINE_BYTES: usize = 64 * 1024;

/// Which of gpsd's receivers is read when the user has named none. The choice is kept from one
/// connection to the next. Otherwise, when the chosen receiver is unplugged, another receiver's
/// fixes would be logged in its place.
#[derive(Debug, Clone, Default)]
pub(crate) struct ReceiverChoice {
    /// The device path of the receiver to read.
    chosen: Option<String>,
    /// The receivers that gpsd listed beside the chosen one. Once the choice is confirmed, none of
    /// them is ever chosen.
    excluded: BTreeSet<String>,
    /// Whether the chosen receiver has sent a sentence, or was the only one. Until then, each
    /// connection tries the next receiver.
    is_confirmed: bool,
}

impl ReceiverChoice {
    /// A warning for the user, if there was more than one receiver to choose from.
    pub fn warning(&self) -> Option<String> {
        let chosen = self.chosen.as_ref()?;
        let others = Vec::from_iter(self.excluded.iter().map(String::as_str)).join(", ");
        if others.is_empty() {
            return None;
        }
        Some(format!(
            "gpsd has several receivers, so {chosen} is read and {others} is not; \
             name one in the port, as in gpsd://localhost{chosen}"
        ))
    }

    /// Chooses among the `receivers` that gpsd lists now. If the chosen receiver is missing, one
    /// that is not excluded takes its place, since a device may come back under another path.
    fn choose(&mut self, mut receivers: BTreeSet<String>) -> Option<String> {
        if !self.is_confirmed {
            // Move on to the next path in order. After the last, `pop_first` below starts over.
            self.excluded.clear();
            self.chosen = receivers.iter().find(|&next| Some(next) > self.chosen.as_ref()).cloned();
        }
        receivers.retain(|receiver| !self.excluded.contains(receiver));
        let still_listed = self.chosen.as_ref().and_then(|chosen| receivers.take(chosen));
        let chosen = still_listed.or_else(|| receivers.pop_first())?;
        self.chosen = Some(chosen);
        self.excluded.append(&mut receivers);
        self.chosen.clone()
    }

    /// Whether the chosen receiver has yet to send a sentence, while there are others to try.
    fn is_tentative(&self) -> bool {
        !self.is_confirmed && !self.excluded.is_empty()
    }
}

/// Starts the stream of `named_device`, or else of the receiver that `choice` picks. If the first
/// sentence was read from the socket meanwhile, it is returned, and otherwise no bytes are.
///
/// gpsd answers the command `?WATCH` with lines of JSON: `DEVICES`, which lists its devices, and
/// `WATCH`, which repeats the request. Without `named_device`, a first command gets that list, and
/// a second one narrows the stream to the chosen receiver.
pub(super) fn watch(
    socket: &mut TcpStream,
    named_device: Option<&str>,
    choice: &mut ReceiverChoice,
) -> Result<Vec<u8>> {
    send_watch(socket, named_device)?;
    let deadline = Instant::now() + HANDSHAKE_TIMEOUT;
    let mut chosen = None;
    // True while gpsd has several devices, and has not yet acknowledged which one to send.
    let mut is_stream_mixed = false;
    while let Some(line) = read_line(socket, deadline)? {
        let Ok(reply) = serde_json::from_slice::<Value>(&line) else {
            // A line that is not JSON is a sentence.
            if is_stream_mixed {
                continue;
            }
            choice.is_confirmed = true;
            return Ok(line);
        };
        match reply["class"].as_str() {
            Some("ERROR") => {
                let message = reply["message"].as_str().unwrap_or_default();
                return Err(Error::new(format!("gpsd says: {message}"))
                    .with_hint("plug the receiver in, and name it as `gpsctl` lists it"));
            }
            Some("DEVICES") if named_device.is_none() && chosen.is_none() => {
                let devices = reply["devices"].as_array().into_iter().flatten();
                let paths = Vec::from_iter(devices.filter_map(|device| device["path"].as_str()));
                let receivers = paths.iter().filter(|path| is_receiver(path));
                chosen = choice.choose(receivers.map(|&path| path.to_owned()).collect());
                if chosen.is_none() {
                    return Err(Error::new("gpsd has no receiver for this source")
                        .with_hint("plug it in, and check DEVICES in /etc/default/gpsd"));
                }
                is_stream_mixed = paths.len() > 1;
                send_watch(socket, chosen.as_deref())?;
            }
            Some("WATCH") if reply["device"].is_string() => {
                if !choice.is_tentative() {
                    choice.is_confirmed = true;
                    return Ok(Vec::new());
                }
                is_stream_mixed = false;
            }
            _ => {}
        }
    }
    // The deadline has passed.
    if is_stream_mixed {
        return Err(Error::new("gpsd does not answer").with_hint("restart it"));
    }
    if let Some(silent) = chosen
        && choice.is_tentative()
    {
        return Err(Error::new(format!(
            "gpsd's receiver {silent} is silent, so the next one is tried"
        )));
    }
    Ok(Vec::new())
}

/// Asks for NMEA from one device, or from all. gpsd relays a receiver's own sentences, or generates
/// them for a receiver with a binary protocol.
fn send_watch(socket: &mut TcpStream, device: Option<&str>) -> std::io::Result<()> {
    let device_member = match device {
        Some(device) => format!(r#","device":{}"#, json!(device)),
        None => String::new(),
    };
    let command = format!("?WATCH={{\"enable\":true,\"nmea\":true{device_member}}};\n");
    socket.write_all(command.as_bytes())
}

/// Besides receivers, gpsd lists its sources of time pulses and of differential corrections.
fn is_receiver(path: &str) -> bool {
    !["/dev/pps", "ntrip:", "dgpsip:"].iter().any(|prefix| path.starts_with(prefix))
}

/// Reads one line, or returns `None` at the deadline. It reads a byte at a time, so that all that
/// follows the line stays in the socket for the caller.
fn read_line(socket: &mut TcpStream, deadline: Instant) -> Result<Option<Vec<u8>>> {
    use ErrorKind::{Interrupted, TimedOut, WouldBlock};
    let mut line = Vec::new();
    let mut byte = [0];
    while line.last() != Some(&b'\n') && line.len() < MAX_LINE_BYTES {
        let result = socket.read(&mut byte);
        if Instant::now() > deadline {
            return Ok(None);
        }
        match result {
            Ok(0) => return Err(Error::new("the server closed the connection")),
            Ok(_) => line.push(byte[0]),
            Err(cause) if matches!(cause.kind(), WouldBlock | TimedOut | Interrupted) => {}
            Err(cause) => return Err(cause.into()),
        }
    }
    Ok(Some(line))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_receiver_may_come_back_under_another_name_but_an_excluded_one_is_never_chosen() {
        let mut choice = super::ReceiverChoice { is_confirmed: true, ..Default::default() };
        let mut choose =
            |names: &[&str]| choice.choose(names.iter().map(|&name| name.into()).collect());
        assert_eq!(choose(&["b"]).as_deref(), Some("b"));
        assert_eq!(choose(&["a", "b"]).as_deref(), Some("b"));
        assert_eq!(choose(&["a"]), None);
        assert_eq!(choose(&["a", "c"]).as_deref(), Some("c"));
    }
}
