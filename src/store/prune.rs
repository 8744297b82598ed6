//! Pruning: deleting a vehicle's old data for good. Export jobs and servers, the *consumers*, keep
//! their copies, and a [`PruneHold`] makes pruning wait until one has got the rows.
//!
//! The *horizon* is the time before which a vehicle's data has been pruned. Trips are worked out by
//! a [`Tracker`], a state machine that reads a vehicle's fixes in order. The *anchor* is the
//! tracker's saved state at the horizon. It stands in for the pruned fixes when later trips are
//! worked out again.

use std::collections::BTreeMap;

use rusqlite::Connection;

use super::file::disk_space::release_reserve_below;
use super::horizons::HORIZON;
use super::records::outliers::outliers;
use super::sql::Queries;
use super::trips::tracker_before;
use super::{PruneHold, Store, Writer};
use crate::disk::Disk;
use crate::error::Result;
use crate::fleet::{Frontier, Tracker};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};

/// The most fixes that one transaction prunes, so that a collector can write in between.
const CHUNK_FIXES: u64 = if cfg!(test) { 500 } else { 10_000 };
/// How much write-ahead log pruning one fix may cause. trackbox keeps some of the disk free, as its
/// *reserve*. On a small disk a chunk has fewer fixes, so that its log fits into that space.
const RESERVE_BYTES_PER_FIX: u64 = 2048;

/// A file holds the reserve's space. It is deleted, to make room for pruning, once the disk has
/// less than this share of the reserve free.
const RELEASE_RESERVE_BELOW_SHARE: f64 = 0.5;

/// The time of a vehicle's fix that comes after a given number of others in a period.
const NTH_FIX_TIME: &str = "
    SELECT time FROM fixes
    WHERE vehicle = ? AND time BETWEEN ? AND ?
    ORDER BY time
    LIMIT 1 OFFSET ?";

/// The latest time before ?2 among vehicle ?1's fixes, trace points and ends of traces.
const LAST_TIME_BEFORE: &str = "
    SELECT max(time) FROM (
        SELECT max(time) AS time FROM fixes WHERE vehicle = ?1 AND time < ?2
        UNION ALL
        SELECT max(time) FROM trace_points WHERE vehicle = ?1 AND time < ?2
        UNION ALL
        SELECT max(end_time) FROM traces WHERE vehicle = ?1 AND end_time < ?2
    )";

/// What to prune.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pruning<'a> {
    /// Rows that lie wholly in this period are pruned.
    pub period: Period,
    /// The consumers whose undelivered rows hold pruning back.
    pub holds: &'a [PruneHold],
    /// Whether rows are pruned even if a consumer has yet to get them.
    pub overrules_holds: bool,
}

impl<'a> Pruning<'a> {
    /// Prunes what lies before `time`, as far as `holds` allow.
    pub fn before(time: Timestamp, holds: &'a [PruneHold]) -> Self {
        let period = Period { from: Timestamp::MIN, to: time.plus_ms(-1) };
        Self { period, holds, overrules_holds: false }
    }
}

/// What pruning has done, or would do.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Pruned {
    /// The number of rows pruned in each layer.
    pub rows: BTreeMap<Layer, u64>,
    /// For each vehicle that keeps older data: the time of the first row kept, and the hold that
    /// keeps it.
    pub held_back: BTreeMap<Vehicle, (Timestamp, PruneHold)>,
    /// The number of rows that were pruned before a consumer got them, by its hold's name.
    pub undelivered: BTreeMap<String, u64>,
}

