//! A row for each vehicle, as of its last fix.

use geo::Geometry;

use super::Question;
use super::lists::{cell, mileage_m};
use super::sheet::{Cell, Heading, LAT, LON, Unit, VEHICLE, ZONE, plain, summed};
use crate::error::Result;
use crate::fleet::{Rules, Thresholds};
use crate::layer::{Feature, Layer};
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::store::{Filter, Store};

const SPEED: Heading = plain("speed_mps", "km/h", Unit::Mps);

pub(super) const HEADINGS: &[Heading] = &[
    VEHICLE,
    plain("state", "state", Unit::Text),
    plain("since", "since", Unit::Time),
    ZONE,
    summed("today_m", "km today", Unit::Metres),
    plain("last_time", "last fix", Unit::Time),
    SPEED,
    LAT,
    LON,
];

/// Whether the vehicle is moving at `last_time`, and since when it moves or stands.
fn state(
    store: &Store,
    vehicle: &Vehicle,
    last_time: Timestamp,
) -> Result<(bool, Option<Timestamp>)> {
    let (trip, stop) = (store.latest(Layer::Trips, vehicle)?, store.latest(Layer::Stops, vehicle)?);
    Ok(match (trip, stop) {
        (Some(trip), stop) if stop.is_none_or(|stop| stop.from < trip.from) => {
            // A halt that is not yet long enough for a stop is more than a red light after this.
            let is_moving = last_time.seconds_since(trip.to) < 120.0;
            (is_moving, Some(if is_moving { trip.from } else { trip.to }))
        }
        (_, Some(stop)) => (false, Some(stop.from)),
        _ => (false, store.time_span(vehicle)?.map(|span| span.from)),
    })
}

pub(super) fn rows(store: &Store, question: &Question) -> Result<Vec<Vec<Cell>>> {
    let (rules, mut rows) = (Rules::new(Thresholds::default(), store.zones()?), Vec::new());
    let today = Period::day(question.now.date_in(question.time_zone), &question.time_zone);
    let filter = Filter { vehicle: question.filter.vehicle.clone(), ..Filter::default() };
    store.scan(Layer::Vehicles, &filter, &mut |feature: &Feature| {
        let vehicle = feature.text("name").and_then(|name| name.parse::<Vehicle>().ok());
        let (Some(vehicle), Some(last_time), Some(Geometry::Point(point))) =
            (vehicle, feature.time("last_time"), &feature.geometry)
        else {
            return Ok(());
        };
        let zones = Vec::from_iter(
            Position::new(point.y(), point.x()).into_iter().flat_map(|at| rules.zones_at(at)),
        );
        if !question.wants_zone(None) && !zones.iter().any(|zone| question.wants_zone(Some(zone))) {
            return Ok(());
        }
        let (is_moving, since) = state(store, &vehicle, last_time)?;
        let mut today_m = 0.0;
        let trips =
            Filter { vehicle: Some(vehicle.clone()), period: today, by_start: true, area: None };
        store.scan(Layer::Trips, &trips, &mut |trip: &Feature| {
            today_m += mileage_m(trip);
            Ok(())
        })?;
        rows.push(vec![
            Cell::Text(vehicle.to_string()),
            Cell::Text(if is_moving { "moving" } else { "parked" }.into()),
            Cell::time(since),
            Cell::text(zones.first().copied()),
            Cell::metres(today_m),
            Cell::Time(last_time),
            cell(feature, SPEED),
            cell(feature, LAT),
            cell(feature, LON),
        ]);
        Ok(())
    })?;
    Ok(rows)
}
