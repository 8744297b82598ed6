//! Finds the receiver among the ports that a pattern matches. One of them may be a modem, so all
//! are listened to before any is written to.

use std::io::{ErrorKind, Read};
use std::time::{Duration, Instant};

use super::{Address, COMMON_BAUDS, Capture, Line, Port, knock};
use crate::error::{Error, Result};
use crate::handset::Client;
use crate::nmea::Decoder;
use crate::threads::Shutdown;

/// Longer than the pauses of the slowest stream.
const LISTEN: Duration = Duration::from_secs(6);
/// How long each baud rate is tried: a little over the time between two bursts.
pub(crate) const BAUD_TRIAL: Duration = Duration::from_millis(1200);
const KEPT_BYTES: usize = 1 << 14;

/// What to look for.
pub(crate) struct Search<'a> {
    pub pattern: &'a Address,
    pub baud: u32,
    /// Whether to try the other usual rates too.
    pub tries_other_bauds: bool,
    /// For a handset, which is silent in PC mode: whether its requests end in a comma.
    pub knocks: Option<bool>,
    pub capture: Option<Capture>,
}

struct Match {
    port: Port,
    decoder: Decoder,
    heard: Vec<u8>,
}

impl Search<'_> {
    /// The first port that sends a sentence, with what it has sent still to be read. If none does,
    /// the first of the wholly silent ones that answers as a handset.
    pub fn run(&self, shutdown: &Shutdown) -> Result<Option<Port>> {
        let ports = Port::open_all(self.pattern, self.baud, &self.capture)?;
        let candidate = |port| Match { port, decoder: Decoder::new(), heard: Vec::new() };
        let (mut candidates, start) =
            (Vec::from_iter(ports.into_iter().map(candidate)), Instant::now());
        let others =
            COMMON_BAUDS.into_iter().filter(|&baud| self.tries_other_bauds && baud != self.baud);
        for baud in [self.baud].into_iter().chain(others).cycle() {
            let trial = Instant::now();
            while trial.elapsed() < BAUD_TRIAL {
                candidates.retain_mut(|candidate| candidate.listen(baud).is_ok());
                if let Some(at) =
                    candidates.iter().position(|one| one.decoder.tally().sentences > 0)
                {
                    let Match { mut port, heard, .. } = candidates.swap_remove(at);
                    port.put_back(heard);
                    return Ok(Some(port));
                }
                if candidates.is_empty() || shutdown.is_requested() {
                    return Err(Error::new(format!("lost {}: the device is gone", self.pattern)));
                }
            }
            let rounds = if self.tries_other_bauds { 3 } else { 1 };
            if start.elapsed() >= rounds * LISTEN {
                break;
            }
        }
        let Some(trailing_comma) = self.knocks else { return Ok(None) };
        for Match { port, .. } in candidates.into_iter().filter(|one| one.heard.is_empty()) {
            let mut client = Client::new(Line::new(port, ()), trailing_comma, shutdown.clone());
            if let Ok(Some(_)) = knock(&mut client) {
                let name = client.port().port.address();
                drop(client);
                return name
                    .map(|name| Port::open(&name, self.baud, self.capture.clone()))
                    .transpose();
            }
        }
        Ok(None)
    }
}

impl Match {
    fn listen(&mut self, baud: u32) -> std::io::Result<()> {
        self.port.set_baud(baud)?;
        let mut buffer = [0; 4096];
        match self.port.read(&mut buffer) {
            Ok(length) => {
                self.decoder.feed(&buffer[..length]);
                self.heard.drain(..self.heard.len().saturating_sub(KEPT_BYTES));
                self.heard.extend(&buffer[..length]);
            }
            Err(error) if error.kind() == ErrorKind::TimedOut => self.decoder.pause(),
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
