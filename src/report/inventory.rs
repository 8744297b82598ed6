//! The listings of the commands `vehicles` and `zones`: what the database holds.

use geo::{Centroid, ChamberlainDuquetteArea};

use super::table::{LAT, LON, Report, ReportCell, Unit, VEHICLE, ZONE, plain, summed};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Tz, rounded};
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
        let mut headings = vec![
            VEHICLE,
            plain("first_time", "first fix", Unit::Time),
            plain("last_time", "last fix", Unit::Time),
        ];
        headings
            .extend(counted_layers.map(|layer| summed(layer.name(), layer.name(), Unit::Number)));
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
        Ok(Self { name: "vehicles".into(), headings, rows, time_zone })
    }

    /// Each zone's speed limit, area and centre, sorted by name.
    pub fn of_zones(store: &Store) -> Result<Self> {
        let limit = plain("speed_limit_kmh", "limit km/h", Unit::Number);
        let headings = vec![ZONE, limit, plain("area_m2", "square metres", Unit::Number), LAT, LON];
        let mut zones = store.records().zones()?;
        zones.sort_by_key(|zone| zone.name.to_lowercase());
        let rows = zones.into_iter().map(|zone| {
            let centre = zone.area.centroid();
            vec![
                ReportCell::Text(zone.name),
                ReportCell::number(zone.speed_limit_kmh),
                ReportCell::Number(zone.area.chamberlain_duquette_unsigned_area().round()),
                ReportCell::number(centre.map(|centre| rounded(centre.y(), DEGREE_DECIMALS))),
                ReportCell::number(centre.map(|centre| rounded(centre.x(), DEGREE_DECIMALS))),
            ]
        });
        // No column holds a time, so the time zone does not matter.
        Ok(Self { name: "zones".into(), headings, rows: rows.collect(), time_zone: Tz::UTC })
    }
}
