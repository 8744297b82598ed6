//! Computes trips, stops and events again for each *pending* period, in which fixes have changed, a
//! short transaction at a time.
//!
//! To *replay* is to feed stored fixes once more to a [`Tracker`], the state machine that finds
//! those results. A replay resumes from a saved tracker, and has *converged* when its tracker
//! equals one that was saved later. A tracker's [`Frontier`] is the time before which its results
//! are final. The *anchor* is the saved tracker that has seen the pruned fixes.

use std::time::{Duration, Instant};

use super::TripWriter;
use super::pass::{Budget, Pass, PassEnd, run_pass};
use super::pending::{PendingPeriod, next_pending};
use super::trackers::saved_before;
use crate::error::Result;
use crate::fleet::{EventKind, Frontier, Results, Rules, Tracker};
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::consumers::live::LiveWindow;
use crate::store::sql::Queries;

/// The most fixes that one transaction replays, so that others can write in between. Tests use
/// fewer, to reach every path with less data.
const CHUNK_FIXES: usize = if cfg!(test) { 900 } else { 65_536 };
/// The longest that one transaction replays.
const CHUNK_TIME: Duration = Duration::from_millis(200);

/// Extends to ?4 those of vehicle ?1's pending periods that start after ?2 and by ?3.
const EXTEND_EARLIER_PENDING: &str = "
    UPDATE fleet_pending SET to_time = max(to_time, ?4)
    WHERE vehicle = ?1 AND from_time > ?2 AND from_time <= ?3
    RETURNING from_time";

impl TripWriter<'_, '_> {
    /// Replays as much of the pending periods as one transaction allows.
    pub(in crate::store) fn replay_chunk(&mut self) -> Result<()> {
        let mut budget = Budget { fixes: CHUNK_FIXES, deadline: Some(Instant::now() + CHUNK_TIME) };
        let rules = self.rules()?;
        while budget.fixes > 0
            && let Some(PendingPeriod { id, vehicle, period }) = next_pending(self.db)?
        {
            self.db.run("DELETE FROM fleet_pending WHERE id = ?", [id])?;
            self.replay(&vehicle, period, &rules, &mut budget)?;
        }
        self.name_places_chunk(&rules)
    }

