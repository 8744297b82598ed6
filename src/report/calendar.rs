//! A row for each vehicle and day, or month. A trip counts where it starts; the time of a stop is
//! shared among the days that it covers.

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDate};

use super::sheet::{
    Cell, DISTANCE, GAP, Heading, MILEAGE, TOP_SPEED, Unit, VEHICLE, plain, summed,
};
use super::{Question, Subject};
use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{Filter, Store};

pub(super) fn headings(question: &Question) -> Vec<Heading> {
    let span = if question.subject == Subject::Months { "month" } else { "date" };
    vec![
        VEHICLE,
        plain(span, span, Unit::Text),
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

#[derive(Default)]
struct Sums {
    trips: u32,
    distance_m: f64,
    gap_m: f64,
    driving_s: f64,
    stopped_s: f64,
    max_speed_mps: Option<f64>,
    first: Option<Timestamp>,
    last: Option<Timestamp>,
}

fn owner_and_period(feature: &Feature) -> Option<(Vehicle, Period)> {
    let period = Period { from: feature.time("start_time")?, to: feature.time("end_time")? };
    Some((feature.text("vehicle")?.parse().ok()?, period))
}

pub(super) fn rows(store: &Store, question: &Question) -> Result<Vec<Vec<Cell>>> {
    let Question { filter, time_zone, .. } = question;
    let is_monthly = question.subject == Subject::Months;
    let row_of = |date: NaiveDate| date.with_day(1).filter(|_| is_monthly).unwrap_or(date);
    let mut all: BTreeMap<(Vehicle, NaiveDate), Sums> = BTreeMap::new();
    store.scan(
        Layer::Trips,
        &Filter { by_start: true, ..filter.clone() },
        &mut |trip: &Feature| {
            let Some((vehicle, period)) = owner_and_period(trip) else { return Ok(()) };
            let sums = all.entry((vehicle, row_of(period.from.date_in(*time_zone)))).or_default();
            sums.trips += 1;
            sums.distance_m += trip.real("distance_m").unwrap_or(0.0);
            sums.gap_m += trip.real("gap_m").unwrap_or(0.0);
            sums.driving_s += period.to.seconds_since(period.from);
            sums.max_speed_mps =
                sums.max_speed_mps.into_iter().chain(trip.real("max_speed_mps")).reduce(f64::max);
            (sums.first, sums.last) = (sums.first.or(Some(period.from)), Some(period.to));
            Ok(())
        },
    )?;
    store.scan(Layer::Stops, filter, &mut |stop: &Feature| {
        let Some((vehicle, whole)) = owner_and_period(stop) else { return Ok(()) };
        let Some(period) = whole.overlap(filter.period) else { return Ok(()) };
        let [first, last] = [period.from, period.to].map(|time| time.date_in(*time_zone));
        for date in first.iter_days().take_while(|date| *date <= last) {
            let share = period.overlap(Period::day(date, time_zone));
            all.entry((vehicle.clone(), row_of(date))).or_default().stopped_s +=
                share.map_or(0.0, |share| share.to.seconds_since(share.from));
        }
        Ok(())
    })?;

    let row = |((vehicle, date), sums): ((Vehicle, NaiveDate), Sums)| {
        let (span, whole) = match is_monthly {
            true => (Cell::Month(date), Period::month(date, time_zone)),
            false => (Cell::Day(date), Period::day(date, time_zone)),
        };
        let is_partial = filter.period.overlap(whole) != Some(whole)
            || store.horizon(&vehicle)? > Some(whole.from);
        Ok(vec![
            Cell::Text(vehicle.to_string()),
            span,
            Cell::Number(sums.trips.into()),
            Cell::metres(sums.distance_m),
            Cell::metres(sums.gap_m),
            Cell::Number(sums.driving_s.round()),
            Cell::Number(sums.stopped_s.round()),
            Cell::number(sums.max_speed_mps),
            Cell::time(sums.first),
            Cell::time(sums.last),
            Cell::metres(sums.distance_m + sums.gap_m),
            Cell::Number(u8::from(is_partial).into()),
        ])
    };
    all.into_iter().map(row).collect()
}
