//! A row for each vehicle and day. A trip counts on the day on which it starts; the time of a
//! stop is shared among the days that it covers.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use chrono_tz::Tz;

use super::{Cell, Column, DISTANCE, GAP, MILEAGE, TOP_SPEED, Unit, VEHICLE};
use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::{Period, Timestamp, rounded};
use crate::store::{Filter, Store};

pub(super) const COLUMNS: &[Column] = &[
    VEHICLE,
    ("date", "date", Unit::Text),
    ("trips", "trips", Unit::Number),
    DISTANCE,
    GAP,
    ("driving_s", "driving", Unit::Seconds),
    ("stopped_s", "stopped", Unit::Seconds),
    TOP_SPEED,
    ("first_departure", "first departure", Unit::Time),
    ("last_arrival", "last arrival", Unit::Time),
    MILEAGE,
];

#[derive(Default)]
struct Day {
    trips: u32,
    distance_m: f64,
    gap_m: f64,
    driving_s: f64,
    stopped_s: f64,
    max_speed_mps: Option<f64>,
    first: Option<Timestamp>,
    last: Option<Timestamp>,
}

fn owner_and_period(feature: &Feature) -> Option<(String, Period)> {
    Some((
        feature.text("vehicle")?.into(),
        Period { from: feature.time("start_time")?, to: feature.time("end_time")? },
    ))
}

pub(super) fn rows(store: &Store, filter: &Filter, zone: Tz) -> Result<Vec<Vec<Cell>>> {
    let mut days: BTreeMap<(String, NaiveDate), Day> = BTreeMap::new();
    store.scan(
        Layer::Trips,
        &Filter { by_start: true, ..filter.clone() },
        &mut |trip: &Feature| {
            let Some((vehicle, period)) = owner_and_period(trip) else { return Ok(()) };
            let day = days.entry((vehicle, period.from.date_in(zone))).or_default();
            day.trips += 1;
            day.distance_m += trip.real("distance_m").unwrap_or(0.0);
            day.gap_m += trip.real("gap_m").unwrap_or(0.0);
            day.driving_s += period.to.seconds_since(period.from);
            day.max_speed_mps =
                day.max_speed_mps.into_iter().chain(trip.real("max_speed_mps")).reduce(f64::max);
            (day.first, day.last) = (day.first.or(Some(period.from)), Some(period.to));
            Ok(())
        },
    )?;
    store.scan(Layer::Stops, filter, &mut |stop: &Feature| {
        let Some((vehicle, whole)) = owner_and_period(stop) else { return Ok(()) };
        let Some(period) = whole.overlap(filter.period) else { return Ok(()) };
        for date in period
            .from
            .date_in(zone)
            .iter_days()
            .take_while(|date| *date <= period.to.date_in(zone))
        {
            let share_s = period
                .overlap(Period::day(date, &zone))
                .map_or(0.0, |share| share.to.seconds_since(share.from));
            days.entry((vehicle.clone(), date)).or_default().stopped_s += share_s;
        }
        Ok(())
    })?;

    let row = |((vehicle, date), day): ((String, NaiveDate), Day)| {
        vec![
            Cell::Text(vehicle),
            Cell::Text(date.to_string()),
            Cell::Number(day.trips.into()),
            Cell::Number(rounded(day.distance_m, 1)),
            Cell::Number(rounded(day.gap_m, 1)),
            Cell::Number(day.driving_s.round()),
            Cell::Number(day.stopped_s.round()),
            day.max_speed_mps.map_or(Cell::Empty, Cell::Number),
            day.first.map_or(Cell::Empty, Cell::Time),
            day.last.map_or(Cell::Empty, Cell::Time),
            Cell::Number(rounded(day.distance_m + day.gap_m, 1)),
        ]
    };
    Ok(days.into_iter().map(row).collect())
}
