//! The reports `trips`, `stops` and `events`, which have a row for each feature of their layer.

use geo::{Coord, Geometry};

use super::query::ReportQuery;
use super::table::{
    DISTANCE, GAP, Heading, LAT, LON, MILEAGE, ReportCell, TOP_SPEED, Unit, VEHICLE, ZONE, plain,
    summed,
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

/// A trip's measured distance, plus the straight distance across its gaps, which are losses of
/// signal.
pub(super) fn mileage_m(trip: &Feature) -> f64 {
    trip.real("distance_m").unwrap_or(0.0) + trip.real("gap_m").unwrap_or(0.0)
}

/// The rows of the report `stops` or `events`.
pub(super) fn rows(
    store: &Store,
    query: &ReportQuery,
    headings: &[Heading],
) -> Result<Vec<Vec<ReportCell>>> {
    let mut rows = Vec::new();
    store.layers().scan(query.subject.layer(), &query.filter, &mut |feature: &Feature| {
        let is_of_kind = query.kind.is_none_or(|kind| feature.text("kind") == Some(kind.as_str()));
        if is_of_kind && query.wants_zone(feature.text("zone")) {
            rows.push(headings.iter().map(|&heading| cell(feature, heading)).collect());
        }
        Ok(())
    })?;
    Ok(rows)
}

/// The rows of the report `trips`. A trip is in a zone if it starts or ends there. The running
/// total starts again with each vehicle.
pub(super) fn trips(store: &Store, query: &ReportQuery) -> Result<Vec<Vec<ReportCell>>> {
    let mut rows = Vec::new();
    let mut current_vehicle = ReportCell::Empty;
    let mut running_total_m = 0.0;
    store.layers().scan(Layer::Trips, &query.filter, &mut |trip: &Feature| {
        if !query.wants_zone(trip.text(FROM.key)) && !query.wants_zone(trip.text(TO.key)) {
            return Ok(());
        }
        let vehicle = cell(trip, VEHICLE);
        if vehicle != current_vehicle {
            current_vehicle = vehicle;
            running_total_m = 0.0;
        }
        running_total_m += mileage_m(trip);
        let row = TRIPS.iter().map(|&heading| match heading {
            RUNNING_TOTAL => ReportCell::metres(running_total_m),
            _ => cell(trip, heading),
        });
        rows.push(row.collect());
        Ok(())
    })?;
    Ok(rows)
}

/// A position as `52.10000N 5.20000E`. It has letters and no signs, because a spreadsheet would
/// read text with a leading minus as a formula.
fn coordinates(place: &Coord) -> String {
    let north = if place.y < 0.0 { 'S' } else { 'N' };
    let east = if place.x < 0.0 { 'W' } else { 'E' };
    format!("{:.5}{north} {:.5}{east}", place.y.abs(), place.x.abs())
}

/// The feature's value for `heading`. Where the end of a trip has no name, its coordinates stand
/// in.
pub(super) fn cell(feature: &Feature, heading: Heading) -> ReportCell {
    match (heading.unit, &feature.geometry) {
        (Unit::Text, Some(Geometry::LineString(line))) if heading == FROM || heading == TO => {
            let end = if heading == FROM { line.0.first() } else { line.0.last() };
            ReportCell::text(feature.text(heading.key).map(str::to_owned).or(end.map(coordinates)))
        }
        (Unit::Text, _) => ReportCell::text(feature.text(heading.key)),
        (Unit::Time, _) => ReportCell::time(feature.time(heading.key)),
        (Unit::Degrees, Some(Geometry::Point(point))) => {
            ReportCell::Number(if heading == LAT { point.y() } else { point.x() })
        }
        _ if heading == MILEAGE => ReportCell::metres(mileage_m(feature)),
        _ => ReportCell::number(feature.real(heading.key)),
    }
}
