//! The listings of the commands `vehicles` and `zones`: what the database holds.

use geo::{Centroid, ChamberlainDuquetteArea};

use super::columns::{ColumnKind, LAST_FIX, LAT, LON, VEHICLE, ZONE, plain, summed};
use super::table::{Report, ReportCell};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Tz, Units, rounded};
use crate::store::Store;

/// Six decimals of a degree are about 0.1 m.
const DEGREE_DECIMALS: i32 = 6;

impl Report {
    /// Each vehicle's first and last fix, and its number of rows in the main layers.
    pub fn of_vehicles(store: &Store, time_zone: Tz) -> Result<Self> {
        let counted_layers = [
            Layer::Fixes,
            Layer::Conflicts,
            Layer::Trips,
            Layer::Traces,
            Layer::Waypoints,
            Layer::Routes,
        ];
        let mut headings =
            vec![VEHICLE, plain("first_time", "first fix", ColumnKind::Time), LAST_FIX];
        headings.extend(
            counted_layers.map(|layer| summed(layer.name(), layer.name(), ColumnKind::Number)),
        );
        let mut rows = Vec::new();
        for vehicle in store.layers().vehicles()? {
            let span = store.records().time_span(&vehicle)?;
            let first = span.map(|span| span.from);
            let last = span.map(|span| span.to);
            let mut row = vec![
                ReportCell::Text(vehicle.to_string()),
                ReportCell::time(first),
                ReportCell::time(last),
            ];
            for layer in counted_layers {
                row.push(ReportCell::Number(store.records().count_rows(layer, &vehicle)?));
            }
            rows.push(row);
        }
        Ok(Self { time_zone, ..Self::new("vehicles", headings, rows) })
    }

    /// Each zone's speed limit, area and centre.
    pub fn of_zones(store: &Store, units: Units) -> Result<Self> {
        let limit = plain("speed_limit_kmh", "limit {unit}", ColumnKind::SpeedLimit);
        let headings = vec![ZONE, limit, plain("area_m2", "{unit}", ColumnKind::Area), LAT, LON];
        let rows = store.records().zones()?.into_iter().map(|zone| {
            let centre = zone.area.centroid();
            vec![
                ReportCell::Text(zone.name),
                ReportCell::number(zone.speed_limit_kmh),
                ReportCell::Number(zone.area.chamberlain_duquette_unsigned_area().round()),
                ReportCell::number(centre.map(|centre| rounded(centre.y(), DEGREE_DECIMALS))),
                ReportCell::number(centre.map(|centre| rounded(centre.x(), DEGREE_DECIMALS))),
            ]
        });
        Ok(Self { units, ..Self::new("zones", headings, rows.collect()) })
    }
}
