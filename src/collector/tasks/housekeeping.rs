//! The task that keeps room on the database's disk. It holds some space in reserve, *prunes*
//! (deletes) the rows that are older than the setting `retention`, and warns before the disk is
//! full.
//!
//! A *consumer* is an export job, a sync server or a `[[forward]]` target. An expired row is *held
//! back* from pruning until every consumer has got it, unless the disk is about to fill.

use std::time::{Duration, Instant};

use super::retention::{PresentTime, Retention, RetentionReport};
use crate::collector::shared::Shared;
use crate::collector::status::forecast::Forecast;
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::maintenance::damage;
use crate::maintenance::prune::configured_holds;
use crate::model::{DAY_MS, Timestamp};
use crate::plural::{by_count, counted};
use crate::problem_log::ProblemLog;
use crate::settings::{Age, Job, Settings};
use crate::store::{Consumer, DatabaseFile, PruneHold, UNDELIVERED, Undelivered};
use crate::threads::Shutdown;
use crate::transfer::correct_rollover_dates;

const TICK: Duration = Duration::from_secs(1);
const TICK_AFTER_FAILURE: Duration = Duration::from_secs(3);
const FORECAST_EVERY: Duration = Duration::from_secs(5);
/// Pruning is due after this long, or sooner if the cutoff of `retention` has moved on by this
/// much, as when newer fixes are imported. A shorter `retention` is used in place of this interval.
const PRUNE_EVERY: Duration = Duration::from_secs(3600);
/// Pruning that was held back or has failed is repeated after this long.
const PRUNE_RETRY_AFTER: Duration = Duration::from_secs(10);
/// A disk that fills sooner than this is a problem.
const WARNING_DAYS: f64 = 30.0;
/// The status lists rows that were pruned before a consumer got them, until those rows would be
/// this much older than `retention`.
const UNDELIVERED_SHOWN_MS: i64 = 30 * DAY_MS;

/// The settings that housekeeping uses.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::collector) struct HousekeepingSettings {
    retention: Option<Duration>,
    /// The export jobs, whose files may share the database's disk.
    jobs: Vec<Job>,
    /// The consumers that must get a row before it is pruned.
    holds: Vec<PruneHold>,
}

impl HousekeepingSettings {
    pub fn of(settings: &Settings) -> Result<Self> {
        Ok(Self {
            retention: settings.retention.as_ref().and_then(Age::duration),
            jobs: settings.jobs.clone(),
            holds: configured_holds(settings)?,
        })
    }
}

/// The previous pruning, which decides when the next one is due.
#[derive(Clone, Copy)]
struct LastPruning {
    ended_at: Instant,
    /// The time before which rows counted as expired.
    cutoff: Timestamp,
    /// Whether expired rows are left, because a consumer has yet to get them or pruning failed.
    is_held_back: bool,
}

/// The state of the housekeeping thread.
struct HousekeepingLoop<'a> {
    settings: &'a HousekeepingSettings,
    shared: &'a Shared,
    shutdown: &'a Shutdown,
    last_pruning: Option<LastPruning>,
    last_forecast_at: Option<Instant>,
    disk_problem: ProblemLog,
}

pub(in crate::collector) fn run(
    settings: &HousekeepingSettings,
    shared: &Shared,
    shutdown: &Shutdown,
) {
    let mut housekeeping = HousekeepingLoop {
        settings,
        shared,
        shutdown,
        last_pruning: None,
        last_forecast_at: None,
        disk_problem: ProblemLog::default(),
    };
    // Finish any `trackbox erase` that was interrupted, and has left bytes of erased rows behind.
    if let Err(error) = shared.database.store.corrector().finish() {
        tracing::warn!("{}", error.on_one_line());
    }
    let mut problem = ProblemLog::default();
    loop {
        DatabaseFile::maintain_reserve_file(&shared.database.path);
        let pause = match housekeeping.tick() {
            Ok(()) => {
                problem.resolve("pruning works again");
                TICK
            }
            Err(error) => {
                shared.database.request_check_if_damaged(&error);
                problem.report(&error, "pruning is tried again");
                TICK_AFTER_FAILURE
            }
        };
        shared.board.set_problem("pruning", problem.current());
        if !shutdown.sleep(pause) {
            break;
        }
    }
    // These are all the keys under which this task lists problems in the status.
    for key in ["pruning", "retention", "undelivered", "unconfigured", "disk"] {
        shared.board.set_problem(key, None);
    }
}

