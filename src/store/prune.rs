//! Removing old data for good.

use std::collections::BTreeMap;

use rusqlite::Connection;

use super::file::room::spend_reserve;
use super::remembered::recall;
use super::sql::Queries;
use super::trips::tracker_before;
use super::{Claim, Store, Topic, Writer};
use crate::disk::Disk;
use crate::error::Result;
use crate::fleet::{Frontier, Tracker};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};

/// Fixes in one transaction, at most, so that a collector gets its turn to write.
const SLICE: u64 = if cfg!(test) { 500 } else { 10_000 };
/// On a small disk there are fewer, so that their write-ahead log fits into the reserve.
const RESERVE_BYTES_A_FIX: u64 = 2048;

/// What to prune.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pruning<'a> {
    /// Rows that lie wholly in this go.
    pub period: Period,
    pub claims: &'a [Claim],
    /// Whether rows go although they are owed.
    pub overrules_claims: bool,
}

impl<'a> Pruning<'a> {
    pub fn before(time: Timestamp, claims: &'a [Claim]) -> Self {
        let period = Period { from: Timestamp::MIN, to: time.plus_ms(-1) };
        Self { period, claims, overrules_claims: false }
    }
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Pruned {
    pub rows: BTreeMap<Layer, u64>,
    /// The vehicles that keep older data, from when, and the claim that they keep it for.
    pub held_back: BTreeMap<Vehicle, (Timestamp, Claim)>,
    /// The rows that went although they were owed, by the claim's name.
    pub undelivered: BTreeMap<String, u64>,
}

/// The `FROM` and `WHERE` of the layer's rows that go, and the parameters for it. A trip, stop or
/// event stays while the tracker at the end of `period` is still working on it.
fn doomed<'a>(
    layer: Layer,
    vehicle: &'a Vehicle,
    period: Period,
    anchor: Option<&Tracker>,
) -> (String, (&'a Vehicle, Timestamp, Timestamp, Timestamp)) {
    let frontier = anchor.map_or(Frontier::END, Tracker::frontier);
    let settled = match layer {
        Layer::Trips | Layer::Stops => frontier.trips_and_stops,
        Layer::Events => frontier.events,
        _ => Timestamp::MAX,
    };
    let (start, end) = layer.describe().period.unwrap_or(("NULL", "NULL"));
    let rows = format!("FROM {layer} WHERE vehicle = ? AND {start} BETWEEN ? AND ? AND {end} <= ?");
    (rows, (vehicle, period.from, settled.plus_ms(-1).min(period.to), period.to))
}

/// `pruning`'s period, cut short at the first row that is owed.
fn unclaimed(
    db: &Connection,
    vehicle: &Vehicle,
    pruning: Pruning,
    pruned: &mut Pruned,
) -> Result<Period> {
    let mut period = pruning.period;
    for claim in pruning.claims.iter().filter(|_| !pruning.overrules_claims) {
        if let Some(owed) = claim.oldest_owed(db, vehicle, period)? {
            period.to = owed.plus_ms(-1);
            pruned.held_back.insert(vehicle.clone(), (owed, claim.clone()));
        }
    }
    Ok(period)
}

impl Store {
    /// The time before which the vehicle's data was pruned, and is not pulled again.
    pub fn horizon(&self, vehicle: &Vehicle) -> Result<Option<Timestamp>> {
        self.recall(Topic::Horizon, vehicle.as_str())
    }

    /// The same for one vehicle, or the latest among all.
    pub fn latest_horizon(&self, vehicle: Option<&Vehicle>) -> Result<Option<Timestamp>> {
        let all = self.recall_all(Topic::Horizon)?.into_iter();
        Ok(all
            .filter(|(name, _)| vehicle.is_none_or(|one| one.as_str() == name))
            .map(|(_, time)| time)
            .max())
    }

    /// The vehicle's oldest fix in `period`.
    pub fn oldest_fix(&self, vehicle: &Vehicle, period: Period) -> Result<Option<Timestamp>> {
        let sql = "SELECT min(time) FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ?";
        self.read(|db| db.value(sql, (vehicle, period.from, period.to)))
    }

    /// Counts what pruning would remove of the vehicle's history.
    pub fn foresee_pruning(
        &mut self,
        vehicle: &Vehicle,
        pruning: Pruning,
        pruned: &mut Pruned,
    ) -> Result<()> {
        let (rules, _) = self.rules()?;
        self.read(|db| {
            let period = unclaimed(db, vehicle, pruning, pruned)?;
            let anchor = tracker_before(db, vehicle, period.to.plus_ms(1), &rules)?;
            for layer in Layer::HISTORY {
                let (rows, params) = doomed(layer, vehicle, period, anchor.as_ref());
                if let Some(count @ 1..) =
                    db.value::<i64>(&format!("SELECT count(*) {rows}"), params)?
                {
                    *pruned.rows.entry(layer).or_default() += count.unsigned_abs();
                }
            }
            Ok(())
        })
    }

    /// Removes a share of the vehicle's history, the oldest first, and tells whether more is left.
    pub fn prune_some(
        &mut self,
        vehicle: &Vehicle,
        pruning: Pruning,
        pruned: &mut Pruned,
    ) -> Result<bool> {
        if self.rollover_to_redate(vehicle)?.is_some() {
            return Ok(false);
        }
        let Period { from, to } = pruning.period;
        let fitting =
            Disk::of(&self.path).map_or(SLICE, |disk| disk.reserve_bytes() / RESERVE_BYTES_A_FIX);
        let sql = "SELECT time FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ?
                   ORDER BY time LIMIT 1 OFFSET ?";
        let slice_end =
            self.read(|db| db.value(sql, (vehicle, from, to, SLICE.min(fitting) as i64)))?;
        let slice = Pruning { period: Period { from, to: slice_end.unwrap_or(to) }, ..pruning };

        spend_reserve(&self.path, 0.5);
        if self.is_pending_until(vehicle, slice.period.to)? {
            self.catch_up_some()?;
            if self.is_pending_until(vehicle, slice.period.to)? {
                return Ok(true);
            }
        }
        self.write(|writer| {
            let period = unclaimed(writer.db, vehicle, slice, pruned)?;
            let mut has_any = false;
            for layer in Layer::HISTORY {
                let (rows, params) = doomed(layer, vehicle, period, None);
                has_any |= writer.db.value::<i64>(&format!("SELECT 1 {rows}"), params)?.is_some();
            }
            if has_any {
                for claim in pruning.claims.iter().filter(|_| pruning.overrules_claims) {
                    if let rows @ 1.. = writer.write_off(claim, vehicle, period)? {
                        *pruned.undelivered.entry(claim.name.clone()).or_default() += rows;
                    }
                }
                writer.prune(vehicle, period, &mut pruned.rows)?;
            }
            Ok(slice_end == Some(period.to))
        })
    }
}

impl Writer<'_> {
    fn prune(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
        rows: &mut BTreeMap<Layer, u64>,
    ) -> Result<()> {
        let (horizon, rules) = (period.to.plus_ms(1), self.rules()?);
        self.measure_batches()?;
        self.raise_horizon(vehicle, horizon)?;
        self.unqueue(vehicle, period)?;
        let anchor = tracker_before(self.db, vehicle, horizon, &rules)?;
        self.set_anchor(vehicle, horizon, anchor.as_ref())?;
        let (points, params) = doomed(Layer::TracePoints, vehicle, period, None);
        let sql =
            format!("SELECT id, start_time FROM traces WHERE id IN (SELECT trace_id {points})");
        let mut shortened: Vec<(i64, Option<Timestamp>)> =
            self.db.rows(&sql, params, |row| row.try_into())?;
        let sql = format!(
            "DELETE FROM raw_points WHERE (trace_id, seq) IN (SELECT trace_id, seq {points})"
        );
        self.db.run(&sql, params)?;

        for layer in Layer::HISTORY {
            let (doomed, params) = doomed(layer, vehicle, period, anchor.as_ref());
            let sql = format!("SELECT id, {} {doomed}", layer.start_column());
            let old: Vec<(i64, Timestamp)> = self.db.rows(&sql, params, |row| row.try_into())?;
            for &(id, _) in &old {
                if layer == Layer::Traces {
                    shortened.retain(|&(trace, _)| trace != id);
                    // Those without a time are left.
                    for point in
                        self.db.column("SELECT id FROM trace_points WHERE trace_id = ?", [id])?
                    {
                        self.expire(Layer::TracePoints, point)?;
                    }
                }
                self.expire(layer, id)?;
                *rows.entry(layer).or_default() += 1;
            }
            if let Some(starts) =
                old.iter().map(|&(_, start)| Period::instant(start)).reduce(Period::hull)
            {
                self.archive_job_files(layer, vehicle, starts)?;
            }
        }
        for (trace, start) in shortened {
            self.archive_job_files(
                Layer::Traces,
                vehicle,
                Period::instant(start.unwrap_or(horizon)),
            )?;
            // A sync target keeps the whole trace, so this is no change to tell it of.
            let is_complete = self.is_trace_complete(trace)?;
            self.unannounced(|writer| writer.close_trace(trace, None, is_complete))?;
        }
        self.db.run(
            "DELETE FROM outliers WHERE vehicle = ? AND from_time >= ? AND to_time <= ?",
            (vehicle, period.from, period.to),
        )?;
        self.forget_thinned(vehicle, period)?;
        self.moved.insert(vehicle.clone());
        Ok(())
    }

    /// The horizon never passes the data, or pruning "before next year" would bar a year's pulls.
    /// Nor does an outlier take it into the future.
    fn raise_horizon(&mut self, vehicle: &Vehicle, horizon: Timestamp) -> Result<()> {
        let sql = "SELECT max(time) FROM (
                       SELECT max(time) AS time FROM fixes WHERE vehicle = ?1 AND time < ?2
                       UNION ALL SELECT max(time) FROM trace_points WHERE vehicle = ?1 AND time < ?2
                       UNION ALL SELECT max(end_time) FROM traces WHERE vehicle = ?1
                           AND end_time < ?2)";
        let newest = self.db.value("SELECT last_time FROM vehicles WHERE name = ?", [vehicle])?;
        let outliers =
            super::records::outliers::outliers(self.db, vehicle)?.into_iter().map(|era| era.from);
        let end = outliers.filter(|&from| Some(from) > newest).fold(horizon, Timestamp::min);
        let last_pruned: Option<Timestamp> = self.db.value(sql, (vehicle, end))?;
        let raised = last_pruned.map(|last| last.plus_ms(1));
        match raised.max(recall(self.db, Topic::Horizon, vehicle.as_str())?) {
            Some(horizon) => self.remember(Topic::Horizon, vehicle.as_str(), &horizon),
            None => Ok(()),
        }
    }
}
