//! Where the output of a source (one GPS device on one port) goes: its fixes to the buffer, and its
//! state to the status and the log.

use std::time::{Duration, Instant};

use crate::collector::buffer::Pending;
use crate::collector::shared::Shared;
use crate::collector::status::SourceState;
use crate::collector::status::source_handle::SourceHandle;
use crate::error::{Error, Result};
use crate::model::{Rollover, Timestamp};
use crate::nmea::Decoder;
use crate::problem_log::ProblemLog;
use crate::settings::Source;
use crate::source::{FixSink, NmeaPort};
use crate::threads::Shutdown;

/// A port that stays silent this long is reopened. Its handle may be dead, though the device or
/// the server behind it has come back.
const REOPEN_SILENT_AFTER: Duration = Duration::from_secs(30);

/// A GPS week number has ten bits, so each rollover puts a date back by this many weeks.
const WEEKS_PER_ROLLOVER: u32 = 1024;

/// Receives what is decoded from a source's port, for as long as that port is open. The borrowed
/// fields belong to the source's thread, and so survive a reopening of the port.
pub(super) struct SourceSink<'a> {
    pub source: &'a Source,
    pub shared: &'a Shared,
    /// The source's entry in the status.
    pub handle: &'a SourceHandle,
    /// What is known of the receiver's GPS week rollover.
    pub rollover: &'a mut Rollover,
    port_problem: &'a mut ProblemLog,
    has_warned_of_dates: bool,
    has_had_a_fix: bool,
}

impl<'a> SourceSink<'a> {
    pub fn new(
        source: &'a Source,
        shared: &'a Shared,
        handle: &'a SourceHandle,
        rollover: &'a mut Rollover,
        port_problem: &'a mut ProblemLog,
    ) -> Self {
        Self {
            source,
            shared,
            handle,
            rollover,
            port_problem,
            has_warned_of_dates: false,
            has_had_a_fix: false,
        }
    }
}

impl FixSink for SourceSink<'_> {
    fn deliver(&mut self, decoder: &mut Decoder) {
        let vehicle = &self.source.vehicle;
        let now = Timestamp::now();
        let mut pending = Pending {
            fixes: decoder.take_fixes(),
            waypoints: decoder.take_waypoints(),
            rollover: None,
        };
        for fix in &mut pending.fixes {
            if let Some(learned) = self.rollover.learn(fix.time, now) {
                let weeks = WEEKS_PER_ROLLOVER * u32::from(learned.rollovers);
                tracing::warn!(
                    "{vehicle}: the receiver's dates are {weeks} weeks early (week rollover), \
                     and are corrected from now on"
                );
                pending.rollover = Some(learned);
            }
            // A configured rollover is stored like a detected one, so that the fixes that were
            // logged before it was configured get corrected too.
            if !self.has_had_a_fix {
                self.has_had_a_fix = true;
                pending.rollover = pending.rollover.or(self.rollover.as_learned(fix.time));
            }
            fix.time = self.rollover.correct(fix.time, now);
        }
        self.handle.update(decoder, pending.fixes.last());
        let is_date_missing = self.handle.update_undated(decoder.undated());
        if is_date_missing && !self.has_warned_of_dates {
            self.has_warned_of_dates = true;
            tracing::warn!(
                "{vehicle}: the receiver sends no date, so its fixes are held back; \
                 turn on RMC or ZDA in its setup"
            );
        }
        self.shared.buffer.push(vehicle, pending);
    }
}

/// Shows the source's state in the status, and logs a change to NMEA or PC mode.
pub(super) fn report_state(line: &mut NmeaPort<SourceSink>, state: SourceState) {
    let baud = line.port.baud();
    let sink = &mut line.sink;
    let has_changed = sink.handle.set_state(state, baud);
    if !has_changed {
        return;
    }
    let description = match state {
        SourceState::Nmea => "receiving NMEA",
        SourceState::Pc => "the handset is in PC mode",
        SourceState::Disconnected | SourceState::Searching | SourceState::Pulling => return,
    };
    let Source { vehicle, port, .. } = sink.source;
    let port = line.port.address().unwrap_or_else(|| port.clone());
    sink.port_problem.resolve(format_args!("{vehicle}: {port} is back"));
    if sink.handle.should_log(state) {
        let rate = baud.map(|baud| format!(" at {baud} baud")).unwrap_or_default();
        tracing::info!("{vehicle}: {description} on {port}{rate}");
    }
}

/// Whether to keep open a port on which the device last sent or answered at `last_activity`. Fails
/// if the device has gone.
pub(super) fn should_keep_open(
    line: &NmeaPort<SourceSink>,
    last_activity: Instant,
    shutdown: &Shutdown,
) -> Result<bool> {
    if line.port.has_moved() {
        return Err(Error::new("the device is gone"));
    }
    Ok(last_activity.elapsed() < REOPEN_SILENT_AFTER && !shutdown.is_requested())
}
