//! The reports `days` and `months`, which have a row for each vehicle and day or month.
//!
//! A trip counts wholly on the day on which it starts. A stop is divided among the days that it
//! covers.

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDate};

use super::query::{ReportQuery, Subject};
use super::table::{
    DISTANCE, GAP, Heading, MILEAGE, ReportCell, TOP_SPEED, Unit, VEHICLE, plain, summed,
};
use crate::error::{Error, Result};
use crate::layer::{Feature, Layer};
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Filter, Store};

pub(super) fn headings(query: &ReportQuery) -> Vec<Heading> {
    let date_column = if query.subject == Subject::Months { "month" } else { "date" };
    vec![
        VEHICLE,
        plain(date_column, date_column, Unit::Text),
        summed("trips", "trips", Unit::Number),
        DISTANCE,
        GAP,
        summed("driving_s", "driving", Unit::Seconds),
        summed("stopped_s", "stopped", Unit::Seconds),
        TOP_SPEED,
        plain("first_departure", "first departure", Unit::Time),
        plain("last_arrival", "last arrival", Unit::Time),
        MILEAGE,
        plain("partial", "partial", Unit::Flag),
    ]
}

/// One vehicle's totals for one day or month.
#[derive(Default)]
struct Sums {
    trips: u32,
    distance_m: f64,
    gap_m: f64,
    driving_s: f64,
    stopped_s: f64,
    max_speed_mps: Option<f64>,
    first_departure: Option<Timestamp>,
    last_arrival: Option<Timestamp>,
}

impl Sums {
    /// Trips must be added in order of time.
    fn add_trip(&mut self, trip: &Feature, period: Period) {
        self.trips += 1;
        self.distance_m += trip.real("distance_m").unwrap_or(0.0);
        self.gap_m += trip.real("gap_m").unwrap_or(0.0);
        self.driving_s += period.to.seconds_since(period.from);
        if let Some(speed_mps) = trip.real("max_speed_mps") {
            self.max_speed_mps =
                Some(self.max_speed_mps.map_or(speed_mps, |max| max.max(speed_mps)));
        }
        self.first_departure.get_or_insert(period.from);
        self.last_arrival = Some(period.to);
    }
}

/// The vehicle and the period of a trip or a stop. Leaving out a row that cannot be read would make
/// the sums wrong, so that is an error.
fn vehicle_and_period(layer: Layer, feature: &Feature) -> Result<(Vehicle, Period)> {
    let unreadable = |column| Error::new(format!("a row of {layer} has no valid {column}"));
    let vehicle = feature.text("vehicle").and_then(|name| name.parse().ok());
    let vehicle = vehicle.ok_or_else(|| unreadable("vehicle"))?;
    let from = feature.time("start_time").ok_or_else(|| unreadable("start_time"))?;
    let to = feature.time("end_time").ok_or_else(|| unreadable("end_time"))?;
    Ok((vehicle, Period { from, to }))
}

/// The sums by vehicle and date. For the report `months`, the date is the first of the month.
fn sums_by_date(
    store: &Store,
    query: &ReportQuery,
) -> Result<BTreeMap<(Vehicle, NaiveDate), Sums>> {
    let ReportQuery { filter, time_zone, .. } = query;
    let row_date = |date: NaiveDate| match query.subject {
        Subject::Months => date.with_day(1).unwrap_or(date),
        _ => date,
    };
    let mut sums: BTreeMap<_, Sums> = BTreeMap::new();
    let trip_filter = Filter { by_start: true, ..filter.clone() };
    store.layers().scan(Layer::Trips, &trip_filter, &mut |trip: &Feature| {
        let (vehicle, period) = vehicle_and_period(Layer::Trips, trip)?;
        let date = row_date(period.from.date_in(*time_zone));
        sums.entry((vehicle, date)).or_default().add_trip(trip, period);
        Ok(())
    })?;
    store.layers().scan(Layer::Stops, filter, &mut |stop: &Feature| {
        let (vehicle, whole_stop) = vehicle_and_period(Layer::Stops, stop)?;
        let Some(period) = whole_stop.overlap(filter.period) else { return Ok(()) };
        let first_day = period.from.date_in(*time_zone);
        let last_day = period.to.date_in(*time_zone);
        for day in first_day.iter_days().take_while(|day| *day <= last_day) {
            let row = sums.entry((vehicle.clone(), row_date(day))).or_default();
            if let Some(part) = period.overlap(Period::day(day, time_zone)) {
                row.stopped_s += part.to.seconds_since(part.from);
            }
        }
        Ok(())
    })?;
    Ok(sums)
}

pub(super) fn rows(store: &Store, query: &ReportQuery) -> Result<Vec<Vec<ReportCell>>> {
    let ReportQuery { filter, time_zone, .. } = query;
    let mut rows = Vec::new();
    for ((vehicle, date), sums) in sums_by_date(store, query)? {
        let (date_cell, period) = match query.subject {
            Subject::Months => (ReportCell::Month(date), Period::month(date, time_zone)),
            _ => (ReportCell::Day(date), Period::day(date, time_zone)),
        };
        // A row is partial if the filter has cut off part of its day or month, or if old rows of
        // that time have been deleted.
        let deleted_before = store.horizons().of(&vehicle)?;
        let is_partial = filter.period.overlap(period) != Some(period)
            || deleted_before.is_some_and(|time| time > period.from);
        rows.push(vec![
            ReportCell::Text(vehicle.to_string()),
            date_cell,
            ReportCell::Number(sums.trips.into()),
            ReportCell::metres(sums.distance_m),
            ReportCell::metres(sums.gap_m),
            ReportCell::Number(sums.driving_s.round()),
            ReportCell::Number(sums.stopped_s.round()),
            ReportCell::number(sums.max_speed_mps),
            ReportCell::time(sums.first_departure),
            ReportCell::time(sums.last_arrival),
            ReportCell::metres(sums.distance_m + sums.gap_m),
            ReportCell::Number(u8::from(is_partial).into()),
        ]);
    }
    Ok(rows)
}
