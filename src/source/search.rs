//! Finds the receiver among the ports that a pattern matches. One of them may be a modem, so all
//! are listened to before any is written to.
//!
//! The *pattern* is a glob such as `/dev/ttyUSB*`. A handset in *PC mode* sends no NMEA, and is
//! silent until it gets the request Connect of its binary protocol.

use std::io::ErrorKind;
use std::time::{Duration, Instant};

use super::address::Address;
use super::capture::Capture;
use super::matches::{MatchedPort, MatchedPorts};
use super::mode::{COMMON_BAUDS, try_pc_mode};
use super::nmea_port::NmeaPort;
use super::port::Port;
use super::schedule::{Finding, Schedule};
use super::trial::Trial;
use crate::error::Result;
use crate::handset::Client;
use crate::threads::Shutdown;

/// How long a search at one baud rate listens: longer than the pauses of the slowest stream.
const LISTEN_TIME: Duration = Duration::from_secs(6);
/// How long a search at all of [`COMMON_BAUDS`] listens: long enough to try each rate twice, since
/// a slow receiver may be between two bursts the first time.
const LISTEN_TIME_FOR_ALL_BAUDS: Duration = Duration::from_secs(18);
/// How long each baud rate is tried: a little over the second between two bursts of sentences.
pub(crate) const BAUD_TRIAL_TIME: Duration = Duration::from_millis(1200);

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

/// A port that is being listened to, and where to record what is found on it.
struct Candidate<'a> {
    trial: Trial<'a>,
    schedule: &'a mut Schedule,
    /// A modem's built-in receiver is listened to, but never asked whether it is a handset.
    is_modem: bool,
}

impl PortSearch<'_> {
    /// Returns the first port that sends a sentence, with what it has sent still to be read. If
    /// none does, returns the first wholly silent port that answers as a handset. A caller that
    /// searches again passes the same `ports`.
    pub fn run(&self, ports: &mut MatchedPorts, shutdown: &Shutdown) -> Result<Option<Port>> {
        let mut candidates = Vec::new();
        let mut failure = None;
        for MatchedPort { watched, schedule, modem, .. } in ports.due(self.pattern, shutdown)? {
            match watched.start_trial(self.baud, self.capture.clone()) {
                Ok(trial) => {
                    candidates.push(Candidate { trial, schedule, is_modem: modem.is_some() });
                }
                Err(error) => failure = Some(error),
            }
        }
        if candidates.is_empty() {
            return failure.map_or(Ok(None), Err);
        }
        let mut found = self.find_nmea(&mut candidates, shutdown)?;
        if found.is_none() {
            found = self.find_handset(candidates.drain(..), shutdown)?;
        }
        drop(candidates);
        if found.is_some() {
            ports.close();
        }
        Ok(found)
    }

    /// Listens to all `candidates` at each rate in turn, and drops those that are ruled out.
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
            let baud_start = Instant::now();
            while baud_start.elapsed() < BAUD_TRIAL_TIME && !candidates.is_empty() {
                shutdown.check()?;
                candidates.retain_mut(|candidate| candidate.listen(baud));
                if let Some(index) = candidates.iter().position(|it| it.trial.has_sent_sentence()) {
                    let Candidate { trial, schedule, .. } = candidates.swap_remove(index);
                    schedule.record(Finding::Receiver, Instant::now());
                    return Ok(Some(trial.adopt()?));
                }
            }
            if start.elapsed() >= timeout || candidates.is_empty() {
                break;
            }
        }
        for Candidate { trial, schedule, .. } in candidates {
            let finding = if trial.is_silent() { Finding::Silence } else { Finding::Noise };
            schedule.record(finding, Instant::now());
        }
        Ok(None)
    }

    /// Sends Connect to each candidate that has been silent, until one answers.
    fn find_handset<'a>(
        &self,
        candidates: impl Iterator<Item = Candidate<'a>>,
        shutdown: &Shutdown,
    ) -> Result<Option<Port>> {
        let Some(trailing_comma) = self.handset_trailing_comma else { return Ok(None) };
        // The ports that are not asked are closed before the asking begins.
        let silent = Vec::from_iter(candidates.filter(|it| it.trial.is_silent() && !it.is_modem));
        for Candidate { mut trial, schedule, .. } in silent {
            // Another program, or the device, may have spoken while other ports were asked.
            if trial.listen().is_err() || !trial.is_silent() {
                continue;
            }
            let discard_fixes = ();
            let nmea_port = NmeaPort::new(trial.port, discard_fixes);
            let mut client = Client::new(nmea_port, trailing_comma, shutdown.clone());
            if let Ok(Some(_)) = try_pc_mode(&mut client) {
                schedule.record(Finding::Receiver, Instant::now());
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

impl Candidate<'_> {
    /// Reads what has arrived, and returns whether the port may still be the receiver's.
    fn listen(&mut self, baud: u32) -> bool {
        if let Err(error) = self.trial.port.set_baud(baud).and_then(|()| self.trial.listen()) {
            // Input must not bring the next trial forward on a port that cannot be read.
            let is_readable = error.kind() == ErrorKind::ResourceBusy;
            let finding = if is_readable { Finding::Silence } else { Finding::Noise };
            self.schedule.record(finding, Instant::now());
            return false;
        }
        let is_modem = self.trial.has_sent_modem_message() && !self.trial.has_sent_sentence();
        if is_modem {
            self.schedule.record(Finding::Modem, Instant::now());
        }
        !is_modem
    }
}

#[cfg(test)]
#[cfg(unix)]
mod tests {
    use super::*;
    use crate::platform::terminal;
    use crate::source::trial::WatchedPort;

    #[test]
    fn a_shutdown_is_taken_neither_for_a_lost_device_nor_for_a_missing_handset() {
        let silent_device = terminal::open(Duration::ZERO).unwrap().unwrap();
        let search = PortSearch {
            pattern: &Address::Serial(silent_device.name().into()),
            baud: 4800,
            tries_other_bauds: false,
            handset_trailing_comma: Some(false),
            capture: None,
        };
        let mut watched = WatchedPort::new(silent_device.name().into());
        let trial = watched.start_trial(4800, None).unwrap();
        let schedule = &mut Schedule::default();
        let mut candidates = vec![Candidate { trial, schedule, is_modem: false }];
        let shutdown = Shutdown::default();
        shutdown.request();

        let results = [
            search.find_nmea(&mut candidates, &shutdown),
            search.find_handset(candidates.into_iter(), &shutdown),
        ];
        let messages = results.map(|result| result.err().map(|error| error.to_string()));
        assert_eq!(messages, [Some("interrupted".into()), Some("interrupted".into())]);
    }
}
