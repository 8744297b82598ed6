//! Listens to a serial port that may not be ours, so that a modem or another program on it is not
//! disturbed.
//!
//! A port is first put on *standby*: open, but not read, written or locked. If no other program
//! shows itself, a *trial* may follow, which reads the port at our own settings. A trial ends at
//! the first sign of another program, and puts the settings back.

use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::capture::Capture;
use super::port::{Port, serial_error};
use crate::error::{Error, Result};
use crate::nmea::Decoder;
use crate::platform::advice;
use crate::platform::port_users::{PortMonitor, holder};
use crate::platform::serial::Standby;

/// How long a port that may have a user is on standby before its first trial.
pub(super) const MIN_STANDBY: Duration = Duration::from_millis(1200);

/// A port that was busy, or would not open, is not looked at again for this long.
const REFUSAL_LASTS: Duration = Duration::from_secs(4);

/// About this much of a port's latest input is kept, to be read again if the port is chosen.
const KEPT_BYTES: usize = 16 * 1024;

/// A port, and what has been seen of other programs on it.
pub(super) struct WatchedPort {
    name: PathBuf,
    monitor: PortMonitor,
    standby: Option<Standby>,
    /// Why the port could last not be put on standby, and when that was.
    refusal: Option<(Error, Instant)>,
}

impl WatchedPort {
    pub fn new(name: PathBuf) -> Self {
        Self { monitor: PortMonitor::new(&name), name, standby: None, refusal: None }
    }

    pub fn name(&self) -> &Path {
        &self.name
    }

    /// Puts the port on standby, or keeps it there. Fails, and closes the port, if another program
    /// is using it.
    pub fn stand_by(&mut self) -> Result<&Standby> {
        if let Some((error, at)) = &self.refusal
            && at.elapsed() < REFUSAL_LASTS
        {
            return Err(error.clone());
        }
        let standby = self.take_or_open_standby();
        self.refusal = standby.as_ref().err().map(|error| (error.clone(), Instant::now()));
        Ok(self.standby.insert(standby?))
    }

    fn take_or_open_standby(&mut self) -> Result<Standby> {
        self.check_monitor()?;
        // Finding a holder is costly, so a standby that goes on relies on the monitor alone.
        if let Some(standby) = self.standby.take() {
            return Ok(standby);
        }
        self.check_holder()?;
        Standby::open(&self.name).map_err(|cause| self.cannot_open(serial_error(cause)))
    }

    /// Ends the standby.
    pub fn close(&mut self) {
        if self.standby.take().is_some() {
            self.monitor.skip_own_use();
        }
    }

    /// Ends the standby, and starts a trial unless another program has come meanwhile.
    pub fn start_trial(&mut self, baud: u32, capture: Option<Capture>) -> Result<Trial<'_>> {
        self.check_holder()?;
        self.check_monitor()?;
        self.close();
        Ok(Trial {
            port: Port::open_on_trial(&self.name, baud, capture)?,
            monitor: TrialMonitor(&mut self.monitor),
            decoder: Decoder::new(),
            received: Vec::new(),
        })
    }

    fn check_holder(&mut self) -> Result<()> {
        holder(&self.name).map_or(Ok(()), |holder| self.give_way_to(&holder))
    }

    fn check_monitor(&mut self) -> Result<()> {
        if self.monitor.sees_use() { self.give_way_to("another program") } else { Ok(()) }
    }

    fn give_way_to(&mut self, holder: &str) -> Result<()> {
        self.close();
        let error = Error::new(format!("the port is busy, held by {holder}"));
        Err(self.cannot_open(error.with_hint(advice::PORT_BUSY)))
    }

    fn cannot_open(&self, error: Error) -> Error {
        error.within(format_args!("cannot open {}", self.name.display()))
    }
}

/// The monitor of a port that is on trial. It must be dropped after the port, so that our closing
/// the port is not taken for another program's.
struct TrialMonitor<'a>(&'a mut PortMonitor);

impl Drop for TrialMonitor<'_> {
    fn drop(&mut self) {
        self.0.skip_own_use();
    }
}

/// A port that is being listened to, and what it has sent.
pub(super) struct Trial<'a> {
    pub port: Port,
    monitor: TrialMonitor<'a>,
    decoder: Decoder,
    /// The latest bytes from the port. Empty only if it has sent nothing at all.
    received: Vec<u8>,
}

impl Trial<'_> {
    /// Listens for a moment. Fails with `ResourceBusy` if another program has turned up.
    pub fn listen(&mut self) -> io::Result<()> {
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
        if self.monitor.0.sees_writes() { Err(ErrorKind::ResourceBusy.into()) } else { Ok(()) }
    }

    pub fn is_silent(&self) -> bool {
        self.received.is_empty()
    }

    pub fn has_sent_sentence(&self) -> bool {
        self.decoder.stats().sentences > 0
    }

    pub fn has_sent_modem_message(&self) -> bool {
        self.received.split(|byte| b"\r\n".contains(byte)).any(is_modem_message)
    }

    /// Takes the port for our own, with what it has sent still to be read.
    pub fn adopt(mut self) -> io::Result<Port> {
        self.port.adopt(self.received)?;
        Ok(self.port)
    }
}

/// Whether a line is one that a modem sends unasked, such as `+CREG: 1` or `^RSSI:17`.
fn is_modem_message(line: &[u8]) -> bool {
    const SHORTEST_NAME: usize = 3;
    let [b'+' | b'^', rest @ ..] = line else { return matches!(line, b"RING" | b"NO CARRIER") };
    let name_length = rest.iter().take_while(|byte| byte.is_ascii_uppercase()).count();
    name_length >= SHORTEST_NAME && rest.get(name_length) == Some(&b':')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_modems_messages_are_told_from_a_receivers_banner_and_from_noise() {
        for line in ["+CREG: 1", "^RSSI:17", "+QIND: SMS DONE", "RING"] {
            assert!(is_modem_message(line.as_bytes()), "{line}");
        }
        for line in ["", "+", "+A:", "+CREG", "OK", "Version: 2.1", "$PMTK011,MTKGPS"] {
            assert!(!is_modem_message(line.as_bytes()), "{line}");
        }
    }
}
