//! Replays the fixes of each pending period, and stores the results, a short
//! transaction at a time.

use std::time::{Duration, Instant};

use super::TripWriter;
use super::pass::{Budget, Pass, PassEnd, run_pass};
use super::pending::next_pending;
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
            && let Some((id, vehicle, period)) = next_pending(self.db)?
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
        // Resume from the cached tracker if the change comes after all that it has seen. Otherwise
        // it stays in `latest`, and is still right if the replay converges before it.
        let (mut running, mut latest) = match self.writer.trip_cache.latest_trackers.remove(vehicle)
        {
            Some(cached) if cached.tracker.last_time() < Some(period.from) => (cached, None),
            cached => (saved_before(self.db, vehicle, period.from)?.into(), cached),
        };
        let start = running.tracker.last_time();
        let mut lower = running.tracker.frontier();

        // Old data that comes back after pruning may be only part of what was pruned. So its replay
        // ends at the anchor, which has seen all of it.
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
        let seen = running.tracker.last_time();
        let mut reached = seen.unwrap_or(start);
        let mut upper = running.tracker.frontier();
        let speeding_since = running.tracker.speeding_since();
        let is_unfinished = end == PassEnd::BudgetSpent || (anchor.is_some() && period.to > limit);
        match (end, anchor) {
            (PassEnd::Converged, _) => {}
            (PassEnd::BudgetSpent, _) if reached < limit => {
                latest = latest.filter(|latest| latest.tracker.last_time() > seen);
            }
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

        self.leave_to_earlier_work(vehicle, start, seen, &mut lower, &mut results)?;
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

        // Only the events that live fixes have decided are forwarded.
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

    /// Handles a replay that has overtaken earlier pending work, as one of live fixes does.
    ///
    /// Its tracker, saved at `start`, may be outdated, and the earlier work may have replaced the
    /// results before the point where it now stands. So this raises `lower` to that point, drops
    /// the `results` before it, and extends the earlier work to `seen`, the last fix replayed.
    fn leave_to_earlier_work(
        &mut self,
        vehicle: &Vehicle,
        start: Timestamp,
        seen: Option<Timestamp>,
        lower: &mut Frontier,
        results: &mut Results,
    ) -> Result<()> {
        let open_since = lower.trips_and_stops.min(lower.events).min(lower.jumps);
        let starts = self
            .db
            .column(EXTEND_EARLIER_PENDING, (vehicle, open_since, start, seen.unwrap_or(start)))?;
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
