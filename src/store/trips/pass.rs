//! A *pass* feeds a vehicle's stored fixes to a [`Tracker`], the state machine that finds trips,
//! stops and events, and gathers the results. A pass writes nothing.

use std::time::Instant;

use rusqlite::Connection;

use super::cache::RunningTracker;
use super::trackers::saved_before;
use crate::error::Result;
use crate::fleet::{Results, Rules, Sample, Tracker};
use crate::model::{Erasures, Period, Timestamp, Vehicle};
use crate::store::consumers::live::LiveWindow;
use crate::store::records::outliers::outliers;
use crate::store::records::thinned::Thinned;
use crate::store::sql::Queries;

/// After this many fixes, the tracker's state is saved at the next stop, where it holds no trip's
/// line and so is small. Tests use fewer, to reach every path with less data.
const SAVE_AFTER_FIXES: usize = if cfg!(test) { 100 } else { 16_000 };
const FIXES_PER_DEADLINE_CHECK: usize = 128;
/// A fix whose step is matched to the roads takes about as long as this many others, and counts as
/// that.
const FIXES_PER_MATCH: usize = if cfg!(test) { 8 } else { 128 };

/// How much more one transaction may replay.
pub(super) struct Budget {
    /// The fixes left. It drops to 0 once the deadline has passed.
    pub fixes: usize,
    pub deadline: Option<Instant>,
}

impl Budget {
    fn spend(&mut self, fixes: usize) {
        self.fixes = self.fixes.saturating_sub(fixes);
        if self.fixes % FIXES_PER_DEADLINE_CHECK < fixes
            && self.deadline.is_some_and(|deadline| Instant::now() > deadline)
        {
            self.fixes = 0;
        }
    }
}

/// Why a pass ended.
#[derive(Default, PartialEq)]
pub(super) enum PassEnd {
    /// The tracker equals one that was saved at the same fix, so all later results stand.
    Converged,
    BudgetSpent,
    /// No fix was left. A pass also has this value while it runs.
    #[default]
    OutOfFixes,
}

/// The outcome of a pass.
#[derive(Default)]
pub(super) struct Pass {
    pub end: PassEnd,
    pub results: Results,
    /// Copies of the tracker along the way, from which later replays can resume.
    pub to_save: Vec<Tracker>,
    /// Only set if the pass reached live fixes whose events go to `[[forward]]` targets. The events
    /// from this time on were not final before those fixes, and so are the ones to send.
    pub undecided_from: Option<Timestamp>,
}

impl Pass {
    /// Counts the fix that the tracker has just seen, as so many `fixes`. Keeps a copy of the
    /// tracker if one is due, or if the pass ends early here.
    pub fn count_fix(&mut self, running: &mut RunningTracker, fixes: usize) {
        running.fixes_since_saved += fixes;
        let is_due = running.fixes_since_saved >= SAVE_AFTER_FIXES && running.tracker.is_parked();
        if is_due || self.end != PassEnd::OutOfFixes {
            self.to_save.push(running.tracker.clone());
            running.fixes_since_saved = 0;
        }
    }
}

/// Like [`tracker_until`], but `None` if the vehicle has no fix from `horizon` on.
pub(in crate::store) fn tracker_before(
    db: &Connection,
    vehicle: &Vehicle,
    horizon: Timestamp,
    rules: &Rules,
) -> Result<Option<Tracker>> {
    let sql = "SELECT min(time) FROM fixes WHERE vehicle = ? AND time >= ?";
    if db.value::<Timestamp>(sql, (vehicle, horizon))?.is_none() {
        return Ok(None);
    }
    tracker_until(db, vehicle, horizon, rules).map(Some)
}

/// The tracker that has seen all of the vehicle's fixes before `horizon`.
pub(super) fn tracker_until(
    db: &Connection,
    vehicle: &Vehicle,
    horizon: Timestamp,
    rules: &Rules,
) -> Result<Tracker> {
    let mut running = RunningTracker::from(saved_before(db, vehicle, horizon)?);
    let up_to_horizon = Period::instant(horizon.plus_ms(-1));
    let live_window = None;
    let mut unlimited = Budget { fixes: usize::MAX, deadline: None };
    run_pass(db, vehicle, &mut running, up_to_horizon, live_window, rules, &mut unlimited)?;
    Ok(running.tracker)
}

/// Feeds the tracker its next fixes, up to the end of `may_converge` or of the budget. Within that
/// period, the pass ends at the first saved tracker that equals the running one.
///
/// `live_window` is the period of the live fixes whose events go to `[[forward]]` targets.
pub(super) fn run_pass(
    db: &Connection,
    vehicle: &Vehicle,
    running: &mut RunningTracker,
    may_converge: Period,
    live_window: Option<LiveWindow>,
    rules: &Rules,
    budget: &mut Budget,
) -> Result<Pass> {
    let after = running.tracker.last_time().unwrap_or(Timestamp::MIN);
    let outliers = outliers(db, vehicle)?;
    let erasures = Erasures::of(db, vehicle)?;
    let thinned = Thinned::of(db, vehicle, Period { from: after, to: may_converge.to })?;
    let next_saved = |from: Timestamp| {
        let sql = "SELECT min(time) FROM fleet_checkpoints WHERE vehicle = ? AND time >= ?";
        db.value::<Timestamp>(sql, (vehicle, from))
    };
    let mut saved_at = next_saved(may_converge.from.max(after.plus_ms(1)))?;
    let mut pass = Pass::default();

    let sql = "SELECT time, geom, speed_mps FROM fixes
               WHERE vehicle = ? AND time > ? AND time <= ? ORDER BY time";
    let mut statement = db.prepare_cached(sql)?;
    let mut rows = statement.query((vehicle, after, may_converge.to))?;
    while pass.end == PassEnd::OutOfFixes
        && let Some(row) = rows.next()?
    {
        let (time, position, speed_mps) = row.try_into()?;
        // An outlier is a fix with an implausible date.
        if outliers.iter().any(|period| period.contains(time)) {
            continue;
        }
        if live_window.is_some_and(|live_window| time >= live_window.from) {
            pass.undecided_from.get_or_insert_with(|| running.tracker.frontier().events);
        }
        // No trip may span an erased period, so a fresh tracker starts after it.
        if erasures.lies_between(running.tracker.last_time(), time) {
            std::mem::take(&mut running.tracker).finish_before_erasure(rules, &mut pass.results);
        }
        let sample = Sample::new(time, position, speed_mps);
        let work = if running.tracker.may_match(time, rules) { FIXES_PER_MATCH } else { 1 };
        // In a thinned period the vehicle stood, and the collector left out most fixes.
        if thinned.has_thinning_before(time) {
            running.tracker.push_thinned(sample, rules, &mut pass.results);
        } else {
            running.tracker.push(sample, rules, &mut pass.results);
        }
        budget.spend(work);
        if budget.fixes == 0 {
            pass.end = PassEnd::BudgetSpent;
        }
        if saved_at.is_some_and(|saved_at| saved_at <= time) {
            if saved_before(db, vehicle, time.plus_ms(1))? == running.tracker {
                pass.end = PassEnd::Converged;
            }
            saved_at = next_saved(time.plus_ms(1))?;
        }
        pass.count_fix(running, work);
    }
    Ok(pass)
}
