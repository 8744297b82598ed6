//! Stores newly computed trips, stops and events, and flags the *jumps*: fixes that the vehicle
//! cannot have reached. Only the rows that differ are touched, so the others keep their ids and are
//! not exported again.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::TripWriter;
use super::places::place_at;
use crate::error::Result;
use crate::fleet::{Event, Frontier, Results, Rules, Stop, Trip};
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::store::records::outliers::outliers;
use crate::store::spatial::geometry::line_blob;
use crate::store::sql::Queries;
use crate::store::writer::Values;

/// The ids of the stored rows that new results replace. The key is the start time and a label,
/// which is an event's kind and zone, and empty for a trip or a stop.
type OldRows = BTreeMap<(Timestamp, String), i64>;

/// The values of a row begin with this many that identify it: the vehicle and the start time.
const KEY_COLUMNS: usize = 2;

impl TripWriter<'_, '_> {
    /// Replaces the vehicle's results from `lower` up to `upper` with `results`. A [`Frontier`] has
    /// one time for each kind of result. Returns the events that were not stored before.
    pub(super) fn replace_results(
        &mut self,
        vehicle: &Vehicle,
        results: &Results,
        lower: Frontier,
        upper: Frontier,
        rules: &Rules,
    ) -> Result<Vec<Event>> {
        self.replace_trips(
            vehicle,
            &results.trips,
            lower.trips_and_stops..upper.trips_and_stops,
            rules,
        )?;
        self.replace_stops(
            vehicle,
            &results.stops,
            lower.trips_and_stops..upper.trips_and_stops,
            rules,
        )?;
        let added = self.replace_events(vehicle, &results.events, lower.events..upper.events)?;
        self.flag_jumps(vehicle, &results.jumps, lower.jumps..upper.jumps)?;
        Ok(added)
    }

    fn replace_trips(
        &mut self,
        vehicle: &Vehicle,
        trips: &[Trip],
        starts: Range<Timestamp>,
        rules: &Rules,
    ) -> Result<()> {
        let mut old = self.old_rows(Layer::Trips, vehicle, starts)?;
        for trip in trips {
            let id = old.remove(&(trip.start, String::new()));
            let [first, last] = [trip.line.first(), trip.line.last()].map(Option::<&_>::copied);
            let regardless_of_roads: Values = &[
                ("vehicle", vehicle),
                ("start_time", &trip.start),
                ("end_time", &trip.end),
                ("duration_s", &trip.end.seconds_since(trip.start)),
                ("ongoing", &trip.is_ongoing),
                ("from_place", &place_at(self.db, rules, first)?),
                ("to_place", &place_at(self.db, rules, last)?),
            ];
            if self.keeps_lost_roads(id, trip.end)? {
                self.upsert(Layer::Trips, id, regardless_of_roads)?;
                continue;
            }
            let others: Values = &[
                ("distance_m", &trip.distance_m),
                ("gap_m", &trip.gap_m),
                ("routed_m", &trip.routed_m),
                ("max_speed_mps", &trip.max_speed_mps),
                ("mean_speed_mps", &trip.mean_speed_mps),
                ("from_address", &first.and_then(|position| rules.address_at(position))),
                ("to_address", &last.and_then(|position| rules.address_at(position))),
                ("geom", &line_blob(trip.line.iter().copied())),
            ];
            self.upsert(Layer::Trips, id, &[regardless_of_roads, others].concat())?;
        }
        self.delete_all(Layer::Trips, old)
    }

    /// Whether the trip `id` has been computed with roads that are now lost, and still ends at
    /// `end`. Its mileage must then not fall back to that of straight lines.
    fn keeps_lost_roads(&self, id: Option<i64>, end: Timestamp) -> Result<bool> {
        let sql = "SELECT routed_m FROM trips WHERE id = ? AND end_time = ?";
        Ok(self.writer.trip_cache.has_lost_roads()
            && self.db.value::<f64>(sql, (id, end))?.is_some())
    }

