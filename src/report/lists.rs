//! A row for each trip, stop or event.

use geo::{Coord, Geometry};

use super::Question;
use super::sheet::{
    Cell, DISTANCE, GAP, Heading, LAT, LON, MILEAGE, TOP_SPEED, Unit, VEHICLE, ZONE, plain, summed,
};
use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::store::Store;

const START: Heading = plain("start_time", "start", Unit::Time);
const END: Heading = plain("end_time", "end", Unit::Time);
const DURATION: Heading = summed("duration_s", "duration", Unit::Seconds);
const ONGOING: Heading = plain("ongoing", "ongoing", Unit::Flag);
const FROM: Heading = plain("from_place", "from", Unit::Text);
const TO: Heading = plain("to_place", "to", Unit::Text);
const RUNNING_TOTAL: Heading = plain("running_total_m", "running km", Unit::Metres);

pub(super) const TRIPS: &[Heading] = &[
    VEHICLE,
    START,
    END,
    DURATION,
    DISTANCE,
    GAP,
    TOP_SPEED,
    plain("mean_speed_mps", "mean km/h", Unit::Mps),
    ONGOING,
    MILEAGE,
    FROM,
    TO,
    RUNNING_TOTAL,
];
pub(super) const STOPS: &[Heading] = &[VEHICLE, START, END, DURATION, ZONE, LAT, LON, ONGOING];
pub(super) const EVENTS: &[Heading] = &[
    VEHICLE,
    plain("time", "time", Unit::Time),
    plain("kind", "kind", Unit::Text),
    ZONE,
    END,
    plain("speed_mps", "km/h", Unit::Mps),
    plain("speed_limit_kmh", "limit", Unit::Number),
    LAT,
    LON,
];

pub(super) fn mileage_m(trip: &Feature) -> f64 {
    ["distance_m", "gap_m"].iter().filter_map(|part| trip.real(part)).sum()
}

pub(super) fn rows(
    store: &Store,
    question: &Question,
    headings: &[Heading],
) -> Result<Vec<Vec<Cell>>> {
    let mut rows = Vec::new();
    store.scan(question.subject.layer(), &question.filter, &mut |feature: &Feature| {
        let is_of_kind =
            question.kind.is_none_or(|kind| feature.text("kind") == Some(kind.as_str()));
        if is_of_kind && question.wants_zone(feature.text("zone")) {
            rows.push(headings.iter().map(|&heading| cell(feature, heading)).collect());
        }
        Ok(())
    })?;
    Ok(rows)
}

/// The running total starts anew with each vehicle.
pub(super) fn trips(store: &Store, question: &Question) -> Result<Vec<Vec<Cell>>> {
    let (mut rows, mut running) = (Vec::new(), (Cell::Empty, 0.0));
    store.scan(Layer::Trips, &question.filter, &mut |trip: &Feature| {
        if [FROM, TO].iter().any(|end| question.wants_zone(trip.text(end.key))) {
            let vehicle = cell(trip, VEHICLE);
            let total_m = mileage_m(trip) + if running.0 == vehicle { running.1 } else { 0.0 };
            running = (vehicle, total_m);
            let cell = |&heading| {
                if heading == RUNNING_TOTAL { Cell::metres(total_m) } else { cell(trip, heading) }
            };
            rows.push(TRIPS.iter().map(cell).collect());
        }
        Ok(())
    })?;
    Ok(rows)
}

/// With letters for signs, since a spreadsheet would take a leading minus for a formula.
fn coordinates(place: &Coord) -> String {
    let (north, east) =
        (if place.y < 0.0 { 'S' } else { 'N' }, if place.x < 0.0 { 'W' } else { 'E' });
    format!("{:.5}{north} {:.5}{east}", place.y.abs(), place.x.abs())
}

pub(super) fn cell(feature: &Feature, heading: Heading) -> Cell {
    match (heading.unit, &feature.geometry) {
        (Unit::Text, Some(Geometry::LineString(line))) if heading == FROM || heading == TO => {
            let end = if heading == FROM { line.0.first() } else { line.0.last() };
            Cell::text(feature.text(heading.key).map(str::to_owned).or(end.map(coordinates)))
        }
        (Unit::Text, _) => Cell::text(feature.text(heading.key)),
        (Unit::Time, _) => Cell::time(feature.time(heading.key)),
        (Unit::Degrees, Some(Geometry::Point(point))) => {
            Cell::Number(if heading == LAT { point.y() } else { point.x() })
        }
        _ if heading == MILEAGE => Cell::metres(mileage_m(feature)),
        _ => Cell::number(feature.real(heading.key)),
    }
}
