//! The report `vehicles`: a row for each vehicle, as of its last fix.

use super::columns::{
    ColumnKind, Heading, LAST_FIX, LAT, LON, SILENT, SINCE, SPEED, STATE, VEHICLE, ZONE, summed,
};
use super::query::ReportQuery;
use super::silence::is_silent;
use super::stored_row::{StoredRow, each_row};
use super::table::ReportCell;
use crate::error::Result;
use crate::fleet::{Rules, Thresholds};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Filter, Store};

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

/// The vehicle's motion at `last_time`, the time of its last fix.
fn motion(store: &Store, vehicle: &Vehicle, last_time: Timestamp) -> Result<Motion> {
    let last_trip = store.records().latest_period(Layer::Trips, vehicle)?;
    let last_stop = store.records().latest_period(Layer::Stops, vehicle)?;
    // If the latest record is a trip, its end is the last time at which the vehicle moved.
    if let Some(trip) = last_trip
        && last_stop.is_none_or(|stop| stop.from < trip.from)
    {
        let is_moving = last_time.seconds_since(trip.to) < PARKED_AFTER_S;
        return Ok(Motion { is_moving, since: Some(if is_moving { trip.from } else { trip.to }) });
    }
    let since = match last_stop {
        Some(stop) => Some(stop.from),
        // With neither a trip nor a stop, it has stood since its first fix.
        None => store.records().time_span(vehicle)?.map(|span| span.from),
    };
    Ok(Motion { is_moving: false, since })
}

/// The report's rows. Vehicles that have no fix yet are left out.
pub(super) fn rows(store: &Store, query: &ReportQuery) -> Result<Vec<Vec<ReportCell>>> {
    // The rules only serve to find the zones at a position, so the thresholds do not matter.
    let rules = Rules::new(Thresholds::default(), store.records().zones()?);
    let mut rows = Vec::new();
    let today = Period::day(query.now.date_in(query.time_zone), &query.time_zone);
    query.each_row_of_vehicles(store, Layer::Vehicles, Filter::default(), |row| {
        let vehicle = row.vehicle()?;
        let last_time = row.time(LAST_FIX.key)?;
        let position = row.position()?;
        let zones = Vec::from_iter(rules.zones_at(position));
        if query.zone.is_some() && !zones.iter().any(|zone| query.wants_zone(Some(zone))) {
            return Ok(());
        }
        let Motion { is_moving, since } = motion(store, &vehicle, last_time)?;
        let mut today_m = 0.0;
        let todays_trips =
            Filter { vehicle: Some(vehicle.clone()), period: today, by_start: true, area: None };
        each_row(store, Layer::Trips, &todays_trips, |trip| {
            today_m += trip.mileage_m()?;
            Ok(())
        })?;
        rows.push(vec![
            ReportCell::Text(vehicle.to_string()),
            ReportCell::Text(if is_moving { "moving" } else { "parked" }.into()),
            ReportCell::time(since),
            ReportCell::text(zones.first().copied()),
            ReportCell::metres(today_m),
            ReportCell::Time(last_time),
            ReportCell::number(row.optional(SPEED.key, StoredRow::number)?),
            ReportCell::Number(position.lat()),
            ReportCell::Number(position.lon()),
            ReportCell::flag(is_silent(store, &vehicle, query.now)?),
        ]);
        query.check_row_count(rows.len())
    })?;
    Ok(rows)
}