/// The `FROM` and `WHERE` clauses that select the layer's rows to prune, and their parameters.
///
/// `anchor` is the tracker at the end of `period`. A trip, stop or event that later fixes may still
/// change, according to the anchor, is not selected. With `None`, all in `period` are.
fn prunable_rows<'a>(
    layer: Layer,
    vehicle: &'a Vehicle,
    period: Period,
    anchor: Option<&Tracker>,
) -> (String, (&'a Vehicle, Timestamp, Timestamp, Timestamp)) {
    let frontier = anchor.map_or(Frontier::END, Tracker::frontier);
    let final_before = match layer {
        Layer::Trips | Layer::Stops => frontier.trips_and_stops,
        Layer::Events => frontier.events,
        _ => Timestamp::MAX,
    };
    let (start, end) = layer.describe().period.unwrap_or(("NULL", "NULL"));
    let rows = format!("FROM {layer} WHERE vehicle = ? AND {start} BETWEEN ? AND ? AND {end} <= ?");
    let latest_start = final_before.plus_ms(-1).min(period.to);
    (rows, (vehicle, period.from, latest_start, period.to))
}

/// The period of `pruning`, cut short before the first row that a consumer has yet to get.
fn period_without_held_rows(
    db: &Connection,
    vehicle: &Vehicle,
    pruning: Pruning,
    pruned: &mut Pruned,
) -> Result<Period> {
    let mut period = pruning.period;
    if pruning.overrules_holds {
        return Ok(period);
    }
    for hold in pruning.holds {
        if let Some(undelivered) = hold.oldest_undelivered(db, vehicle, period)? {
            period.to = undelivered.plus_ms(-1);
            pruned.held_back.insert(vehicle.clone(), (undelivered, hold.clone()));
        }
    }
    Ok(period)
}

/// Prunes, a transaction at a time.
pub(crate) struct Pruner<'a> {
    store: &'a mut Store,
}

impl<'a> Pruner<'a> {
    pub(super) fn new(store: &'a mut Store) -> Self {
        Self { store }
    }

    /// Counts what pruning would remove of the vehicle's history.
    pub fn preview(
        &mut self,
        vehicle: &Vehicle,
        pruning: Pruning,
        pruned: &mut Pruned,
    ) -> Result<()> {
        let (rules, _have_changed) = self.store.trips().rules()?;
        self.store.read(|db| {
            let period = period_without_held_rows(db, vehicle, pruning, pruned)?;
            let anchor = tracker_before(db, vehicle, period.to.plus_ms(1), &rules)?;
            for layer in Layer::HISTORY {
                let (rows, params) = prunable_rows(layer, vehicle, period, anchor.as_ref());
                let count: i64 = db.value(&format!("SELECT count(*) {rows}"), params)?.unwrap_or(0);
                if count > 0 {
                    *pruned.rows.entry(layer).or_default() += count.unsigned_abs();
                }
            }
            Ok(())
        })
    }

    /// Prunes the oldest chunk of the vehicle's history, and returns whether more is left.
    pub fn prune_chunk(
        &mut self,
        vehicle: &Vehicle,
        pruning: Pruning,
        pruned: &mut Pruned,
    ) -> Result<bool> {
        // A receiver with a GPS week rollover dates its fixes 19.6 years back. Fixes whose dates
        // are still to be corrected only seem old.
        if self.store.records().rollover_to_redate(vehicle)?.is_some() {
            return Ok(false);
        }
        let Period { from, to } = pruning.period;
        let fixes_that_fit = Disk::of(&self.store.path)
            .map_or(CHUNK_FIXES, |disk| disk.reserve_bytes() / RESERVE_BYTES_PER_FIX);
        let chunk_end = self.store.read(|db| {
            db.value(NTH_FIX_TIME, (vehicle, from, to, CHUNK_FIXES.min(fixes_that_fit) as i64))
        })?;
        let chunk = Pruning { period: Period { from, to: chunk_end.unwrap_or(to) }, ..pruning };

        release_reserve_below(&self.store.path, RELEASE_RESERVE_BELOW_SHARE);
        // Trips must be computed from these fixes before the fixes go.
        if self.store.trips().is_pending_until(vehicle, chunk.period.to)? {
            self.store.catch_up_chunk()?;
            if self.store.trips().is_pending_until(vehicle, chunk.period.to)? {
                return Ok(true);
            }
        }
        self.store.write(|writer| {
            let period = period_without_held_rows(writer.db, vehicle, chunk, pruned)?;
            let mut has_prunable_rows = false;
            for layer in Layer::HISTORY {
                let (rows, params) = prunable_rows(layer, vehicle, period, None);
                has_prunable_rows |=
                    writer.db.value::<i64>(&format!("SELECT 1 {rows}"), params)?.is_some();
            }
            if has_prunable_rows {
                let overruled = if pruning.overrules_holds { pruning.holds } else { &[] };
                for hold in overruled {
                    let rows = writer.change_log().record_undelivered(hold, vehicle, period)?;
                    if rows > 0 {
                        *pruned.undelivered.entry(hold.name.clone()).or_default() += rows;
                    }
                }
                writer.pruning().prune(vehicle, period, &mut pruned.rows)?;
            }
            // More is left if the chunk was full, and no hold has cut it short.
            Ok(chunk_end == Some(period.to))
        })
    }
}

