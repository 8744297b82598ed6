//! The reports `days` and `months`, which have a row for each vehicle and day or month.
//!
//! A trip counts wholly on the day on which it starts. A stop is divided among the days that it
//! covers.

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDate};

use super::columns::{
    ColumnKind, DISTANCE, GAP, Heading, MILEAGE, PARTIAL, TOP_SPEED, UNLOGGED, VEHICLE, plain,
    summed,
};
use super::query::{ReportQuery, Subject};
use super::stored_row::StoredRow;
use super::table::ReportCell;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::read::LayerReader;

pub(super) fn headings(query: &ReportQuery) -> Vec<Heading> {
    let date = match query.subject {
        Subject::Months => plain("month", "month", ColumnKind::Month),
        _ => plain("date", "date", ColumnKind::Day),
    };
    vec![
        VEHICLE,
        date,
        summed("trips", "trips", ColumnKind::Number),
        DISTANCE,
        GAP,
        summed("driving_s", "driving", ColumnKind::Duration),
        summed("stopped_s", "stopped", ColumnKind::Duration),
        TOP_SPEED,
        plain("first_departure", "first departure", ColumnKind::Time),
        plain("last_arrival", "last arrival", ColumnKind::Time),
        MILEAGE,
        PARTIAL,
        UNLOGGED,
    ]
}

/// One vehicle's totals for one day or month.
#[derive(Default)]
struct Sums {
    trips: u32,
    distance_m: f64,
    gap_m: f64,
    unlogged_m: f64,
    driving_s: f64,
    stopped_s: f64,
    max_speed_mps: Option<f64>,
    first_departure: Option<Timestamp>,
    last_arrival: Option<Timestamp>,
}

impl Sums {
    /// Trips must be added in order of time.
    fn add_trip(&mut self, trip: &StoredRow, unlogged_m: f64) -> Result<()> {
        let period = trip.period()?;
        self.trips += 1;
        self.distance_m += trip.number(DISTANCE.key)?;
        self.gap_m += trip.number(GAP.key)?;
        self.unlogged_m += unlogged_m;
        self.driving_s += period.whole_seconds_within(Period::ALWAYS);
        if let Some(speed_mps) = trip.optional(TOP_SPEED.key, StoredRow::number)? {
            self.max_speed_mps =
                Some(self.max_speed_mps.map_or(speed_mps, |max| max.max(speed_mps)));
        }
        self.first_departure.get_or_insert(period.from);
        self.last_arrival = Some(period.to);
        Ok(())
    }
}

/// The sums by vehicle and date. For the report `months`, the date is the first of the month.
fn sums_by_date(
    reader: &dyn LayerReader,
    query: &ReportQuery,
) -> Result<BTreeMap<(Vehicle, NaiveDate), Sums>> {
    let time_zone = &query.time_zone;
    let row_date = |date: NaiveDate| match query.subject {
        Subject::Months => date.with_day(1).unwrap_or(date),
        _ => date,
    };
    let mut sums: BTreeMap<_, Sums> = BTreeMap::new();
    query.each_trip(reader, |trip, unlogged_m| {
        let date = row_date(trip.period()?.from.date_in(*time_zone));
        sums.entry((trip.vehicle()?, date)).or_default().add_trip(trip, unlogged_m)?;
        query.check_row_count(sums.len())
    })?;
    query.each_row(reader, Layer::Stops, |stop| {
        let vehicle = stop.vehicle()?;
        let whole_stop = stop.period()?;
        let Some(period) = whole_stop.overlap(query.period) else { return Ok(()) };
        let first_day = period.from.date_in(*time_zone);
        let last_day = period.to.date_in(*time_zone);
        for day in first_day.iter_days().take_while(|day| *day <= last_day) {
            let row = sums.entry((vehicle.clone(), row_date(day))).or_default();
            if let Some(wanted) = query.period.overlap(Period::day(day, time_zone)) {
                row.stopped_s += whole_stop.whole_seconds_within(wanted);
            }
        }
        query.check_row_count(sums.len())
    })?;
    Ok(sums)
}

pub(super) fn rows(reader: &dyn LayerReader, query: &ReportQuery) -> Result<Vec<Vec<ReportCell>>> {
    let time_zone = &query.time_zone;
    let mut rows = Vec::new();
    for ((vehicle, date), sums) in sums_by_date(reader, query)? {
        let (date_cell, period) = match query.subject {
            Subject::Months => (ReportCell::Month(date), Period::month(date, time_zone)),
            _ => (ReportCell::Day(date), Period::day(date, time_zone)),
        };
        // A row is partial if the query has cut off part of its day or month, or if rows of that
        // time have been pruned or erased.
        let pruned_before = reader.pruned_before(&vehicle)?;
        let erasures = reader.erased(vehicle.as_str())?;
        let is_partial = query.period.overlap(period) != Some(period)
            || pruned_before.is_some_and(|time| time > period.from)
            || erasures.overlaps(Some(period.from), Some(period.to));
        rows.push(vec![
            ReportCell::Text(vehicle.to_string()),
            date_cell,
            ReportCell::Number(sums.trips.into()),
            ReportCell::metres(sums.distance_m),
            ReportCell::metres(sums.gap_m),
            ReportCell::Number(sums.driving_s),
            ReportCell::Number(sums.stopped_s),
            ReportCell::number(sums.max_speed_mps),
            ReportCell::time(sums.first_departure),
            ReportCell::time(sums.last_arrival),
            ReportCell::metres(sums.distance_m + sums.gap_m),
            ReportCell::flag(is_partial),
            ReportCell::metres(sums.unlogged_m),
        ]);
    }
    Ok(rows)
}
