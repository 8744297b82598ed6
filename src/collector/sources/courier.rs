//! Passes on what a source hears: fixes to the buffer, and news to the status board and the log.

use std::time::{Duration, Instant};

use crate::collector::buffer::Parcel;
use crate::collector::shared::Shared;
use crate::collector::status::SourceState;
use crate::collector::status::board::Entry;
use crate::collector::status::trouble::Trouble;
use crate::error::{Error, Result};
use crate::model::{Rollover, Timestamp};
use crate::nmea::Decoder;
use crate::settings::Source;
use crate::source::{Line, Listener};
use crate::threads::Shutdown;

/// A port that stays silent may be a dead handle to a device or a server that has come back.
const REOPEN_SILENT_AFTER: Duration = Duration::from_secs(30);

pub(super) struct Courier<'a> {
    pub source: &'a Source,
    pub shared: &'a Shared,
    pub entry: &'a Entry,
    pub rollover: &'a mut Rollover,
    trouble: &'a mut Trouble,
    has_warned_of_dates: bool,
    has_had_a_fix: bool,
}

impl<'a> Courier<'a> {
    pub fn new(
        source: &'a Source,
        shared: &'a Shared,
        entry: &'a Entry,
        rollover: &'a mut Rollover,
        trouble: &'a mut Trouble,
    ) -> Self {
        Self {
            source,
            shared,
            entry,
            rollover,
            trouble,
            has_warned_of_dates: false,
            has_had_a_fix: false,
        }
    }
}

impl Listener for Courier<'_> {
    fn hear(&mut self, decoder: &mut Decoder) {
        let (vehicle, now) = (&self.source.vehicle, Timestamp::now());
        let mut parcel = Parcel {
            fixes: decoder.take_fixes(),
            waypoints: decoder.take_waypoints(),
            rollover: None,
        };
        for fix in &mut parcel.fixes {
            if let Some(learned) = self.rollover.learn(fix.time, now) {
                let weeks = 1024 * u32::from(learned.rollovers);
                tracing::warn!(
                    "{vehicle}: the receiver's dates are {weeks} weeks early (week rollover), \
                     and are corrected from now on"
                );
                parcel.rollover = Some(learned);
            }
            if !std::mem::replace(&mut self.has_had_a_fix, true) {
                parcel.rollover = parcel.rollover.or(self.rollover.as_learned(fix.time));
            }
            fix.time = self.rollover.correct(fix.time, now);
        }
        if self.entry.hear(decoder, parcel.fixes.last())
            && !std::mem::replace(&mut self.has_warned_of_dates, true)
        {
            tracing::warn!(
                "{vehicle}: the receiver sends no date, so its fixes are held back; \
                 turn on RMC or ZDA in its setup"
            );
        }
        self.shared.buffer.push(vehicle, parcel);
    }
}

/// Shows the source's state, and logs it where it is news.
pub(super) fn announce(line: &mut Line<Courier>, state: SourceState) {
    let (baud, courier) = (line.port.baud(), &mut line.listener);
    let Source { vehicle, port, .. } = courier.source;
    if !courier.entry.set_state(state, baud) {
        return;
    }
    let port = line.port.address().unwrap_or_else(|| port.clone());
    let rate = baud.map(|baud| format!(" at {baud} baud")).unwrap_or_default();
    match state {
        SourceState::Nmea | SourceState::Pc => {
            courier.trouble.resolve(format_args!("{vehicle}: {port} is back"));
            let news = if state == SourceState::Pc {
                "the handset is in PC mode"
            } else {
                "receiving NMEA"
            };
            if courier.entry.is_worth_logging(state) {
                tracing::info!("{vehicle}: {news} on {port}{rate}");
            }
        }
        _ => {}
    }
}

/// Fails if the device has gone, and tells whether the port is worth keeping open.
pub(super) fn is_worth_keeping(
    line: &Line<Courier>,
    last_life: Instant,
    shutdown: &Shutdown,
) -> Result<bool> {
    if line.port.has_moved() {
        return Err(Error::new("the device is gone"));
    }
    Ok(last_life.elapsed() < REOPEN_SILENT_AFTER && !shutdown.is_requested())
}
