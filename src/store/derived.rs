//! Keeps trips, stops, events and jump flags in step with the fixes.
//!
//! Whatever changes fixes notes the period in `fleet_pending`, in the same transaction.
//! Catching up replays from the last checkpoint before such a period until, after it, the
//! tracker equals a stored checkpoint: from there on, nothing can differ.

use std::collections::HashMap;
use std::sync::Arc;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::memo::recall;
use super::sql::{Queries, digest};
use super::statistics::Statistics;
use super::{Layer, Store, Topic, Writer, zones};
use crate::error::Result;
use crate::fleet::{Findings, Frontier, Rules, Sample, Thresholds, Tracker};
use crate::model::{HOUR_MS, Period, Timestamp, Vehicle};

/// Fixes between two checkpoints, at least. Tests reach every path with less data.
const CHECKPOINT_EVERY: usize = if cfg!(test) { 100 } else { 4000 };
/// Fixes in one transaction, at most, so that others get their turn to write.
const SLICE: usize = if cfg!(test) { 900 } else { 65_536 };

/// What the derived layers were worked out with.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Basis {
    thresholds: Thresholds,
    zones: String,
}

/// What is kept between transactions, so that live fixes need no replay.
#[derive(Default)]
pub(super) struct Replay {
    /// Thresholds from the configuration. Without any, the file's own stay in force.
    configured: Option<Thresholds>,
    /// The rules, and SQLite's count of other connections' commits when they were read.
    rules: Option<(Arc<Rules>, i64)>,
    /// Each vehicle's tracker at the end of its fixes.
    tails: HashMap<Vehicle, Progress>,
}

impl Replay {
    pub fn forget(&mut self) {
        self.rules = None;
        self.tails.clear();
    }
}

struct Progress {
    tracker: Tracker,
    since_checkpoint: usize,
}

impl From<Tracker> for Progress {
    fn from(tracker: Tracker) -> Self {
        Self { tracker, since_checkpoint: 0 }
    }
}

#[derive(PartialEq)]
enum Outcome {
    Converged,
    SliceFull,
    EndOfData,
}

struct Pass {
    outcome: Outcome,
    findings: Findings,
    checkpoints: Vec<Tracker>,
}

fn data_version(db: &Connection) -> Result<i64> {
    Ok(db.value("PRAGMA data_version", [])?.unwrap_or(0))
}

/// The rules in force, their basis, and whether the file was worked out on another.
fn read_rules(db: &Connection, configured: Option<Thresholds>) -> Result<(Rules, Basis, bool)> {
    let stored: Option<Basis> = recall(db, Topic::Fleet, "")?;
    let thresholds =
        configured.or(stored.as_ref().map(|basis| basis.thresholds)).unwrap_or_default();
    let zones: Vec<_> = zones::zones(db)?.into_iter().map(|(_, zone)| zone).collect();
    let basis = Basis { thresholds, zones: digest(format!("{zones:?}")) };
    let is_stale = stored.as_ref() != Some(&basis);
    Ok((Rules::new(thresholds, zones), basis, is_stale))
}

fn first_pending(db: &Connection) -> Result<Option<(i64, Vehicle, Period)>> {
    let sql =
        "SELECT id, vehicle, from_time, to_time FROM fleet_pending ORDER BY from_time LIMIT 1";
    db.first(sql, [], |row| {
        Ok((row.get(0)?, row.get(1)?, Period { from: row.get(2)?, to: row.get(3)? }))
    })
}

impl Store {
    pub fn set_thresholds(&mut self, thresholds: Option<Thresholds>) {
        if std::mem::replace(&mut self.replay.configured, thresholds) != thresholds {
            self.replay.forget();
        }
    }

    /// Whether fixes, zones or thresholds have changed since the last catching up.
    pub fn is_behind(&self) -> Result<bool> {
        self.read(|db| {
            let version = data_version(db)?;
            let are_known = self.replay.rules.as_ref().is_some_and(|(_, read)| *read == version);
            Ok(first_pending(db)?.is_some()
                || !are_known && read_rules(db, self.replay.configured)?.2)
        })
    }