    fn replace_stops(
        &mut self,
        vehicle: &Vehicle,
        stops: &[Stop],
        starts: Range<Timestamp>,
        rules: &Rules,
    ) -> Result<()> {
        let mut old = self.old_rows(Layer::Stops, vehicle, starts)?;
        for stop in stops {
            let values: Values = &[
                ("vehicle", vehicle),
                ("start_time", &stop.start),
                ("end_time", &stop.end),
                ("duration_s", &stop.end.seconds_since(stop.start)),
                ("zone", &stop.zone),
                ("ongoing", &stop.is_ongoing),
                ("geom", &stop.position),
                ("address", &rules.address_at(stop.position)),
            ];
            // While the roads are lost, a stop keeps its address.
            let count = values.len() - usize::from(self.writer.trip_cache.has_lost_roads());
            self.upsert(Layer::Stops, old.remove(&(stop.start, String::new())), &values[..count])?;
        }
        self.delete_all(Layer::Stops, old)
    }

    /// Returns the events that were not stored before.
    fn replace_events(
        &mut self,
        vehicle: &Vehicle,
        events: &[Event],
        times: Range<Timestamp>,
    ) -> Result<Vec<Event>> {
        let mut old = self.old_rows(Layer::Events, vehicle, times)?;
        let mut added = Vec::new();
        for event in events {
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
            self.upsert(Layer::Events, id, values)?;
            if id.is_none() {
                added.push(event.clone());
            }
        }
        self.delete_all(Layer::Events, old)?;
        Ok(added)
    }

    /// The vehicle's rows that start within `starts`. An event's label must come out as in
    /// [`replace_events`](Self::replace_events).
    fn old_rows(
        &self,
        layer: Layer,
        vehicle: &Vehicle,
        starts: Range<Timestamp>,
    ) -> Result<OldRows> {
        let label = if layer == Layer::Events { "kind || ' ' || coalesce(zone, '')" } else { "''" };
        let time = layer.start_column();
        let sql = format!(
            "SELECT {time}, {label}, id FROM {layer}
             WHERE vehicle = ? AND {time} >= ? AND {time} < ?"
        );
        let rows = self.db.rows(&sql, (vehicle, starts.start, starts.end), |row| {
            Ok(((row.get(0)?, row.get(1)?), row.get(2)?))
        })?;
        Ok(rows.into_iter().collect())
    }

    /// Updates the row `id`, or inserts one. The first two `values` must be the vehicle and the
    /// start time, which an update leaves alone.
    fn upsert(&mut self, layer: Layer, id: Option<i64>, values: Values) -> Result<()> {
        match id {
            Some(id) => self.writer.update(layer, id, &values[KEY_COLUMNS..]).map(drop),
            None => self.writer.insert(layer, values).map(drop),
        }
    }

    fn delete_all(&mut self, layer: Layer, rows: OldRows) -> Result<()> {
        rows.into_values().try_for_each(|id| self.writer.delete(layer, id))
    }

    /// Makes `jumps` the only fixes within `times` that are flagged as jumps, apart from outliers:
    /// fixes with an implausible date, which have the same flag.
    fn flag_jumps(
        &mut self,
        vehicle: &Vehicle,
        jumps: &[Timestamp],
        times: Range<Timestamp>,
    ) -> Result<()> {
        let sql = "SELECT time FROM fixes INDEXED BY fixes_that_jump
                   WHERE jump = 1 AND vehicle = ? AND time >= ? AND time < ?";
        let mut flagged =
            BTreeSet::from_iter(self.db.column(sql, (vehicle, times.start, times.end))?);
        let outliers = outliers(self.db, vehicle)?;
        flagged.retain(|&time| !outliers.iter().any(|period| period.contains(time)));
        let jumps = BTreeSet::from_iter(jumps.iter().copied());
        for time in flagged.symmetric_difference(&jumps) {
            self.writer.moved_vehicles.insert(vehicle.clone());
            let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time = ?";
            for id in self.db.column(sql, (vehicle, time))? {
                self.writer.update(Layer::Fixes, id, &[("jump", &jumps.contains(time))])?;
            }
        }
        Ok(())
    }
}