impl HousekeepingLoop<'_> {
    /// Prunes and updates the status, each if it is due. The status is updated even if pruning
    /// fails.
    fn tick(&mut self) -> Result<()> {
        let database = &self.shared.database;
        let mut pruned = Ok(());
        // Nothing is pruned while the rows of a damaged file are still being copied in.
        if !database.is_incomplete() {
            // A GPS week rollover dates rows 19.6 years early. They are corrected first, or they
            // would look expired.
            pruned = correct_rollover_dates(&database.store).and_then(|()| self.prune_if_due());
        }
        if self.last_forecast_at.is_none_or(|at| at.elapsed() >= FORECAST_EVERY) {
            self.last_forecast_at = Some(Instant::now());
            self.update_forecast()?;
            if let Some(retention) = self.settings.retention {
                self.report_undelivered(retention)?;
                self.report_unconfigured_servers()?;
            }
        }
        pruned
    }

    fn prune_if_due(&mut self) -> Result<()> {
        let Some(age) = self.settings.retention else { return Ok(()) };
        let Some(present) = self.present()? else { return Ok(()) };
        let store = &self.shared.database.store;
        let is_nearly_full =
            store.lock().file().disk_space()?.is_some_and(|space| space.is_nearly_full());
        if !is_nearly_full && !self.is_pruning_due(present, age) {
            return Ok(());
        }

        if is_nearly_full {
            damage::delete_expired_files(&self.shared.database.path, age);
        }
        let retention =
            Retention { store, age, holds: &self.settings.holds, shutdown: self.shutdown };
        let mut report = RetentionReport::default();
        let mut result = retention.prune(present, &mut report);
        if result.is_ok() && is_nearly_full {
            result = retention.make_room(present, &mut report);
        }
        self.last_pruning = Some(LastPruning {
            ended_at: Instant::now(),
            cutoff: present.ago(age),
            is_held_back: !report.pruned.held_back.is_empty() || result.is_err(),
        });
        self.report_pruning(&report);
        result
    }

    /// `None` while the database has no fix by which to judge the age of its data.
    fn present(&self) -> Result<Option<PresentTime>> {
        let stored = self.shared.database.store.lock().records().newest_plausible_time()?;
        let Some(mut newest) = stored else { return Ok(None) };
        let clock = Timestamp::now();
        // On a full disk the newest fixes are still in the buffer. A wild date among them has
        // not been filtered out yet, so their time counts only up to the system clock's.
        if let Some(buffered) = self.shared.buffer.newest_while_stalled() {
            newest = newest.max(buffered.min(clock));
        }
        Ok(Some(PresentTime { clock, newest }))
    }

    fn is_pruning_due(&self, present: PresentTime, retention: Duration) -> bool {
        let Some(last) = self.last_pruning else { return true };
        let step = PRUNE_EVERY.min(retention);
        let pause = if last.is_held_back { PRUNE_RETRY_AFTER } else { step };
        let has_cutoff_moved_a_step = present.ago(retention + step) >= last.cutoff;
        last.ended_at.elapsed() >= pause || has_cutoff_moved_a_step
    }

    /// Logs what was deleted, and shows in the status what had to be kept.
    fn report_pruning(&mut self, RetentionReport { pruned, rolled_over }: &RetentionReport) {
        if let Some(fixes) = pruned.rows.get(&Layer::Fixes) {
            tracing::info!("pruned {fixes}", fixes = counted(fixes, "old fix"));
            // Space was freed, so the forecast is due at once.
            self.last_forecast_at = None;
        }
        for (name, rows) in &pruned.undelivered {
            tracing::error!(
                "the disk is about to fill, so {rows} past retention {were} deleted \
                 before {name} got {them}",
                rows = counted(rows, "row"),
                were = by_count(rows, "was", "were"),
                them = by_count(rows, "it", "them")
            );
        }
        let mut kept = Vec::new();
        for (vehicle, (since, hold)) in &pruned.held_back {
            let name = &hold.name;
            kept.push(format!("retention keeps {vehicle} from {since} on, until {name} has it"));
        }
        for vehicle in rolled_over {
            kept.push(format!(
                "retention keeps fixes of {vehicle} whose dates look 1024 weeks early; \
                 set the clock, or week_rollover = 1"
            ));
        }
        self.shared.board.set_problems("retention", &kept);
    }

    /// Estimates how long the disk will last, and warns if that is not long.
    fn update_forecast(&mut self) -> Result<()> {
        let store = self.shared.database.store.lock();
        let board = &self.shared.board;
        let Some(space) = store.file().disk_space()? else { return Ok(()) };
        let is_held_back = self.last_pruning.is_some_and(|last| last.is_held_back);
        let retention = if is_held_back { None } else { self.settings.retention };
        let forecast = Forecast::of(&store, space, retention, &self.settings.jobs)?;
        board.set_forecast(forecast);

        let days_left = forecast.days_left.unwrap_or(f64::INFINITY);
        let warning = if space.is_nearly_full() {
            Some("the disk is about to fill".to_owned())
        } else if days_left < 1.0 {
            Some("the disk will be full within a day".to_owned())
        } else if days_left < WARNING_DAYS {
            Some(format!(
                "the disk will be full in about {days}",
                days = counted(days_left.round(), "day")
            ))
        } else {
            None
        };
        let hint = match self.settings.retention {
            None => "set retention, and keep for exports on this disk, or free some space",
            Some(_) if is_held_back => "fix what retention waits for, or free some space",
            Some(_) => "shorten retention, set keep for exports on this disk, or free some space",
        };
        if let Some(warning) = warning {
            self.disk_problem.report(&Error::new(warning).with_hint(hint), "logging comes first");
        } else {
            self.disk_problem.resolve("the disk has room again");
        }
        if space.is_nearly_full() || (is_held_back && days_left < 1.0) {
            board.set_risk("disk", self.disk_problem.current());
        } else {
            board.set_problem("disk", self.disk_problem.current());
        }
        Ok(())
    }

    /// Shows in the status which consumers have lately missed rows, because a full disk forced the
    /// rows to be pruned first.
    fn report_undelivered(&self, retention: Duration) -> Result<()> {
        let store = self.shared.database.store.lock();
        let shown_for_ms = retention.as_millis() as i64 + UNDELIVERED_SHOWN_MS;
        let shown_after =
            store.records().newest_plausible_time()?.map(|newest| newest.plus_ms(-shown_for_ms));
        let mut losses = Vec::new();
        for (_, lost) in UNDELIVERED.get_all(&store)? {
            let Undelivered { name, rows, before } = lost;
            if shown_after.is_none_or(|shown_after| before > shown_after) {
                losses.push(format!(
                    "{rows} from before {before} {were} deleted undelivered: \
                     {name} never got {them}",
                    rows = counted(rows, "row"),
                    were = by_count(rows, "was", "were"),
                    them = by_count(rows, "it", "them")
                ));
            }
        }
        self.shared.board.set_problems("undelivered", &losses);
        Ok(())
    }

    /// Warns in the status of each server that the database has been synced to, but that is not in
    /// the settings. No rows are held back for such a server.
    fn report_unconfigured_servers(&self) -> Result<()> {
        let consumers = self.shared.database.store.lock().change_log().consumers()?;
        let mut warnings = Vec::new();
        for consumer in &consumers {
            let Consumer::Sync(server) = consumer else { continue };
            if !self.settings.holds.iter().any(|hold| hold.consumer == *consumer) {
                warnings.push(format!(
                    "retention does not wait for {server}, which is not under [sync]; \
                     if it is gone for good, run `trackbox sync --forget {server}`"
                ));
            }
        }
        self.shared.board.set_problems("unconfigured", &warnings);
        Ok(())
    }
}
