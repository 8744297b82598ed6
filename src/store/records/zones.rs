//! The zones (geofences), which users add by a command, draw in QGIS or import.

use std::collections::VecDeque;

use geo::orient::{Direction, Orient};
use geo::{Geometry, MultiPolygon};
use rusqlite::Connection;
use rusqlite::types::ValueRef;
use sha2::{Digest, Sha256};

use super::{RecordWriter, Records};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::Zone;
use crate::store::StoreOutcome;
use crate::store::spatial::geometry;
use crate::store::sql::{Queries, digest};
use crate::store::writer::Values;

/// Every zone. One without a name is called by its id.
const ALL_ZONES: &str = "
    SELECT
        id,
        coalesce(nullif(trim(name), ''), 'zone ' || id) AS name,
        CAST(speed_limit_kmh AS REAL) AS speed_limit_kmh,
        geom
    FROM zones
    ORDER BY id";

/// Every zone with its id. Other programs write this table, so nothing about a row is taken for
/// granted, and one without an area is left out.
pub(in crate::store) fn zones(db: &Connection) -> Result<Vec<(i64, Zone)>> {
    let rows = db.rows(ALL_ZONES, [], |row| {
        let name = row.get_ref("name")?.as_bytes().map(String::from_utf8_lossy).unwrap_or_default();
        let speed_limit_kmh =
            row.get::<_, Option<f64>>("speed_limit_kmh")?.filter(|&limit| limit > 0.0);
        let area = match row.get_ref("geom")? {
            ValueRef::Blob(blob) => geometry::read(blob).and_then(as_area),
            _ => None,
        };
        let id = row.get("id")?;
        Ok(area.map(|area| (id, Zone { name: name.replace('\0', ""), speed_limit_kmh, area })))
    })?;
    Ok(rows.into_iter().flatten().collect())
}

/// A digest that changes whenever a zone does. It is much quicker than parsing the zones.
pub(in crate::store) fn digest_of_zones(db: &Connection) -> Result<String> {
    let sql = "SELECT id || quote(name) || quote(speed_limit_kmh), geom FROM zones ORDER BY id";
    let mut hasher = Sha256::new();
    db.rows(sql, [], |row| {
        for column in 0..row.as_ref().column_count() {
            hasher.update(row.get_ref(column)?.as_bytes().unwrap_or_default());
        }
        Ok(())
    })?;
    Ok(digest(hasher.finalize()))
}

/// The zone's area in a form that can be compared: formats differ in which way round a ring runs.
fn oriented_area(zone: &Zone) -> MultiPolygon {
    zone.area.orient(Direction::Default)
}

/// A stored zone that no zone of a file has been matched with yet.
struct Unmatched {
    id: i64,
    zone: Zone,
    oriented_area: MultiPolygon,
}

impl Unmatched {
    /// Whether this zone has the oriented `area`, and has `name` unless one of the two is unnamed.
    fn is_same(&self, name: &str, area: &MultiPolygon) -> bool {
        self.oriented_area == *area
            && (self.zone.name == name
                || name.is_empty()
                || self.zone.name == format!("zone {}", self.id))
    }
}

fn as_area(geometry: Geometry) -> Option<MultiPolygon> {
    match geometry {
        Geometry::Polygon(polygon) => Some(polygon.into()),
        Geometry::MultiPolygon(area) => Some(area),
        _ => None,
    }
}

impl Records<'_> {
    pub fn zones(&self) -> Result<Vec<Zone>> {
        Ok(self.store.read(zones)?.into_iter().map(|(_, zone)| zone).collect())
    }
}

impl RecordWriter<'_, '_> {
    /// The zones as this transaction sees them.
    pub fn zones(&self) -> Result<Vec<Zone>> {
        Ok(zones(self.db)?.into_iter().map(|(_, zone)| zone).collect())
    }

    /// Stores zones from a file. Each replaces the stored zone with the same area and name, or else
    /// a stored zone with just its name, or else is added. No stored zone is replaced twice, so a
    /// file may have several zones of one name.
    pub fn put_zones(&mut self, given: &[Zone]) -> Result<Vec<StoreOutcome>> {
        let mut unmatched = VecDeque::new();
        for (id, zone) in zones(self.db)? {
            unmatched.push_back(Unmatched { id, oriented_area: oriented_area(&zone), zone });
        }
        let mut changes = Vec::new();
        for zone in given {
            let area = oriented_area(zone);
            let same = unmatched.iter().position(|old| old.is_same(&zone.name, &area));
            let index =
                same.or_else(|| unmatched.iter().position(|old| old.zone.name == zone.name));
            let change = match index.and_then(|index| unmatched.remove(index)) {
                // The stored zone may have been given a name in QGIS since, which it keeps.
                Some(_) if zone.name.is_empty() => StoreOutcome::Known,
                Some(old) if same.is_some() => {
                    self.save_zone(Some(old.id), &Zone { area: old.zone.area, ..zone.clone() })?
                }
                Some(old) => self.save_zone(Some(old.id), zone)?,
                None => self.save_zone(None, zone)?,
            };
            changes.push(change);
        }
        Ok(changes)
    }

    /// Stores one more zone, whatever others have its name.
    pub fn add_zone(&mut self, zone: &Zone) -> Result<()> {
        self.save_zone(None, zone).map(drop)
    }

    /// Deletes every zone of this name, and counts them.
    pub fn remove_zones(&mut self, name: &str) -> Result<usize> {
        let mut removed = 0;
        for (id, zone) in zones(self.db)? {
            if zone.name == name {
                self.writer.delete(Layer::Zones, id)?;
                removed += 1;
            }
        }
        Ok(removed)
    }

    /// Stores zones from another trackbox file. One with the name and the area of a stored zone is
    /// that zone, which gets the lower of their speed limits. Any other is added.
    pub(in crate::store) fn merge_zones(&mut self, given: &[Zone]) -> Result<Vec<StoreOutcome>> {
        let stored = zones(self.db)?;
        let mut changes = Vec::new();
        for zone in given {
            let same = stored.iter().find(|(_, old)| {
                old.name == zone.name && oriented_area(old) == oriented_area(zone)
            });
            let change = match same {
                Some((id, old)) => {
                    let limits = [old.speed_limit_kmh, zone.speed_limit_kmh];
                    let speed_limit_kmh = limits.into_iter().flatten().reduce(f64::min);
                    self.save_zone(Some(*id), &Zone { speed_limit_kmh, ..old.clone() })?
                }
                None => self.save_zone(None, zone)?,
            };
            changes.push(change);
        }
        Ok(changes)
    }

    /// Updates the zone `id`, or inserts a new one.
    fn save_zone(&mut self, id: Option<i64>, zone: &Zone) -> Result<StoreOutcome> {
        let geom = geometry::blob(zone.area.clone());
        let values: Values =
            &[("name", &zone.name), ("speed_limit_kmh", &zone.speed_limit_kmh), ("geom", &geom)];
        match id {
            Some(id) => self.writer.update(Layer::Zones, id, values).map(StoreOutcome::of_known),
            None => self.writer.insert(Layer::Zones, values).map(|_| StoreOutcome::New),
        }
    }
}
