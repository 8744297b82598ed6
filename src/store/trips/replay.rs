//! Leads a tracker through the fixes of a pending period, a short transaction at a time.

use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::pending::next_pending;
use super::places::unnamed_after;
use super::trackers::saved_before;
use crate::error::Result;
use crate::fleet::{Event, EventKind, Findings, Frontier, Rules, Sample, Tracker};
use crate::model::{Erasures, Period, Timestamp, Vehicle};
use crate::store::consumers::heard::Heard;
use crate::store::corrections::first_pending;
use crate::store::records::outliers::outliers;
use crate::store::records::thinned::Thinned;
use crate::store::sql::Queries;
use crate::store::trip_cache::Cursor;
use crate::store::turn::Turn;
use crate::store::{Store, Writer};

/// Fixes between two saved trackers, at least. Tests reach every path with less data.
const SAVE_EVERY: usize = if cfg!(test) { 100 } else { 16_000 };
/// The most fixes and time that one transaction takes, so that others get their turn to write.
const SLICE_FIXES: usize = if cfg!(test) { 900 } else { 65_536 };
const SLICE_TIME: Duration = Duration::from_millis(200);

/// What is left of one transaction's share of the work.
struct Budget {
    fixes: usize,
    deadline: Option<Instant>,
}

impl Budget {
    fn spend_one_fix(&mut self) {
        self.fixes = self.fixes.saturating_sub(1);
        if self.fixes.is_multiple_of(128) && self.deadline.is_some_and(|end| Instant::now() > end) {
            self.fixes = 0;
        }
    }
}

#[derive(Default, PartialEq)]
enum End {
    Converged,
    SliceFull,
    #[default]
    OfData,
}

#[derive(Default)]
pub(super) struct Pass {
    end: End,
    pub findings: Findings,
    to_save: Vec<Tracker>,
    /// The time from which events were still undecided when the first heard fix came.
    undecided: Option<Timestamp>,
}

impl Pass {
    /// Counts the fix that the tracker has just seen, and saves the tracker if it is time to.
    pub fn count_fix(&mut self, cursor: &mut Cursor) {
        cursor.fixes_since_saved += 1;
        let is_due = cursor.fixes_since_saved >= SAVE_EVERY && cursor.tracker.is_parked();
        if is_due || self.end != End::OfData {
            self.to_save.push(cursor.tracker.clone());
            cursor.fixes_since_saved = 0;
        }
    }
}

impl Store {
    /// Whether a correction is pending, or fixes, zones or thresholds have changed since the last
    /// catching up.
    pub fn is_behind(&mut self) -> Result<bool> {
        Ok(self.read(next_pending)?.is_some()
            || self.read(first_pending)?.is_some()
            || self.read(unnamed_after)?.is_some()
            || self.rules()?.1)
    }

    /// Brings trips, stops and events up to date, in as many transactions as it takes.
    pub fn catch_up(&mut self) -> Result<()> {
        let mut turn = Turn::default();
        while self.catch_up_some()? {
            turn.give_way(&self.path);
        }
        Ok(())
    }

    /// Does one transaction of that work, and tells whether there was any.
    pub fn catch_up_some(&mut self) -> Result<bool> {
        let is_behind = self.is_behind()?;
        if is_behind {
            self.write(|writer| writer.catch_up())?;
        }
        Ok(is_behind)
    }
}

