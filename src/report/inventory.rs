//! What the file holds of each vehicle, and which zones it has.

use geo::{Centroid, ChamberlainDuquetteArea};

use super::Report;
use super::sheet::{Cell, LAT, LON, Unit, VEHICLE, ZONE, plain, summed};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Tz, rounded};
use crate::store::Store;

impl Report {
    pub fn of_vehicles(store: &Store, time_zone: Tz) -> Result<Self> {
        let counted = [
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
        headings.extend(counted.map(|layer| summed(layer.name(), layer.name(), Unit::Number)));
        let mut rows = Vec::new();
        for vehicle in store.vehicles()? {
            let (first, last) = store.time_span(&vehicle)?.map(|span| (span.from, span.to)).unzip();
            let mut row =
                vec![Cell::Text(vehicle.to_string()), Cell::time(first), Cell::time(last)];
            for layer in counted {
                row.push(Cell::Number(store.count_of(layer, &vehicle)?));
            }
            rows.push(row);
        }
        Ok(Self { name: "vehicles".into(), headings, rows, time_zone })
    }

    pub fn of_zones(store: &Store) -> Result<Self> {
        let limit = plain("speed_limit_kmh", "limit km/h", Unit::Number);
        let headings = vec![ZONE, limit, plain("area_m2", "square metres", Unit::Number), LAT, LON];
        let mut zones = store.zones()?;
        zones.sort_by_key(|zone| zone.name.to_lowercase());
        let rows = zones.into_iter().map(|zone| {
            let centre = zone.area.centroid();
            vec![
                Cell::Text(zone.name),
                Cell::number(zone.speed_limit_kmh),
                Cell::Number(zone.area.chamberlain_duquette_unsigned_area().round()),
                Cell::number(centre.map(|centre| rounded(centre.y(), 6))),
                Cell::number(centre.map(|centre| rounded(centre.x(), 6))),
            ]
        });
        Ok(Self { name: "zones".into(), headings, rows: rows.collect(), time_zone: Tz::UTC })
    }
}