/// One transaction of pruning.
pub(crate) struct PruneWriter<'a, 'db> {
    db: &'db Connection,
    writer: &'a mut Writer<'db>,
}

impl<'a, 'db> PruneWriter<'a, 'db> {
    pub(super) fn new(writer: &'a mut Writer<'db>) -> Self {
        Self { db: writer.db, writer }
    }

    /// Deletes the vehicle's history in `period`, and adds the numbers deleted to `rows`.
    fn prune(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
        rows: &mut BTreeMap<Layer, u64>,
    ) -> Result<()> {
        let horizon = period.to.plus_ms(1);
        let rules = self.writer.trips().rules()?;
        self.writer.batches().update_extents()?;
        self.raise_horizon(vehicle, horizon)?;
        self.writer.outbox().drop_messages(vehicle, period)?;
        let anchor = tracker_before(self.db, vehicle, horizon, &rules)?;
        self.writer.trips().set_anchor(vehicle, horizon, anchor.as_ref())?;

        // The traces that lose points. Those that are deleted whole are taken off the list below.
        let (points, params) = prunable_rows(Layer::TracePoints, vehicle, period, None);
        let sql =
            format!("SELECT id, start_time FROM traces WHERE id IN (SELECT trace_id {points})");
        let mut shortened_traces: Vec<(i64, Option<Timestamp>)> =
            self.db.rows(&sql, params, |row| row.try_into())?;
        self.writer.records().delete_raw_points(vehicle, period)?;

        for layer in Layer::HISTORY {
            let (from_where, params) = prunable_rows(layer, vehicle, period, anchor.as_ref());
            let sql = format!("SELECT id, {} {from_where}", layer.start_column());
            let old: Vec<(i64, Timestamp)> = self.db.rows(&sql, params, |row| row.try_into())?;
            for &(id, _) in &old {
                if layer == Layer::Traces {
                    shortened_traces.retain(|&(trace, _)| trace != id);
                    // The trace's points with a time are gone already. These are the rest.
                    let sql = "SELECT id FROM trace_points WHERE trace_id = ?";
                    for point in self.db.column(sql, [id])? {
                        self.writer.delete_unlogged(Layer::TracePoints, point)?;
                    }
                }
                self.writer.delete_unlogged(layer, id)?;
                *rows.entry(layer).or_default() += 1;
            }
            let starts = old.iter().map(|&(_, start)| Period::instant(start));
            // Export files of those days now hold rows that this database cannot write again.
            if let Some(starts) = starts.reduce(Period::hull) {
                self.writer.job_files().mark_as_archives(layer, vehicle, starts)?;
            }
        }
        for (trace, start) in shortened_traces {
            self.writer.job_files().mark_as_archives(
                Layer::Traces,
                vehicle,
                Period::instant(start.unwrap_or(horizon)),
            )?;
            // Updates the trace's row from its remaining points. A server is to keep the whole
            // trace, so this change is not logged.
            let is_complete = self.writer.records().is_trace_complete(trace)?;
            self.writer.without_logging(|writer| {
                writer.records().update_trace_summary(trace, None, is_complete)
            })?;
        }
        self.writer.records().forget_outliers(vehicle, period)?;
        self.writer.records().forget_thinned(vehicle, period)?;
        self.writer.moved_vehicles.insert(vehicle.clone());
        Ok(())
    }

    /// Moves the vehicle's horizon to just after its last row before `horizon`.
    ///
    /// A pull from a handset skips all before the horizon. So the horizon never passes the data, or
    /// pruning "before next year" would keep out a year of pulls. Fixes with a stray date in the
    /// future (*outliers*) do not count as data.
    fn raise_horizon(&mut self, vehicle: &Vehicle, horizon: Timestamp) -> Result<()> {
        let newest = self.db.value("SELECT last_time FROM vehicles WHERE name = ?", [vehicle])?;
        let mut end = horizon;
        for outlier in outliers(self.db, vehicle)? {
            if Some(outlier.from) > newest {
                end = end.min(outlier.from);
            }
        }
        let last_pruned: Option<Timestamp> = self.db.value(LAST_TIME_BEFORE, (vehicle, end))?;
        let raised = last_pruned.map(|last| last.plus_ms(1));
        match raised.max(HORIZON.read(self.db, vehicle)?) {
            Some(horizon) => HORIZON.set(self.writer, vehicle, &horizon),
            None => Ok(()),
        }
    }
}
