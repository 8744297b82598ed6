//! What a dry run shows of a file: its first rows, and each vehicle's period and mileage. The field
//! names are keys in the JSON of `import --dry-run`.

use serde::Serialize;

use crate::error::Result;
use crate::format::{Chunk, Item};
use crate::layer::{Feature, Layer};
use crate::model::{Fix, Position, Timestamp, Vehicle, rounded};
use crate::store::{Filter, Store};

/// So many rows of a file are shown.
const SHOWN_ROWS: usize = 3;

/// A fix, a waypoint, or where a route, a trace or a zone begins, as it was read.
#[derive(Debug, Default, Serialize)]
pub(crate) struct PreviewRow {
    /// The vehicle of a fix, and the name of anything else.
    pub label: String,
    pub time: Option<Timestamp>,
    pub lat: f64,
    pub lon: f64,
    pub altitude_m: Option<f64>,
    pub speed_mps: Option<f64>,
}

impl PreviewRow {
    fn at(label: &str, position: Position) -> Self {
        Self {
            label: label.to_owned(),
            lat: position.lat(),
            lon: position.lon(),
            ..Self::default()
        }
    }

    fn of_fix(vehicle: &Vehicle, fix: &Fix) -> Self {
        let Fix { time, position, altitude_m, speed_mps, .. } = *fix;
        Self { time: Some(time), altitude_m, speed_mps, ..Self::at(vehicle.as_str(), position) }
    }

    fn of_item(item: &Item) -> Option<Self> {
        Some(match item {
            Item::Waypoint(point) => Self {
                time: point.time,
                altitude_m: point.altitude_m,
                ..Self::at(&point.name, point.position)
            },
            Item::Route(route) => Self::at(&route.name, route.points.first()?.position),
            Item::Trace(trace) => {
                let first = trace.points.first()?;
                let row = Self::at(&trace.name, first.position);
                Self {
                    time: first.time,
                    altitude_m: first.altitude_m,
                    speed_mps: first.speed_mps,
                    ..row
                }
            }
            Item::Zone(zone) => {
                let corner = zone.area.iter().next()?.exterior().coords().next()?;
                Self::at(&zone.name, Position::new(corner.y, corner.x)?)
            }
        })
    }
}

/// Fills `rows` from `chunk`, until there are enough to show. `default_vehicle` is that of the
/// fixes for which the file names none.
pub(super) fn add_first_rows(rows: &mut Vec<PreviewRow>, chunk: &Chunk, default_vehicle: &Vehicle) {
    let wanted = SHOWN_ROWS.saturating_sub(rows.len());
    match chunk {
        Chunk::Fixes(vehicle, _, fixes) => {
            let vehicle = vehicle.as_ref().unwrap_or(default_vehicle);
            rows.extend(fixes.iter().take(wanted).map(|fix| PreviewRow::of_fix(vehicle, fix)));
        }
        Chunk::Items(items) => {
            rows.extend(items.iter().filter_map(|(_, item)| PreviewRow::of_item(item)).take(wanted))
        }
    }
}

/// What one vehicle has driven.
#[derive(Debug, Serialize)]
pub(crate) struct VehiclePreview {
    pub vehicle: Vehicle,
    pub first_time: Timestamp,
    pub last_time: Timestamp,
    pub trips: u64,
    /// The mileage: the trips' recorded distance (`distance_m`) and the distance across their gaps
    /// (`gap_m`) together.
    pub mileage_m: f64,
}

/// Each vehicle that has fixes in `store`, whose trips must be up to date.
pub(crate) fn vehicles_in(store: &Store) -> Result<Vec<VehiclePreview>> {
    let mut all = Vec::new();
    for vehicle in store.layers().vehicles()? {
        let Some(period) = store.records().time_span(&vehicle)? else { continue };
        let mut trips = 0;
        let mut mileage_m = 0.0;
        let filter = Filter { vehicle: Some(vehicle.clone()), ..Filter::default() };
        store.layers().scan(Layer::Trips, &filter, &mut |trip: &Feature| {
            trips += 1;
            mileage_m +=
                ["distance_m", "gap_m"].iter().filter_map(|column| trip.real(column)).sum::<f64>();
            Ok(())
        })?;
        all.push(VehiclePreview {
            vehicle,
            first_time: period.from,
            last_time: period.to,
            trips,
            mileage_m: rounded(mileage_m, 1),
        });
    }
    Ok(all)
}
