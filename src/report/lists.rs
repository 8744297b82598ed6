//! The reports `trips`, `stops` and `events`, which have a row for each row of their layer.

use std::collections::BTreeSet;

use super::columns::{
    ADDRESS, ColumnKind, DISTANCE, END, FROM, FROM_ADDRESS, GAP, Heading, LAT, LON, MILEAGE,
    ONGOING, PARTIAL, ROUTED, SILENT, SPEED, START, TO_ADDRESS, TOP_SPEED, UNLOGGED, VEHICLE, ZONE,
    plain, summed,
};
use super::query::ReportQuery;
use super::silence::silent_vehicles;
use super::stored_row::StoredRow;
use super::table::ReportCell;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Position, Vehicle};
use crate::read::LayerReader;

const TIME: Heading = plain("time", "time", ColumnKind::Time);
const DURATION: Heading = summed("duration_s", "duration", ColumnKind::Duration);
const TO: Heading = plain("to_place", "to", ColumnKind::Text);
const RUNNING_TOTAL: Heading = plain("running_total_m", "running {unit}", ColumnKind::Distance);

pub(super) const TRIPS: &[Heading] = &[
    VEHICLE,
    START,
    END,
    DURATION,
    DISTANCE,
    GAP,
    TOP_SPEED,
    plain("mean_speed_mps", "mean {unit}", ColumnKind::Speed),
    ONGOING,
    MILEAGE,
    FROM,
    TO,
    RUNNING_TOTAL,
    UNLOGGED,
    SILENT,
    ROUTED,
    FROM_ADDRESS,
    TO_ADDRESS,
];
pub(super) const STOPS: &[Heading] =
    &[VEHICLE, START, END, DURATION, ZONE, LAT, LON, ONGOING, SILENT, PARTIAL, ADDRESS];
pub(super) const EVENTS: &[Heading] = &[
    VEHICLE,
    TIME,
    plain("kind", "kind", ColumnKind::Text),
    ZONE,
    END,
    SPEED,
    plain("speed_limit_kmh", "limit", ColumnKind::SpeedLimit),
    LAT,
    LON,
];

/// The rows of the report `trips`. A trip is in a zone if it starts or ends there. The running
/// total starts again with each vehicle.
pub(super) fn trips(reader: &dyn LayerReader, query: &ReportQuery) -> Result<Vec<Vec<ReportCell>>> {
    let mut rows = Vec::new();
    let mut current_vehicle = None;
    let mut running_total_m = 0.0;
    let silent = silent_vehicles(reader, query)?;
    query.each_trip(reader, |trip, unlogged_m| {
        let from = trip.optional(FROM.key, StoredRow::text)?;
        let to = trip.optional(TO.key, StoredRow::text)?;
        if !query.wants_zone(from) && !query.wants_zone(to) {
            return Ok(());
        }
        let vehicle = Some(trip.vehicle()?);
        if vehicle != current_vehicle {
            current_vehicle = vehicle;
            running_total_m = 0.0;
        }
        let mileage_m = trip.mileage_m()?;
        running_total_m += mileage_m;
        let ends = trip.line_ends()?;
        let cells = TRIPS.iter().map(|&heading| match heading {
            MILEAGE => Ok(ReportCell::metres(mileage_m)),
            FROM => {
                Ok(place(from.or(trip.optional(FROM_ADDRESS.key, StoredRow::text)?), ends.first))
            }
            TO => Ok(place(to.or(trip.optional(TO_ADDRESS.key, StoredRow::text)?), ends.last)),
            RUNNING_TOTAL => Ok(ReportCell::metres(running_total_m)),
            UNLOGGED => Ok(ReportCell::Number(unlogged_m)),
            SILENT => silent_cell(&silent, trip),
            _ => stored_cell(trip, heading),
        });
        rows.push(cells.collect::<Result<_>>()?);
        query.check_row_count(rows.len())
    })?;
    Ok(rows)
}

/// The rows of the report `stops`. A stop that reaches out of the period has its true start and
/// end, but only the duration that lies within the period, and is marked as partial.
pub(super) fn stops(reader: &dyn LayerReader, query: &ReportQuery) -> Result<Vec<Vec<ReportCell>>> {
    let mut rows = Vec::new();
    let silent = silent_vehicles(reader, query)?;
    query.each_row(reader, Layer::Stops, |stop| {
        let period = stop.period()?;
        let within_ms = period.ms_within(query.period);
        let is_partial = within_ms < period.length_ms();
        let only_touches_period = within_ms == 0 && !query.period.contains(period.from);
        if only_touches_period || !query.wants_zone(stop.optional(ZONE.key, StoredRow::text)?) {
            return Ok(());
        }
        let cells = STOPS.iter().map(|&heading| match heading {
            DURATION => Ok(ReportCell::Number(within_ms as f64 / 1000.0)),
            SILENT => silent_cell(&silent, stop),
            PARTIAL => Ok(ReportCell::flag(is_partial)),
            _ => stored_cell(stop, heading),
        });
        rows.push(cells.collect::<Result<_>>()?);
        query.check_row_count(rows.len())
    })?;
    Ok(rows)
}

/// The rows of the report `events`.
pub(super) fn events(
    reader: &dyn LayerReader,
    query: &ReportQuery,
) -> Result<Vec<Vec<ReportCell>>> {
    let mut rows = Vec::new();
    query.each_row(reader, Layer::Events, |event| {
        let kind = event.event_kind()?;
        let is_of_kind = query.kind.is_none_or(|wanted| wanted == kind);
        if is_of_kind && query.wants_zone(event.optional(ZONE.key, StoredRow::text)?) {
            let cells = EVENTS.iter().map(|&heading| stored_cell(event, heading));
            rows.push(cells.collect::<Result<_>>()?);
        }
        query.check_row_count(rows.len())
    })?;
    Ok(rows)
}

/// Whether the trip or stop is ongoing only because its vehicle has fallen silent.
fn silent_cell(silent: &BTreeSet<Vehicle>, row: &StoredRow) -> Result<ReportCell> {
    let is_ongoing = row.number(ONGOING.key)? != 0.0;
    Ok(ReportCell::flag(is_ongoing && silent.contains(&row.vehicle()?)))
}

/// The end of a trip by its name or address, or else as `52.10000N 5.20000E`. That has letters and
/// no signs, because a spreadsheet would read text with a leading minus as a formula.
fn place(name: Option<&str>, position: Position) -> ReportCell {
    let coordinates = || {
        let north = if position.lat() < 0.0 { 'S' } else { 'N' };
        let east = if position.lon() < 0.0 { 'W' } else { 'E' };
        format!("{:.5}{north} {:.5}{east}", position.lat().abs(), position.lon().abs())
    };
    ReportCell::Text(name.map_or_else(coordinates, str::to_owned))
}

/// The row's own value for `heading`.
fn stored_cell(row: &StoredRow, heading: Heading) -> Result<ReportCell> {
    let key = heading.key;
    Ok(match (heading, heading.kind) {
        (VEHICLE, _) => ReportCell::Text(row.vehicle()?.to_string()),
        (LAT, _) => ReportCell::Number(row.position()?.lat()),
        (LON, _) => ReportCell::Number(row.position()?.lon()),
        (START | TIME, _) => ReportCell::Time(row.time(key)?),
        (DURATION, _) => ReportCell::Number(row.number(key)?),
        (_, ColumnKind::Text) => ReportCell::text(row.optional(key, StoredRow::text)?),
        (_, ColumnKind::Time) => ReportCell::time(row.optional(key, StoredRow::time)?),
        _ => ReportCell::number(row.optional(key, StoredRow::number)?),
    })
}