    /// Brings the derived layers up to date, in as many transactions as it takes.
    pub fn catch_up(&mut self) -> Result<()> {
        while self.catch_up_some()? {}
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
    /// Notes that the vehicle's fixes have changed in `periods`, which are in order.
    pub(super) fn fixes_changed(
        &mut self,
        vehicle: &Vehicle,
        mut periods: Vec<Period>,
    ) -> Result<()> {
        periods.dedup_by(|next, kept| {
            let is_near = next.from.ms_since(kept.to) <= HOUR_MS;
            if is_near {
                *kept = kept.hull(*next);
            }
            is_near
        });
        for period in periods {
            self.moved.insert(vehicle.clone());
            let near = period.widened(HOUR_MS);
            let widen = "UPDATE fleet_pending
                         SET from_time = min(from_time, ?2), to_time = max(to_time, ?3)
                         WHERE vehicle = ?1 AND from_time <= ?5 AND to_time >= ?4";
            if self.db.run(widen, (vehicle, period.from, period.to, near.from, near.to))? == 0 {
                let sql =
                    "INSERT INTO fleet_pending (vehicle, from_time, to_time) VALUES (?, ?, ?)";
                self.db.run(sql, (vehicle, period.from, period.to))?;
            }
        }
        Ok(())
    }

    /// Has all trips, stops and events worked out anew by the next catching up.
    pub(super) fn invalidate_derived(&mut self) -> Result<()> {
        self.replay.tails.clear();
        // From the first fix rather than from the beginning of time: a checkpoint before that
        // fix stands in for the data that was pruned.
        let sql = "INSERT INTO fleet_pending (vehicle, from_time, to_time)
                   SELECT name, coalesce((SELECT min(time) FROM fixes WHERE vehicle = name), ?1), ?1
                   FROM vehicles";
        for vehicle in self.moved.clone() {
            self.place_vehicle(&vehicle)?;
        }
        self.db.run(sql, [Timestamp::MAX]).map(drop)
    }

    fn rules(&mut self) -> Result<Arc<Rules>> {
        let version = data_version(self.db)?;
        if let Some((rules, _)) = self.replay.rules.as_ref().filter(|(_, read)| *read == version) {
            return Ok(Arc::clone(rules));
        }
        self.replay.forget();
        let (rules, basis, is_stale) = read_rules(self.db, self.replay.configured)?;
        if is_stale {
            self.remember(Topic::Fleet, "", &basis)?;
            self.invalidate_derived()?;
            for vehicle in self.db.column::<Vehicle>("SELECT name FROM vehicles", [])? {
                if let Some(mut anchor) = self.anchor(&vehicle)? {
                    anchor.forget_zones();
                    self.save_checkpoint(&vehicle, &anchor)?;
                }
            }
            Statistics::measure(self.db, Layer::Zones)?.save(self.db, Layer::Zones)?;
        }
        Ok(Arc::clone(&self.replay.rules.insert((Arc::new(rules), version)).0))
    }

    /// Does one transaction's share of the pending work.
    pub fn catch_up(&mut self) -> Result<()> {
        let rules = self.rules()?;
        let mut budget = SLICE;
        while budget > 0
            && let Some((id, vehicle, period)) = first_pending(self.db)?
        {
            self.db.run("DELETE FROM fleet_pending WHERE id = ?", [id])?;
            self.replay_period(&vehicle, period, &rules, &mut budget)?;
        }
        Ok(())
    }

    fn replay_period(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
        rules: &Rules,
        budget: &mut usize,
    ) -> Result<()> {
        let (mut progress, tail) = match self.replay.tails.remove(vehicle) {
            Some(tail) if tail.tracker.seen() < Some(period.from) => (tail, None),
            tail => (self.checkpoint_before(vehicle, period.from)?.into(), tail),
        };
        let (start, lower) = (progress.tracker.seen(), progress.tracker.frontier());
        // Old data that comes back after pruning may not be all of it, so its replay ends at the
        // anchor, which knows better.
        let anchor = self.anchor(vehicle)?.filter(|anchor| anchor.seen() > start);
        let last = anchor.as_ref().and_then(Tracker::seen).unwrap_or(Timestamp::MAX);
        let Pass { outcome, mut findings, mut checkpoints } =
            self.pass(vehicle, &mut progress, Period { from: period.to, to: last }, rules, budget)?;

        let (mut end, mut upper) = (progress.tracker.seen(), progress.tracker.frontier());
        let is_unfinished = outcome == Outcome::SliceFull || anchor.is_some() && period.to > last;
        match (outcome, anchor) {
            (Outcome::Converged, _) => {
                self.replay.tails.extend(tail.map(|tail| (vehicle.clone(), tail)))
            }
            (Outcome::SliceFull, _) if end < Some(last) => {}
            (_, Some(anchor)) => {
                progress.tracker.finish(rules, &mut findings);
                (end, upper) = (anchor.seen(), anchor.frontier());
                findings.keep_before(upper);
                checkpoints.push(anchor);
            }
            (_, None) => {
                progress.tracker.clone().finish(rules, &mut findings);
                (end, upper) = (Some(Timestamp::MAX), Frontier::END);
                self.db.run("DELETE FROM fleet_pending WHERE vehicle = ?", [vehicle])?;
                self.replay.tails.insert(vehicle.clone(), progress);
            }
        }
        if is_unfinished {
            let rest = "INSERT INTO fleet_pending (vehicle, from_time, to_time)
                        VALUES (?1, ?2, max(?2, ?3))";
            self.db.run(rest, (vehicle, end.map(|end| end.plus_ms(1)), period.to))?;
        }
        let outdated = "DELETE FROM fleet_checkpoints WHERE vehicle = ? AND time > ? AND time <= ?";
        self.db.run(outdated, (vehicle, start.unwrap_or(Timestamp::MIN), end))?;
        checkpoints.iter().try_for_each(|tracker| self.save_checkpoint(vehicle, tracker))?;
        self.replace_findings(vehicle, &findings, lower, upper)
    }

    /// Feeds the tracker its next fixes, up to the end of `settling`. Within that period it
    /// stops at the first stored checkpoint that equals the tracker.
    fn pass(
        &self,
        vehicle: &Vehicle,
        progress: &mut Progress,
        settling: Period,
        rules: &Rules,
        budget: &mut usize,
    ) -> Result<Pass> {
        let after = progress.tracker.seen().unwrap_or(Timestamp::MIN);
        let next_stored = |from: Timestamp| {
            let sql = "SELECT min(time) FROM fleet_checkpoints WHERE vehicle = ? AND time >= ?";
            self.db.value::<Timestamp>(sql, (vehicle, from))
        };
        let mut stored_at = next_stored(settling.from.max(after.plus_ms(1)))?;
        let mut pass = Pass {
            outcome: Outcome::EndOfData,
            findings: Findings::default(),
            checkpoints: vec![],
        };

        let sql = "SELECT time, geom, speed_mps FROM fixes
                   WHERE vehicle = ? AND time > ? AND time <= ? ORDER BY time";
        let mut statement = self.db.prepare_cached(sql)?;
        let mut rows = statement.query((vehicle, after, settling.to))?;
        while let Some(row) = rows.next()? {
            let (time, position, speed_mps) = row.try_into()?;
            progress.tracker.push(
                Sample::new(time, position, speed_mps),
                rules,
                &mut pass.findings,
            );
            progress.since_checkpoint += 1;
            *budget = budget.saturating_sub(1);
            if *budget == 0 {
                pass.outcome = Outcome::SliceFull;
            }
            if stored_at.is_some_and(|stored_at| stored_at <= time) {
                if self.checkpoint_before(vehicle, time.plus_ms(1))? == progress.tracker {
                    pass.outcome = Outcome::Converged;
                }
                stored_at = next_stored(time.plus_ms(1))?;
            }
            let is_over = pass.outcome != Outcome::EndOfData;
            if is_over
                || progress.since_checkpoint >= CHECKPOINT_EVERY && progress.tracker.is_parked()
            {
                pass.checkpoints.push(progress.tracker.clone());
                progress.since_checkpoint = 0;
            }
            if is_over {
                break;
            }
        }
        Ok(pass)
    }

    /// Before pruning: lets one checkpoint stand in for all fixes before `horizon`, so that a
    /// trip that spans it stays whole. Returns the frontier before which findings are final.
    pub(super) fn anchor_replay(
        &mut self,
        vehicle: &Vehicle,
        horizon: Timestamp,
    ) -> Result<Frontier> {
        let sql = "SELECT min(time) FROM fixes WHERE vehicle = ? AND time >= ?";
        let has_future = self.db.value::<Timestamp>(sql, (vehicle, horizon))?.is_some();
        let mut progress = Progress::from(self.checkpoint_before(vehicle, horizon)?);
        self.db.run(
            "DELETE FROM fleet_checkpoints WHERE vehicle = ? AND time < ?",
            (vehicle, horizon),
        )?;
        if !has_future {
            self.replay.tails.remove(vehicle);
            return Ok(Frontier::END);
        }
        let (rules, last) = (self.rules()?, Period::instant(horizon.plus_ms(-1)));
        let mut unlimited = usize::MAX;
        self.pass(vehicle, &mut progress, last, &rules, &mut unlimited)?;
        self.save_checkpoint(vehicle, &progress.tracker)?;
        self.remember(Topic::Anchor, vehicle.as_str(), &progress.tracker.seen())?;
        Ok(progress.tracker.frontier())
    }
}