    /// Recomputes the results that a change to the vehicle's fixes in `period` can affect. What
    /// `budget` does not allow for is left pending.
    fn replay(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
        rules: &Rules,
        budget: &mut Budget,
    ) -> Result<()> {
        // `latest` is the cached tracker that has seen the vehicle's last fix. If the change comes
        // after that fix, the replay resumes from that tracker. Otherwise the replay resumes from a
        // saved one, and `latest` stays valid provided that the replay converges.
        let (mut running, mut latest) = match self.writer.trip_cache.latest_trackers.remove(vehicle)
        {
            Some(cached) if cached.tracker.last_time() < Some(period.from) => (cached, None),
            cached => (saved_before(self.db, vehicle, period.from)?.into(), cached),
        };
        let start = running.tracker.last_time();
        let mut lower = running.tracker.frontier();

        // Pruned fixes that are imported again may be only some of those that were pruned. So a
        // replay that starts before the anchor ends at the anchor, which has seen them all.
        let anchor = self.anchor(vehicle)?.filter(|anchor| anchor.last_time() > start);
        let limit = anchor.as_ref().and_then(Tracker::last_time).unwrap_or(Timestamp::MAX);
        let may_converge = Period { from: period.to, to: limit };
        let live_window = LiveWindow::of(self.db, vehicle)?;
        let precomputed = if anchor.is_none() && live_window.is_none() {
            self.take_precomputed(vehicle, &mut running)?
        } else {
            None
        };
        let Pass { end, mut results, mut to_save, undecided_from } = match precomputed {
            Some(pass) => pass,
            None => {
                run_pass(self.db, vehicle, &mut running, may_converge, live_window, rules, budget)?
            }
        };

        // The fixes after `start` and up to `reached` are done. Their results replace those from
        // `lower` up to `upper`.
        let start = start.unwrap_or(Timestamp::MIN);
        let last_replayed = running.tracker.last_time();
        let mut reached = last_replayed.unwrap_or(start);
        let mut upper = running.tracker.frontier();
        let speeding_since = running.tracker.speeding_since();
        let is_unfinished = end == PassEnd::BudgetSpent || (anchor.is_some() && period.to > limit);
        match (end, anchor) {
            (PassEnd::Converged, _) => {}
            (PassEnd::BudgetSpent, _) if reached < limit => {
                latest = latest.filter(|latest| latest.tracker.last_time() > last_replayed);
            }
            // The replay has reached the anchor, whose results stand from its frontier on.
            (_, Some(anchor)) => {
                running.tracker.finish(rules, &mut results);
                reached = limit;
                upper = anchor.frontier();
                results.keep_before(upper);
                to_save.push(anchor);
            }
            // The vehicle's last fix: store the trip or stop in progress too.
            (_, None) => {
                running.tracker.clone().finish(rules, &mut results);
                reached = Timestamp::MAX;
                upper = Frontier::END;
                latest = Some(running);
            }
        }
        if let Some(latest) = latest {
            self.writer.trip_cache.latest_trackers.insert(vehicle.clone(), latest);
        }

        self.leave_to_earlier_work(vehicle, start, last_replayed, &mut lower, &mut results)?;
        // Other pending periods that began among these fixes are done up to `reached` as well. What
        // is left of them and of `period` becomes one new pending period.
        let others_end =
            self.take_pending(vehicle, Period { from: start.plus_ms(1), to: reached })?;
        if reached < Timestamp::MAX && (is_unfinished || others_end > Some(reached)) {
            let from = reached.plus_ms(1);
            let to = others_end.unwrap_or(from).max(from).max(period.to);
            let sql = "INSERT INTO fleet_pending (vehicle, from_time, to_time) VALUES (?, ?, ?)";
            self.db.run(sql, (vehicle, from, to))?;
        }
        let outdated = "DELETE FROM fleet_checkpoints WHERE vehicle = ? AND time > ? AND time <= ?";
        self.db.run(outdated, (vehicle, start, reached))?;
        for tracker in &to_save {
            self.save_tracker(vehicle, tracker)?;
        }
        let mut added = self.replace_results(vehicle, &results, lower, upper, rules)?;

        // `[[forward]]` targets get only the events that became final through a receiver's new
        // fixes. The live window is the period of those fixes.
        let Some(live_window) = live_window.filter(|live_window| reached >= live_window.from)
        else {
            return Ok(());
        };
        added.retain(|event| undecided_from.is_some_and(|from| event.time >= from));
        for event in &mut added {
            // Speeding that still goes on has no end yet.
            if event.kind == EventKind::Speeding && Some(event.time) == speeding_since {
                event.end = None;
            }
        }
        self.writer.outbox().queue_live_messages(vehicle, live_window, reached, &added)
    }

    /// Keeps a replay from storing results that an earlier pending period will yet decide. This
    /// happens when live fixes are replayed ahead of the history.
    ///
    /// The replay resumed from a tracker saved at `start`. If an earlier pending period begins
    /// between that tracker's frontier, `lower`, and `start`, then the tracker may be outdated, and
    /// the stored results before that beginning may be newer than its own. So this raises `lower`
    /// to that beginning, drops the `results` before it, and extends the earlier period to
    /// `last_replayed`.
    fn leave_to_earlier_work(
        &mut self,
        vehicle: &Vehicle,
        start: Timestamp,
        last_replayed: Option<Timestamp>,
        lower: &mut Frontier,
        results: &mut Results,
    ) -> Result<()> {
        let open_since = lower.trips_and_stops.min(lower.events).min(lower.jumps);
        let starts = self.db.column(
            EXTEND_EARLIER_PENDING,
            (vehicle, open_since, start, last_replayed.unwrap_or(start)),
        )?;
        let Some(from) = starts.into_iter().max() else { return Ok(()) };
        for edge in [&mut lower.trips_and_stops, &mut lower.events, &mut lower.jumps] {
            *edge = Timestamp::max(*edge, from);
        }
        results.trips.retain(|trip| trip.start >= from);
        results.stops.retain(|stop| stop.start >= from);
        results.events.retain(|event| event.time >= from);
        results.jumps.retain(|&time| time >= from);
        Ok(())
    }
}
