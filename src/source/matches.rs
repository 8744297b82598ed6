//! The ports that a pattern matches, and which of them a search may listen to now.
//!
//! A port is on *standby* while it is open only to see whether anything arrives, and on *trial*
//! while it is listened to.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::address::Address;
use super::port::serial_error;
use super::schedule::{Finding, Schedule};
use super::trial::{MIN_STANDBY, WatchedPort};
use crate::error::{Error, Result};
use crate::platform::modem::ModemPort;
use crate::platform::serial::{self, Standby};
use crate::threads::Shutdown;

/// What searches with one pattern have learned of its ports, for the next search.
#[derive(Default)]
pub(crate) struct MatchedPorts(Vec<MatchedPort>);

pub(super) struct MatchedPort {
    pub watched: WatchedPort,
    pub schedule: Schedule,
    /// Set if the USB identity shows that the port is a modem's.
    pub modem: Option<ModemPort>,
    plugged_in_at: Option<Duration>,
    /// Why the port is left alone is logged only the first time.
    has_logged_obstacle: bool,
}

impl MatchedPorts {
    /// The ports that are due for a trial. Others that may yet show a receiver stay on standby.
    /// Fails if every port has to be left alone, or there is none.
    pub(super) fn due(
        &mut self,
        pattern: &Address,
        shutdown: &Shutdown,
    ) -> Result<Vec<&mut MatchedPort>> {
        self.update(pattern);
        let mut needs_standby = false;
        for port in &mut self.0 {
            needs_standby |= port.needs_standby();
        }
        if needs_standby {
            shutdown.sleep(MIN_STANDBY);
        }
        shutdown.check()?;

        let mut due = Vec::new();
        let mut obstacles = Vec::new();
        let mut is_any_waiting = false;
        for port in &mut self.0 {
            match port.is_due() {
                Ok(true) => due.push(port),
                Ok(false) => is_any_waiting = true,
                Err(obstacle) => obstacles.push((port, obstacle)),
            }
        }
        if is_any_waiting || !due.is_empty() {
            obstacles.iter_mut().for_each(|(port, obstacle)| port.log_once(obstacle));
            return Ok(due);
        }
        // A port that is no modem's is the more likely to be the one that the user is after.
        let obstacle = obstacles.into_iter().min_by_key(|(port, _)| port.modem.is_some());
        Err(obstacle.map_or_else(|| no_match(pattern), |(_, obstacle)| obstacle))
    }

    /// Ends every standby.
    pub(super) fn close(&mut self) {
        self.0.iter_mut().for_each(|port| port.watched.close());
    }

    /// Matches the pattern anew. A device that was unplugged meanwhile starts afresh.
    fn update(&mut self, pattern: &Address) {
        let mut known = std::mem::take(&mut self.0);
        for name in serial::matching(&pattern.to_string()) {
            let plugged_in_at = serial::plugged_in_at(&name);
            let is_same = |port: &MatchedPort| {
                port.watched.name() == name && port.plugged_in_at == plugged_in_at
            };
            let is_alias =
                |port: &MatchedPort| serial::device(port.watched.name()) == serial::device(&name);
            if let Some(index) = known.iter().position(is_same) {
                self.0.push(known.swap_remove(index));
            } else if !self.0.iter().any(is_alias) {
                self.0.push(MatchedPort::new(name, plugged_in_at));
            }
        }
    }
}

impl MatchedPort {
    fn new(name: PathBuf, plugged_in_at: Option<Duration>) -> Self {
        Self {
            modem: ModemPort::of(&serial::device(&name)),
            watched: WatchedPort::new(name),
            schedule: Schedule::default(),
            plugged_in_at,
            has_logged_obstacle: false,
        }
    }

    /// Whether a trial is due, and another program may be on the port without having shown itself.
    fn needs_standby(&mut self) -> bool {
        self.schedule.paused_by(Instant::now()).is_none()
            && self.modem != Some(ModemPort::Other)
            && self.watched.stand_by().is_ok_and(Standby::may_have_user)
    }

    /// Whether a trial is due. Fails with the reason if the port has to be left alone.
    fn is_due(&mut self) -> Result<bool> {
        let paused_by = self.schedule.paused_by(Instant::now());
        if self.modem == Some(ModemPort::Other) || paused_by == Some(Finding::Modem) {
            return Err(belongs_to_modem(self.watched.name()));
        }
        if paused_by == Some(Finding::Noise) {
            return Ok(false);
        }
        let standby = self.watched.stand_by()?;
        // If the device is gone, the trial will say so.
        Ok(paused_by.is_none() || standby.may_have_input().unwrap_or(true))
    }

    fn log_once(&mut self, obstacle: &Error) {
        if !self.has_logged_obstacle {
            self.has_logged_obstacle = true;
            tracing::info!("{obstacle}; the search goes on without it");
        }
    }
}

/// The error for a modem's port that the user has not named exactly.
pub(super) fn belongs_to_modem(name: &Path) -> Error {
    Error::new(format!("{} belongs to a modem, and is left alone", name.display()))
        .with_hint("if it does send positions, give its exact name")
}

fn no_match(pattern: &Address) -> Error {
    serial_error(ErrorKind::NotFound.into()).within(format_args!("cannot open {pattern}"))
}
