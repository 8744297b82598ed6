//! Finds the receiver among the ports that a pattern matches. One of them may be a modem, so all
//! are listened to before any is written to.
//!
//! The *pattern* is a glob such as `/dev/ttyUSB*`. A handset in *PC mode* sends no NMEA, and is
//! silent until it gets the request Connect of its binary protocol.

use std::io::{ErrorKind, Read};
use std::time::{Duration, Instant};

use super::address::Address;
use super::capture::Capture;
use super::mode::{COMMON_BAUDS, try_pc_mode};
use super::nmea_port::NmeaPort;
use super::port::Port;
use crate::error::{Error, Result};
use crate::handset::Client;
use crate::nmea::Decoder;
use crate::threads::Shutdown;

/// How long a search at one baud rate listens: longer than the pauses of the slowest stream.
const LISTEN_TIME: Duration = Duration::from_secs(6);
/// How long a search at all of [`COMMON_BAUDS`] listens: long enough to try each rate twice, since
/// a slow receiver may be between two bursts the first time.
const LISTEN_TIME_FOR_ALL_BAUDS: Duration = Duration::from_secs(18);
/// How long each baud rate is tried: a little over the second between two bursts of sentences.
pub(crate) const BAUD_TRIAL_TIME: Duration = Duration::from_millis(1200);
/// About this much of a port's latest input is kept, to be read again if the port is chosen.
const KEPT_BYTES: usize = 16 * 1024;

/// The parameters of a search for a receiver or a handset.
pub(crate) struct PortSearch<'a> {
    pub pattern: &'a Address,
    /// The rate to try first.
    pub baud: u32,
    /// Whether to try the other usual rates too.
    pub tries_other_bauds: bool,
    /// `Some` also looks for a handset in PC mode, which is silent until it is sent Connect. The
    /// value is the dialect's `trailing_comma`. With `None`, nothing is written to any port.
    pub handset_trailing_comma: Option<bool>,
    pub capture: Option<Capture>,
}

/// An open port that matches the pattern.
struct Candidate {
    port: Port,
    decoder: Decoder,
    /// The latest bytes from the port. Empty only if it has sent nothing at all.
    received: Vec<u8>,
}

impl PortSearch<'_> {
    /// Returns the first port that sends a sentence, with what it has sent still to be read. If
    /// none does, returns the first wholly silent port that answers as a handset.
    pub fn run(&self, shutdown: &Shutdown) -> Result<Option<Port>> {
        let ports = Port::open_all(self.pattern, self.baud, &self.capture)?;
        let mut candidates = Vec::from_iter(ports.into_iter().map(Candidate::new));
        match self.find_nmea(&mut candidates, shutdown)? {
            Some(port) => Ok(Some(port)),
            None => self.find_handset(candidates, shutdown),
        }
    }

    /// Listens to all `candidates` at each rate in turn, and drops those that cannot be read.
    fn find_nmea(
        &self,
        candidates: &mut Vec<Candidate>,
        shutdown: &Shutdown,
    ) -> Result<Option<Port>> {
        let mut bauds = vec![self.baud];
        let mut timeout = LISTEN_TIME;
        if self.tries_other_bauds {
            bauds.extend(COMMON_BAUDS.into_iter().filter(|&baud| baud != self.baud));
            timeout = LISTEN_TIME_FOR_ALL_BAUDS;
        }
        let start = Instant::now();
        for baud in bauds.into_iter().cycle() {
            let trial_start = Instant::now();
            while trial_start.elapsed() < BAUD_TRIAL_TIME {
                candidates.retain_mut(|candidate| candidate.read_once(baud).is_ok());
                if let Some(index) = candidates.iter().position(Candidate::has_sent_sentence) {
                    let Candidate { mut port, received, .. } = candidates.swap_remove(index);
                    port.put_back(received);
                    return Ok(Some(port));
                }
                shutdown.check()?;
                if candidates.is_empty() {
                    return Err(Error::new(format!("lost {}: the device is gone", self.pattern)));
                }
            }
            if start.elapsed() >= timeout {
                break;
            }
        }
        Ok(None)
    }

    /// Sends Connect to each candidate that has been silent, until one answers.
    fn find_handset(
        &self,
        candidates: Vec<Candidate>,
        shutdown: &Shutdown,
    ) -> Result<Option<Port>> {
        let Some(trailing_comma) = self.handset_trailing_comma else { return Ok(None) };
        for Candidate { port, received, .. } in candidates {
            if !received.is_empty() {
                continue;
            }
            let discard_fixes = ();
            let nmea_port = NmeaPort::new(port, discard_fixes);
            let mut client = Client::new(nmea_port, trailing_comma, shutdown.clone());
            if let Ok(Some(_)) = try_pc_mode(&mut client) {
                let Some(address) = client.port().port.address() else { return Ok(None) };
                // The client owns the port, and must close it before it can be opened again.
                drop(client);
                return Port::open(&address, self.baud, self.capture.clone()).map(Some);
            }
            // A port that fails is passed over, but a shutdown ends the search.
            shutdown.check()?;
        }
        Ok(None)
    }
}

impl Candidate {
    fn new(port: Port) -> Self {
        Self { port, decoder: Decoder::new(), received: Vec::new() }
    }

    fn has_sent_sentence(&self) -> bool {
        self.decoder.stats().sentences > 0
    }

    fn read_once(&mut self, baud: u32) -> std::io::Result<()> {
        self.port.set_baud(baud)?;
        let mut buffer = [0; 4096];
        match self.port.read(&mut buffer) {
            Ok(length) => {
                self.decoder.feed(&buffer[..length]);
                let excess_bytes = self.received.len().saturating_sub(KEPT_BYTES);
                self.received.drain(..excess_bytes);
                self.received.extend(&buffer[..length]);
            }
            Err(error) if error.kind() == ErrorKind::TimedOut => self.decoder.pause(),
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, TcpListener};

    use super::*;

    #[test]
    fn a_shutdown_is_taken_neither_for_a_lost_device_nor_for_a_missing_handset() {
        let silent_server = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let address = Address::Tcp(silent_server.local_addr().unwrap().to_string());
        let candidates = || vec![Candidate::new(Port::open(&address, 4800, None).unwrap())];
        let search = PortSearch {
            pattern: &address,
            baud: 4800,
            tries_other_bauds: false,
            handset_trailing_comma: Some(false),
            capture: None,
        };
        let shutdown = Shutdown::default();
        shutdown.request();

        let results = [
            search.find_nmea(&mut candidates(), &shutdown),
            search.find_handset(candidates(), &shutdown),
        ];
        let messages = results.map(|result| result.err().map(|error| error.to_string()));
        assert_eq!(messages, [Some("interrupted".into()), Some("interrupted".into())]);
    }
}