impl Writer<'_> {
    /// Does one transaction's share of the pending work: corrections first, and then trips.
    pub fn catch_up(&mut self) -> Result<()> {
        if self.correct_some()? {
            return Ok(());
        }
        let mut budget = Budget { fixes: SLICE_FIXES, deadline: Some(Instant::now() + SLICE_TIME) };
        let rules = self.rules()?;
        while budget.fixes > 0
            && let Some((id, vehicle, period)) = next_pending(self.db)?
        {
            self.db.run("DELETE FROM fleet_pending WHERE id = ?", [id])?;
            self.replay(&vehicle, period, &rules, &mut budget)?;
        }
        self.name_some_places(&rules)
    }

    fn replay(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
        rules: &Rules,
        budget: &mut Budget,
    ) -> Result<()> {
        let (mut cursor, mut tail) = match self.trip_cache.tails.remove(vehicle) {
            Some(tail) if tail.tracker.seen() < Some(period.from) => (tail, None),
            tail => (saved_before(self.db, vehicle, period.from)?.into(), tail),
        };
        let (start, mut lower) = (cursor.tracker.seen(), cursor.tracker.frontier());
        // Old data that comes back after pruning may not be all of it, so its replay ends at the
        // anchor, which knows better.
        let anchor = self.anchor(vehicle)?.filter(|anchor| anchor.seen() > start);
        let last = anchor.as_ref().and_then(Tracker::seen).unwrap_or(Timestamp::MAX);
        let settling = Period { from: period.to, to: last };
        let heard = Heard::of(self.db, vehicle)?;
        let is_plain = anchor.is_none() && heard.is_none();
        let made = if is_plain { self.pass_made_ahead(vehicle, &mut cursor)? } else { None };
        let Pass { end, mut findings, mut to_save, undecided } = match made {
            Some(made) => made,
            None => pass(self.db, vehicle, &mut cursor, settling, heard, rules, budget)?,
        };

        let (start, seen) = (start.unwrap_or(Timestamp::MIN), cursor.tracker.seen());
        let (mut reached, mut upper) = (seen.unwrap_or(start), cursor.tracker.frontier());
        let speeding_since = cursor.tracker.speeding_since();
        let is_unfinished = end == End::SliceFull || anchor.is_some() && period.to > last;
        match (end, anchor) {
            (End::Converged, _) => {}
            (End::SliceFull, _) if reached < last => {
                tail = tail.filter(|tail| tail.tracker.seen() > seen);
            }
            (_, Some(anchor)) => {
                cursor.tracker.finish(rules, &mut findings);
                (reached, upper) = (last, anchor.frontier());
                findings.keep_before(upper);
                to_save.push(anchor);
            }
            (_, None) => {
                cursor.tracker.clone().finish(rules, &mut findings);
                (reached, upper, tail) = (Timestamp::MAX, Frontier::END, Some(cursor));
            }
        }
        self.trip_cache.tails.extend(tail.map(|tail| (vehicle.clone(), tail)));

        self.leave_to_earlier_work(vehicle, start, seen, &mut lower, &mut findings)?;
        let passed = self.take_pending(vehicle, Period { from: start.plus_ms(1), to: reached })?;
        if reached < Timestamp::MAX && (is_unfinished || passed > Some(reached)) {
            let from = reached.plus_ms(1);
            let sql = "INSERT INTO fleet_pending (vehicle, from_time, to_time) VALUES (?, ?, ?)";
            self.db.run(sql, (vehicle, from, passed.unwrap_or(from).max(from).max(period.to)))?;
        }
        let outdated = "DELETE FROM fleet_checkpoints WHERE vehicle = ? AND time > ? AND time <= ?";
        self.db.run(outdated, (vehicle, start, reached))?;
        to_save.iter().try_for_each(|tracker| self.save_tracker(vehicle, tracker))?;
        let mut added = self.replace_findings(vehicle, &findings, lower, upper, rules)?;

        let Some(heard) = heard.filter(|heard| reached >= heard.from) else { return Ok(()) };
        added.retain(|event| undecided.is_some_and(|from| event.time >= from));
        let is_open = |event: &&mut Event| {
            event.kind == EventKind::Speeding && Some(event.time) == speeding_since
        };
        added.iter_mut().filter(is_open).for_each(|event| event.end = None);
        self.queue_heard(vehicle, heard, reached, &added)
    }

    /// A replay that goes ahead of earlier pending work starts from a tracker that may be
    /// outdated. So it keeps its hands off what that work may have redone already, and has that
    /// work go on until `seen`.
    fn leave_to_earlier_work(
        &mut self,
        vehicle: &Vehicle,
        start: Timestamp,
        seen: Option<Timestamp>,
        lower: &mut Frontier,
        findings: &mut Findings,
    ) -> Result<()> {
        let open_since = lower.trips_and_stops.min(lower.events).min(lower.jumps);
        let sql = "UPDATE fleet_pending SET to_time = max(to_time, ?4)
                   WHERE vehicle = ?1 AND from_time > ?2 AND from_time <= ?3 RETURNING from_time";
        let starts = self.db.column(sql, (vehicle, open_since, start, seen.unwrap_or(start)))?;
        let Some(from) = starts.into_iter().max() else { return Ok(()) };
        for edge in [&mut lower.trips_and_stops, &mut lower.events, &mut lower.jumps] {
            *edge = Timestamp::max(*edge, from);
        }
        findings.trips.retain(|trip| trip.start >= from);
        findings.stops.retain(|stop| stop.start >= from);
        findings.events.retain(|event| event.time >= from);
        findings.jumps.retain(|&time| time >= from);
        Ok(())
    }
}

