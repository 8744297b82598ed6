//! Writes the tracker's findings, touching only the rows that differ.

use std::collections::{BTreeMap, BTreeSet};

use super::places::place_at;
use crate::error::Result;
use crate::fleet::{Event, Findings, Frontier, Rules};
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::store::Writer;
use crate::store::records::outliers::outliers;
use crate::store::spatial::geometry::line_blob;
use crate::store::sql::Queries;
use crate::store::writer::Values;

/// The stored rows that new findings may take the place of: by time and, for events, kind and zone.
type Outdated = BTreeMap<(Timestamp, String), i64>;

impl Writer<'_> {
    /// Makes `findings` all that the vehicle has between the two frontiers. Returns the events
    /// that it did not have before.
    pub(super) fn replace_findings(
        &mut self,
        vehicle: &Vehicle,
        findings: &Findings,
        lower: Frontier,
        upper: Frontier,
        rules: &Rules,
    ) -> Result<Vec<Event>> {
        let (from, until) = (lower.trips_and_stops, upper.trips_and_stops);
        let mut old = self.outdated(Layer::Trips, vehicle, from, until)?;
        for trip in &findings.trips {
            let values: Values = &[
                ("vehicle", vehicle),
                ("start_time", &trip.start),
                ("end_time", &trip.end),
                ("duration_s", &trip.end.seconds_since(trip.start)),
                ("distance_m", &trip.distance_m),
                ("gap_m", &trip.gap_m),
                ("max_speed_mps", &trip.max_speed_mps),
                ("mean_speed_mps", &trip.mean_speed_mps),
                ("ongoing", &trip.is_ongoing),
                ("from_place", &place_at(self.db, rules, trip.line.first().copied())?),
                ("to_place", &place_at(self.db, rules, trip.line.last().copied())?),
                ("geom", &line_blob(trip.line.iter().copied())),
            ];
            self.put(Layer::Trips, old.remove(&(trip.start, String::new())), values)?;
        }
        self.delete_all(Layer::Trips, old)?;

        let mut old = self.outdated(Layer::Stops, vehicle, from, until)?;
        for stop in &findings.stops {
            let values: Values = &[
                ("vehicle", vehicle),
                ("start_time", &stop.start),
                ("end_time", &stop.end),
                ("duration_s", &stop.end.seconds_since(stop.start)),
                ("zone", &stop.zone),
                ("ongoing", &stop.is_ongoing),
                ("geom", &stop.position),
            ];
            self.put(Layer::Stops, old.remove(&(stop.start, String::new())), values)?;
        }
        self.delete_all(Layer::Stops, old)?;

        let mut old = self.outdated(Layer::Events, vehicle, lower.events, upper.events)?;
        let mut added = Vec::new();
        for event in &findings.events {
            let values: Values = &[
                ("vehicle", vehicle),
                ("time", &event.time),
                ("kind", &event.kind.as_str()),
                ("zone", &event.zone),
                ("end_time", &event.end),
                ("speed_mps", &event.speed_mps),
                ("speed_limit_kmh", &event.speed_limit_kmh),
                ("geom", &event.position),
            ];
            let label = format!("{} {}", event.kind.as_str(), event.zone.as_deref().unwrap_or(""));
            let id = old.remove(&(event.time, label));
            self.put(Layer::Events, id, values)?;
            added.extend(id.is_none().then(|| event.clone()));
        }
        self.delete_all(Layer::Events, old)?;

        self.flag_jumps(vehicle, &findings.jumps, lower.jumps, upper.jumps).map(|()| added)
    }

    fn outdated(
        &self,
        layer: Layer,
        vehicle: &Vehicle,
        from: Timestamp,
        until: Timestamp,
    ) -> Result<Outdated> {
        let label = if layer == Layer::Events { "kind || ' ' || coalesce(zone, '')" } else { "''" };
        let time = layer.start_column();
        let sql = format!(
            "SELECT {time}, {label}, id FROM {layer} WHERE vehicle = ? AND {time} >= ?
             AND {time} < ?"
        );
        let rows = self.db.rows(&sql, (vehicle, from, until), |row| {
            Ok(((row.get(0)?, row.get(1)?), row.get(2)?))
        })?;
        Ok(rows.into_iter().collect())
    }

    /// The first two values, vehicle and time, are the same already in a row that is updated.
    fn put(&mut self, layer: Layer, id: Option<i64>, values: Values) -> Result<()> {
        match id {
            Some(id) => self.update(layer, id, &values[2..]).map(drop),
            None => self.insert(layer, values).map(drop),
        }
    }

    fn delete_all(&mut self, layer: Layer, rows: Outdated) -> Result<()> {
        rows.into_values().try_for_each(|id| self.delete(layer, id))
    }

    fn flag_jumps(
        &mut self,
        vehicle: &Vehicle,
        jumps: &[Timestamp],
        from: Timestamp,
        until: Timestamp,
    ) -> Result<()> {
        let sql = "SELECT time FROM fixes INDEXED BY fixes_that_jump
                   WHERE jump = 1 AND vehicle = ? AND time >= ? AND time < ?";
        let mut flagged = BTreeSet::from_iter(self.db.column(sql, (vehicle, from, until))?);
        let outliers = outliers(self.db, vehicle)?;
        flagged.retain(|&time| !outliers.iter().any(|period| period.contains(time)));
        let jumps = BTreeSet::from_iter(jumps.iter().copied());
        for time in flagged.symmetric_difference(&jumps) {
            self.moved.insert(vehicle.clone());
            for id in self
                .db
                .column("SELECT id FROM fixes WHERE vehicle = ? AND time = ?", (vehicle, time))?
            {
                self.update(Layer::Fixes, id, &[("jump", &jumps.contains(time))])?;
            }
        }
        Ok(())
    }
}
