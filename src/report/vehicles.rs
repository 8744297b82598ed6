//! The report `vehicles`: a row for each vehicle, as of its last fix.

use std::collections::BTreeMap;

use super::columns::{
    ColumnKind, Heading, LAST_FIX, LAT, LON, SILENT, SINCE, SPEED, STATE, VEHICLE, ZONE, summed,
};
use super::query::ReportQuery;
use super::silence::silent_vehicles;
use super::stored_row::StoredRow;
use super::table::ReportCell;
use crate::error::Result;
use crate::fleet::{Rules, Thresholds};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::read::LayerReader;
use crate::store::{Edge, Filter};

/// A vehicle that has stood for this long counts as parked, even if that is too short to be stored
/// as a stop. A shorter halt may be a red light.
const PARKED_AFTER_S: f64 = 120.0;

const TODAY: Heading = summed("today_m", "{unit} today", ColumnKind::Distance);

pub(super) const HEADINGS: &[Heading] =
    &[VEHICLE, STATE, SINCE, ZONE, TODAY, LAST_FIX, SPEED, LAT, LON, SILENT];

/// Whether a vehicle is moving or parked, and since when.
struct Motion {
    is_moving: bool,
    since: Option<Timestamp>,
}

/// What a vehicle has done lately.
#[derive(Default)]
struct Activity {
    last_trip: Option<Period>,
    last_stop: Option<Period>,
    /// Only looked up if it is needed.
    first_fix: Option<Timestamp>,
    today_m: f64,
}

impl Activity {
    /// The vehicle's motion at `last_time`, the time of its last fix.
    fn motion(&self, last_time: Timestamp) -> Motion {
        // If the latest record is a trip, its end is the last time at which the vehicle moved.
        if let Some(trip) = self.last_trip
            && self.last_stop.is_none_or(|stop| stop.from < trip.from)
        {
            let is_moving = last_time.seconds_since(trip.to) < PARKED_AFTER_S;
            return Motion { is_moving, since: Some(if is_moving { trip.from } else { trip.to }) };
        }
        // With neither a trip nor a stop, it has stood since its first fix.
        Motion { is_moving: false, since: self.last_stop.map(|stop| stop.from).or(self.first_fix) }
    }
}

fn activities(
    reader: &dyn LayerReader,
    query: &ReportQuery,
) -> Result<BTreeMap<Vehicle, Activity>> {
    let mut all = BTreeMap::<Vehicle, Activity>::new();
    query.each_row_at_edge(reader, Layer::Trips, Edge::Last(1), |trip| {
        all.entry(trip.vehicle()?).or_default().last_trip = Some(trip.period()?);
        Ok(())
    })?;
    query.each_row_at_edge(reader, Layer::Stops, Edge::Last(1), |stop| {
        all.entry(stop.vehicle()?).or_default().last_stop = Some(stop.period()?);
        Ok(())
    })?;
    let mut needs_first_fix = false;
    query.each_row_of_vehicles(reader, Layer::Vehicles, Filter::default(), |row| {
        needs_first_fix |= !all.contains_key(&row.vehicle()?);
        Ok(())
    })?;
    if needs_first_fix {
        query.each_row_at_edge(reader, Layer::Fixes, Edge::First(1), |fix| {
            all.entry(fix.vehicle()?).or_default().first_fix = Some(fix.time("time")?);
            Ok(())
        })?;
    }
    let today = Period::day(query.now.date_in(query.time_zone), &query.time_zone);
    let starts_today = Filter { period: today, by_start: true, ..Filter::default() };
    query.each_row_of_vehicles(reader, Layer::Trips, starts_today, |trip| {
        all.entry(trip.vehicle()?).or_default().today_m += trip.mileage_m()?;
        Ok(())
    })?;
    Ok(all)
}

/// The report's rows. Vehicles that have no fix yet are left out.
pub(super) fn rows(reader: &dyn LayerReader, query: &ReportQuery) -> Result<Vec<Vec<ReportCell>>> {
    // The rules only serve to find the zones at a position, so the thresholds do not matter.
    let rules = Rules::new(Thresholds::default(), reader.zones()?);
    let mut rows = Vec::new();
    let mut activities = activities(reader, query)?;
    let silent = silent_vehicles(reader, query)?;
    query.each_row_of_vehicles(reader, Layer::Vehicles, Filter::default(), |row| {
        let vehicle = row.vehicle()?;
        let last_time = row.time(LAST_FIX.key)?;
        let position = row.position()?;
        let zones = Vec::from_iter(rules.zones_at(position));
        if query.zone.is_some() && !zones.iter().any(|zone| query.wants_zone(Some(zone))) {
            return Ok(());
        }
        let activity = activities.remove(&vehicle).unwrap_or_default();
        let Motion { is_moving, since } = activity.motion(last_time);
        rows.push(vec![
            ReportCell::Text(vehicle.to_string()),
            ReportCell::Text(if is_moving { "moving" } else { "parked" }.into()),
            ReportCell::time(since),
            ReportCell::text(zones.first().copied()),
            ReportCell::metres(activity.today_m),
            ReportCell::Time(last_time),
            ReportCell::number(row.optional(SPEED.key, StoredRow::number)?),
            ReportCell::Number(position.lat()),
            ReportCell::Number(position.lon()),
            ReportCell::flag(silent.contains(&vehicle)),
        ]);
        query.check_row_count(rows.len())
    })?;
    Ok(rows)
}
