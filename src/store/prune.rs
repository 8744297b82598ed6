//! Removing old data for good.

use std::collections::BTreeMap;

use super::memo::recall;
use super::sql::Queries;
use super::{Layer, Store, Topic, Writer};
use crate::error::Result;
use crate::model::{Timestamp, Vehicle};

/// Fixes in one transaction, at most, so that a collector gets its turn to write.
const SLICE: i64 = if cfg!(test) { 500 } else { 10_000 };

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Pruned {
    pub rows: BTreeMap<Layer, u64>,
    /// The vehicles that keep older data because a sync target has yet to get it, and from when.
    pub held_back: BTreeMap<Vehicle, Timestamp>,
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

    /// Removes a share of the vehicle's history before `before`, and tells whether more is left.
    pub fn prune_some(
        &mut self,
        vehicle: &Vehicle,
        before: Timestamp,
        pruned: &mut Pruned,
    ) -> Result<bool> {
        self.catch_up()?;
        self.write(|writer| {
            let sql = "SELECT time FROM fixes WHERE vehicle = ? AND time < ? ORDER BY time
                       LIMIT 1 OFFSET ?";
            let slice_end: Option<Timestamp> = writer.db.value(sql, (vehicle, before, SLICE))?;
            let mut horizon = slice_end.unwrap_or(before);
            for layer in Layer::HISTORY {
                if let Some(unsent) =
                    writer.oldest_unsent(layer, vehicle)?.filter(|&time| time < horizon)
                {
                    horizon = unsent;
                    pruned.held_back.insert(vehicle.clone(), unsent);
                }
            }
            writer.prune(vehicle, horizon, &mut pruned.rows)?;
            Ok(slice_end == Some(horizon))
        })
    }
}

impl Writer<'_> {
    fn prune(
        &mut self,
        vehicle: &Vehicle,
        horizon: Timestamp,
        rows: &mut BTreeMap<Layer, u64>,
    ) -> Result<()> {
        self.raise_horizon(vehicle, horizon)?;
        let rules = self.rules()?;
        let anchor = super::trips::tracker_before(self.db, vehicle, horizon, &rules)?;
        self.set_anchor(vehicle, horizon, anchor.as_ref())?;
        let frontier = anchor.map_or(crate::fleet::Frontier::END, |anchor| anchor.frontier());
        let sql = "SELECT DISTINCT trace_id FROM trace_points WHERE vehicle = ? AND time < ?";
        let mut shortened: Vec<i64> = self.db.column(sql, (vehicle, horizon))?;
        let sql = "DELETE FROM raw_points WHERE (trace_id, seq) IN
                       (SELECT trace_id, seq FROM trace_points WHERE vehicle = ? AND time < ?)";
        self.db.run(sql, (vehicle, horizon))?;

        for layer in Layer::HISTORY {
            let Some((start, end)) = layer.describe().period else { continue };
            let settled = match layer {
                Layer::Trips | Layer::Stops => frontier.trips_and_stops,
                Layer::Events => frontier.events,
                _ => horizon,
            };
            let sql =
                format!("SELECT id FROM {layer} WHERE vehicle = ? AND {start} < ? AND {end} < ?");
            for id in self.db.column(&sql, (vehicle, settled.min(horizon), horizon))? {
                if layer == Layer::Traces {
                    shortened.retain(|&trace| trace != id);
                    // Those without a time are left.
                    for point in
                        self.db.column("SELECT id FROM trace_points WHERE trace_id = ?", [id])?
                    {
                        self.discard(Layer::TracePoints, point)?;
                    }
                }
                self.discard(layer, id)?;
                *rows.entry(layer).or_default() += 1;
            }
        }
        for trace in shortened {
            // A sync target keeps the whole trace, so this is no change to tell it of.
            let is_complete = self.is_trace_complete(trace)?;
            self.unannounced(|writer| writer.close_trace(trace, None, is_complete))?;
        }
        self.moved.insert(vehicle.clone());
        Ok(())
    }

    /// The horizon never passes the data, or pruning "before next year" would bar a year's pulls.
    fn raise_horizon(&mut self, vehicle: &Vehicle, horizon: Timestamp) -> Result<()> {
        let sql = "SELECT max(time) FROM (
                       SELECT max(time) AS time FROM fixes WHERE vehicle = ?1 AND time < ?2
                       UNION ALL SELECT max(time) FROM trace_points WHERE vehicle = ?1 AND time < ?2
                       UNION ALL SELECT max(end_time) FROM traces WHERE vehicle = ?1
                           AND end_time < ?2)";
        let last_pruned: Option<Timestamp> = self.db.value(sql, (vehicle, horizon))?;
        let raised = last_pruned.map(|last| last.plus_ms(1));
        match raised.max(recall(self.db, Topic::Horizon, vehicle.as_str())?) {
            Some(horizon) => self.remember(Topic::Horizon, vehicle.as_str(), &horizon),
            None => Ok(()),
        }
    }
}
