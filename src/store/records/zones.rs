//! The zones, which users draw in QGIS or import.

use std::collections::VecDeque;

use geo::orient::{Direction, Orient};
use geo::{Geometry, MultiPolygon};
use rusqlite::Connection;
use rusqlite::types::ValueRef;
use sha2::{Digest, Sha256};

use crate::error::Result;
use crate::layer::Layer;
use crate::model::Zone;
use crate::store::spatial::geometry;
use crate::store::sql::{Queries, digest};
use crate::store::{Change, Store, Writer};

/// Other programs write this table, so nothing about a row is taken for granted. One with no
/// area is left out, and one with no name is called by its id.
pub(in crate::store) fn zones(db: &Connection) -> Result<Vec<(i64, Zone)>> {
    let sql = "SELECT id, coalesce(nullif(trim(name), ''), 'zone ' || id),
                   CAST(speed_limit_kmh AS REAL), geom
               FROM zones ORDER BY id";
    let rows = db.rows(sql, [], |row| {
        let name = row.get_ref(1)?.as_bytes().map(String::from_utf8_lossy).unwrap_or_default();
        let speed_limit_kmh = row.get::<_, Option<f64>>(2)?.filter(|&limit| limit > 0.0);
        let area = match row.get_ref(3)? {
            ValueRef::Blob(blob) => geometry::read(blob).and_then(as_area),
            _ => None,
        };
        let id = row.get(0)?;
        Ok(area.map(|area| (id, Zone { name: name.replace('\0', ""), speed_limit_kmh, area })))
    })?;
    Ok(rows.into_iter().flatten().collect())
}

/// Differs whenever a zone does, and is much quicker than reading them.
pub(in crate::store) fn digest_of_zones(db: &Connection) -> Result<String> {
    let sql = "SELECT id || quote(name) || quote(speed_limit_kmh), geom FROM zones ORDER BY id";
    let mut hasher = Sha256::new();
    db.rows(sql, [], |row| {
        for column in 0..2 {
            hasher.update(row.get_ref(column)?.as_bytes().unwrap_or_default());
        }
        Ok(())
    })?;
    Ok(digest(hasher.finalize()))
}

fn as_area(geometry: Geometry) -> Option<MultiPolygon> {
    match geometry {
        Geometry::Polygon(polygon) => Some(polygon.into()),
        Geometry::MultiPolygon(area) => Some(area),
        _ => None,
    }
}

impl Store {
    pub fn zones(&self) -> Result<Vec<Zone>> {
        Ok(self.read(zones)?.into_iter().map(|(_, zone)| zone).collect())
    }
}

impl Writer<'_> {
    /// Stores zones from a file. Each takes the place of the stored zone of its name, unless
    /// that place is taken by an earlier one of these.
    pub fn put_zones(&mut self, given: &[Zone]) -> Result<Vec<Change>> {
        let mut stored = VecDeque::from(zones(self.db)?);
        // Formats differ in which way round an outline runs.
        let turned = |zone: &Zone| zone.area.orient(Direction::Default);
        let mut areas = VecDeque::from_iter(stored.iter().map(|(_, old)| turned(old)));
        let put = |zone: &Zone| {
            let (area, namesake) = (turned(zone), |(_, old): &(i64, Zone)| old.name == zone.name);
            let is_twin = |(old, old_area): (&(i64, Zone), &MultiPolygon)| {
                *old_area == area
                    && (namesake(old)
                        || zone.name.is_empty()
                        || old.1.name == format!("zone {}", old.0))
            };
            let twin = stored.iter().zip(&areas).position(is_twin);
            let at = twin.or_else(|| stored.iter().position(namesake));
            match at.and_then(|at| areas.remove(at).and(stored.remove(at))) {
                // It may have been given a name in QGIS since.
                Some(_) if zone.name.is_empty() => Ok(Change::Known),
                Some((id, old)) if twin.is_some() => {
                    self.save_zone(Some(id), &Zone { area: old.area, ..zone.clone() })
                }
                old => self.save_zone(old.map(|(id, _)| id), zone),
            }
        };
        given.iter().map(put).collect()
    }

    /// Deletes every zone of this name, and counts them.
    pub fn remove_zones(&mut self, name: &str) -> Result<usize> {
        let named =
            Vec::from_iter(zones(self.db)?.into_iter().filter(|(_, zone)| zone.name == name));
        named.iter().try_for_each(|(id, _)| self.delete(Layer::Zones, *id)).map(|()| named.len())
    }

    /// Stores zones from another trackbox file, beside any of their name that are drawn otherwise.
    pub(in crate::store) fn merge_zones(&mut self, given: &[Zone]) -> Result<Vec<Change>> {
        let stored = zones(self.db)?;
        let merge = |zone: &Zone| {
            let twin = stored.iter().find(|(_, old)| {
                old.name == zone.name
                    && old.area.orient(Direction::Default) == zone.area.orient(Direction::Default)
            });
            let limits = twin
                .and_then(|(_, old)| old.speed_limit_kmh)
                .into_iter()
                .chain(zone.speed_limit_kmh);
            let drawn = twin.map_or(zone, |(_, old)| old);
            let merged = Zone { speed_limit_kmh: limits.reduce(f64::min), ..drawn.clone() };
            self.save_zone(twin.map(|(id, _)| *id), &merged)
        };
        given.iter().map(merge).collect()
    }

    fn save_zone(&mut self, id: Option<i64>, zone: &Zone) -> Result<Change> {
        let geom = geometry::blob(zone.area.clone());
        let values: crate::store::writer::Values =
            &[("name", &zone.name), ("speed_limit_kmh", &zone.speed_limit_kmh), ("geom", &geom)];
        match id {
            Some(id) => self.update(Layer::Zones, id, values).map(Change::of_known),
            None => self.insert(Layer::Zones, values).map(|_| Change::New),
        }
    }
}