/// The tracker that has seen the vehicle's fixes before `horizon`, unless no fix comes after.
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

/// The same, whether or not a fix comes after.
pub(in crate::store) fn tracker_until(
    db: &Connection,
    vehicle: &Vehicle,
    horizon: Timestamp,
    rules: &Rules,
) -> Result<Tracker> {
    let mut cursor = Cursor::from(saved_before(db, vehicle, horizon)?);
    let (last, mut unlimited) =
        (Period::instant(horizon.plus_ms(-1)), Budget { fixes: usize::MAX, deadline: None });
    pass(db, vehicle, &mut cursor, last, None, rules, &mut unlimited)?;
    Ok(cursor.tracker)
}

/// Feeds the tracker its next fixes, up to the end of `settling`. Within that period it stops at
/// the first saved tracker that equals it.
fn pass(
    db: &Connection,
    vehicle: &Vehicle,
    cursor: &mut Cursor,
    settling: Period,
    heard: Option<Heard>,
    rules: &Rules,
    budget: &mut Budget,
) -> Result<Pass> {
    let (after, outliers) =
        (cursor.tracker.seen().unwrap_or(Timestamp::MIN), outliers(db, vehicle)?);
    let erasures = Erasures::of(db, vehicle)?;
    let thinned = Thinned::of(db, vehicle, Period { from: after, to: settling.to })?;
    let next_saved = |from: Timestamp| {
        let sql = "SELECT min(time) FROM fleet_checkpoints WHERE vehicle = ? AND time >= ?";
        db.value::<Timestamp>(sql, (vehicle, from))
    };
    let mut saved_at = next_saved(settling.from.max(after.plus_ms(1)))?;
    let mut pass = Pass::default();

    let sql = "SELECT time, geom, speed_mps FROM fixes
               WHERE vehicle = ? AND time > ? AND time <= ? ORDER BY time";
    let mut statement = db.prepare_cached(sql)?;
    let mut rows = statement.query((vehicle, after, settling.to))?;
    while pass.end == End::OfData
        && let Some(row) = rows.next()?
    {
        let (time, position, speed_mps) = row.try_into()?;
        if outliers.iter().any(|period| period.contains(time)) {
            continue;
        }
        if heard.is_some_and(|heard| time >= heard.from) {
            pass.undecided.get_or_insert_with(|| cursor.tracker.frontier().events);
        }
        if erasures.separate(cursor.tracker.seen(), time) {
            std::mem::take(&mut cursor.tracker).break_off(rules, &mut pass.findings);
        }
        let push = if thinned.leads_to(time) { Tracker::push_thinned } else { Tracker::push };
        let sample = Sample::new(time, position, speed_mps);
        push(&mut cursor.tracker, sample, rules, &mut pass.findings);
        budget.spend_one_fix();
        if budget.fixes == 0 {
            pass.end = End::SliceFull;
        }
        if saved_at.is_some_and(|saved_at| saved_at <= time) {
            if saved_before(db, vehicle, time.plus_ms(1))? == cursor.tracker {
                pass.end = End::Converged;
            }
            saved_at = next_saved(time.plus_ms(1))?;
        }
        pass.count_fix(cursor);
    }
    Ok(pass)
}
