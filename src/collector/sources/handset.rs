//! Reads a handset, which its user switches between two modes. In NMEA mode it streams fixes. In PC
//! mode it is silent, answers commands at another baud rate, and can be *pulled*: its stored
//! waypoints, routes and traces are read into the database.

use std::time::{Duration, Instant};

use super::sink::{SourceSink, report_state, should_keep_open};
use crate::collector::status::SourceState;
use crate::error::{Kind, Result};
use crate::handset::{Client, Dialect, NMEA_BAUD};
use crate::problem_log::ProblemLog;
use crate::source::{MAX_SILENCE_TIMEOUT, MIN_SILENCE_TIMEOUT, NmeaPort, try_pc_mode};
use crate::threads::Shutdown;
use crate::transfer::{Progress, Pull};

/// Between pulls, the Connect command is sent this often to see whether PC mode lasts.
const CONNECT_EVERY: Duration = Duration::from_secs(2);

/// The pause after a failed pull grows by this much with each failure in a row.
const RETRY_PULL_AFTER: Duration = Duration::from_secs(5);

/// The status shows a handset as searched for once it has been silent this long: long enough for
/// both NMEA mode and PC mode to have been tried.
const SEARCHING_AFTER: Duration = MIN_SILENCE_TIMEOUT.saturating_mul(2);

/// The connection to a handset, and the schedule of its pulls, while its port is open.
struct HandsetSession<'a> {
    client: Client<NmeaPort<SourceSink<'a>>>,
    shutdown: &'a Shutdown,
    next_pull: Instant,
    /// How many pulls in a row have failed.
    failed_pulls: u32,
    pull_failure: ProblemLog,
    /// The last pull's warnings, which are not logged again if the next pull repeats them.
    last_warnings: Vec<String>,
}

/// Logs fixes in NMEA mode and pulls in PC mode. Returns `Ok` when the port has been silent for so
/// long that it should be reopened, and at shutdown.
pub(super) fn follow_handset<'a>(
    line: NmeaPort<SourceSink<'a>>,
    shutdown: &'a Shutdown,
) -> Result<()> {
    let source = line.sink.source;
    let mut session = HandsetSession {
        client: Client::new(line, source.dialect.trailing_comma, shutdown.clone()),
        shutdown,
        // This first time matters only with `pull_while_live`. PC mode always starts with a pull.
        next_pull: Instant::now() + source.pull_interval.min(RETRY_PULL_AFTER),
        failed_pulls: 0,
        pull_failure: ProblemLog::default(),
        last_warnings: Vec::new(),
    };
    let mut last_activity = Instant::now();
    loop {
        let line = session.client.port();
        line.port.set_baud(source.baud.unwrap_or(NMEA_BAUD))?;
        if line.await_sentence(MIN_SILENCE_TIMEOUT, shutdown)? {
            last_activity = Instant::now();
            report_state(line, SourceState::Nmea);
            if source.pull_while_live
                && last_activity >= session.next_pull
                && !line.decoder.forbids_sending()
            {
                session.pull_while_live()?;
            }
            continue;
        }
        if !line.is_garbled() {
            // The port is silent, which is the only sign of PC mode. But the stream may just be
            // slow, so wait longer before sending a command. A device that has said "not OK to
            // send" is probably asleep, and gets the longest wait.
            let allowed_silence = if line.decoder.forbids_sending() {
                MAX_SILENCE_TIMEOUT
            } else {
                line.silence_timeout()
            };
            let remaining = allowed_silence.saturating_sub(line.time_since_sentence());
            if line.await_sentence(remaining, shutdown)? {
                last_activity = Instant::now();
                continue;
            }
        }
        if !should_keep_open(line, last_activity, shutdown)? {
            return Ok(());
        }
        // "Not OK to send" was said in NMEA mode, which the handset may have left since.
        line.decoder.forget_ok_to_send();
        if try_pc_mode(&mut session.client)?.is_some() {
            let result = session.stay_in_pc_mode();
            if shutdown.is_requested() {
                session.client.disconnect();
            }
            result?;
            last_activity = Instant::now();
        }
        let line = session.client.port();
        if line.time_since_sentence() >= SEARCHING_AFTER {
            report_state(line, SourceState::Searching);
        }
    }
}

impl HandsetSession<'_> {
    /// Pulls at once and then at each interval, until the handset leaves PC mode or at shutdown.
    fn stay_in_pc_mode(&mut self) -> Result<()> {
        self.next_pull = Instant::now();
        self.failed_pulls = 0;
        report_state(self.client.port(), SourceState::Pc);
        loop {
            if Instant::now() >= self.next_pull {
                let is_answering = self.pull();
                if !is_answering {
                    return Ok(());
                }
                report_state(self.client.port(), SourceState::Pc);
            }
            let wait = CONNECT_EVERY.min(self.next_pull.saturating_duration_since(Instant::now()));
            let has_sentence = self.client.port().await_sentence(wait, self.shutdown)?;
            if has_sentence || self.shutdown.is_requested() {
                return Ok(());
            }
            // Connect is tried twice, since a single unanswered one may just have been lost.
            if try_pc_mode(&mut self.client)?.is_none() && try_pc_mode(&mut self.client)?.is_none()
            {
                return Ok(());
            }
        }
    }

    /// Pulls in NMEA mode, which works with firmware that answers commands in both modes.
    fn pull_while_live(&mut self) -> Result<()> {
        self.next_pull = Instant::now() + self.client.port().sink.source.pull_interval;
        if try_pc_mode(&mut self.client)?.is_some() {
            self.pull();
            self.client.disconnect();
        }
        Ok(())
    }

    /// Pulls, and schedules the next pull. Returns whether the handset still answered at the end.
    fn pull(&mut self) -> bool {
        report_state(self.client.port(), SourceState::Pulling);
        let sink = &self.client.port().sink;
        let SourceSink { source, shared, handle, .. } = *sink;
        let dialect = Dialect { rollover: *sink.rollover, ..source.dialect };
        let database = &shared.database;
        let vehicle = &source.vehicle;
        let mut show_progress = |progress: Progress| handle.set_progress(progress);
        let (report, failure) =
            Pull::new(&mut self.client, &database.store, vehicle, &dialect, &mut show_progress)
                .run();

        let mut is_answering = true;
        let mut pause = source.pull_interval;
        if let Some(error) = failure {
            database.request_check_if_damaged(&error);
            is_answering = error.kind() != Kind::Unanswered;
            if !self.shutdown.is_requested() {
                let error = error.within(format_args!("{vehicle}: the pull was cut short"));
                self.pull_failure.report(&error, "the next goes on from there");
                self.failed_pulls += 1;
                pause = pause.min(RETRY_PULL_AFTER * self.failed_pulls);
            }
        } else {
            self.failed_pulls = 0;
            tracing::info!("{vehicle}: pulled {report}");
        }
        self.next_pull = Instant::now() + pause;

        for warning in &report.problems {
            if !self.last_warnings.contains(warning) {
                tracing::warn!("{vehicle}: {warning}");
            }
        }
        self.last_warnings.clone_from(&report.problems);
        handle.record_pull(report);
        is_answering
    }
}
