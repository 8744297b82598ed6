//! Follows a handset between NMEA and PC mode, and pulls whenever it can.

use std::time::{Duration, Instant};

use super::courier::{Courier, announce, is_worth_keeping};
use crate::collector::status::SourceState;
use crate::collector::status::trouble::Trouble;
use crate::error::{Kind, Result};
use crate::handset::{Client, Dialect, NMEA_BAUD};
use crate::source::{LONGEST_SILENCE, Line, SILENCE, knock};
use crate::threads::Shutdown;
use crate::transfer::Pull;

/// Between pulls, Connect is sent this often to see whether PC mode lasts.
const KNOCK_EVERY: Duration = Duration::from_secs(2);

const RETRY_PULL_AFTER: Duration = Duration::from_secs(5);

struct Watch<'a> {
    client: Client<Line<Courier<'a>>>,
    shutdown: &'a Shutdown,
    next_pull: Instant,
    failed_pulls: u32,
    trouble: Trouble,
    /// The last pull's problems, which are not worth repeating at each interval.
    problems: Vec<String>,
}

/// Returns without an error when the port has been silent for long, or at shutdown.
pub(super) fn follow_handset<'a>(line: Line<Courier<'a>>, shutdown: &'a Shutdown) -> Result<()> {
    let source = line.listener.source;
    let mut watch = Watch {
        client: Client::new(line, source.dialect.trailing_comma, shutdown.clone()),
        shutdown,
        next_pull: Instant::now() + source.pull_interval.min(RETRY_PULL_AFTER),
        failed_pulls: 0,
        trouble: Trouble::default(),
        problems: Vec::new(),
    };
    let mut last_life = Instant::now();
    loop {
        let line = watch.client.port();
        line.port.set_baud(source.baud.unwrap_or(NMEA_BAUD))?;
        if line.await_sentence(SILENCE, shutdown)? {
            last_life = Instant::now();
            announce(line, SourceState::Nmea);
            if source.pull_while_live
                && last_life >= watch.next_pull
                && !line.decoder.forbids_sending()
            {
                watch.pull_while_live()?;
            }
            continue;
        }
        if !line.is_garbled() {
            // A device that says it is not OK to send, and falls silent, is probably asleep. But in
            // the end silence must count as a change of mode, which nothing else would show.
            let quiet =
                if line.decoder.forbids_sending() { LONGEST_SILENCE } else { line.usual_quiet() };
            let rest = quiet.saturating_sub(line.quiet_for());
            if line.await_sentence(rest, shutdown)? {
                last_life = Instant::now();
                continue;
            }
        }
        if !is_worth_keeping(line, last_life, shutdown)? {
            return Ok(());
        }
        line.decoder.forget_ok_to_send();
        if knock(&mut watch.client)?.is_some() {
            let result = watch.stay_in_pc_mode();
            if shutdown.is_requested() {
                watch.client.disconnect();
            }
            result?;
            last_life = Instant::now();
        }
        let line = watch.client.port();
        if line.quiet_for() >= 2 * SILENCE {
            announce(line, SourceState::Searching);
        }
    }
}

impl Watch<'_> {
    /// Returns when the handset no longer answers.
    fn stay_in_pc_mode(&mut self) -> Result<()> {
        (self.next_pull, self.failed_pulls) = (Instant::now(), 0);
        announce(self.client.port(), SourceState::Pc);
        loop {
            if Instant::now() >= self.next_pull {
                if !self.pull() {
                    return Ok(());
                }
                announce(self.client.port(), SourceState::Pc);
            }
            let wait = KNOCK_EVERY.min(self.next_pull.saturating_duration_since(Instant::now()));
            let has_sentence = self.client.port().await_sentence(wait, self.shutdown)?;
            if has_sentence || self.shutdown.is_requested() {
                return Ok(());
            }
            // One lost knock is not yet a change of mode.
            if knock(&mut self.client)?.is_none() && knock(&mut self.client)?.is_none() {
                return Ok(());
            }
        }
    }

    /// For firmware that answers in both modes.
    fn pull_while_live(&mut self) -> Result<()> {
        self.next_pull = Instant::now() + self.client.port().listener.source.pull_interval;
        if knock(&mut self.client)?.is_some() {
            self.pull();
            self.client.disconnect();
        }
        Ok(())
    }

    /// Tells whether the handset was still answering at the end.
    fn pull(&mut self) -> bool {
        announce(self.client.port(), SourceState::Pulling);
        let Courier { source, shared, entry, rollover, .. } = &self.client.port().listener;
        let (source, database, entry) = (*source, &shared.database, *entry);
        let (vehicle, dialect) =
            (&source.vehicle, Dialect { rollover: **rollover, ..source.dialect });
        let (report, failure) =
            Pull::new(&mut self.client, &database.store, vehicle, &dialect, &mut |progress| {
                entry.show(progress)
            })
            .run();

        failure.iter().for_each(|error| database.heed(error));
        let is_there = failure.as_ref().is_none_or(|error| error.kind() != Kind::Unanswered);
        let wait = match failure {
            Some(_) if self.shutdown.is_requested() => source.pull_interval,
            Some(error) => {
                self.trouble.report(
                    &error.within(format_args!("{vehicle}: the pull was cut short")),
                    "the next goes on from there",
                );
                self.failed_pulls += 1;
                source.pull_interval.min(RETRY_PULL_AFTER * self.failed_pulls)
            }
            None => {
                self.failed_pulls = 0;
                tracing::info!("{vehicle}: pulled {report}");
                source.pull_interval
            }
        };
        self.next_pull = Instant::now() + wait;
        for problem in report.problems.iter().filter(|problem| !self.problems.contains(problem)) {
            tracing::warn!("{vehicle}: {problem}");
        }
        self.problems.clone_from(&report.problems);
        entry.count_pull(report);
        is_there
    }
}
