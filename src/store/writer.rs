//! One transaction. Every change to a layer passes through here, which keeps the spatial
//! index, the statistics and the list of changes true.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::types::{ToSqlOutput, Value as Owned, ValueRef};
use rusqlite::{Connection, ToSql, params_from_iter};

use super::Topic;
use super::batches::{BATCHED_LAYERS, Input, OpenBatches, random_uid};
use super::spatial::statistics::Delta;
use super::spatial::{geometry, rtree};
use super::sql::Queries;
use super::trip_cache::TripCache;
use super::trips::Ahead;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Position, Vehicle};

/// Some columns of a row, by name.
pub(super) type Values<'a> = &'a [(&'a str, &'a dyn ToSql)];

pub(crate) struct Writer<'a> {
    pub(super) db: &'a Connection,
    pub(super) trip_cache: &'a mut TripCache,
    pub(super) open_batches: &'a mut OpenBatches,
    pub(super) input: Input,
    /// Whether a stored point has gained a value or another batch.
    pub(super) has_rewritten_points: bool,
    /// The vehicles whose latest fix may have changed.
    pub(super) moved: BTreeSet<Vehicle>,
    pub(super) ahead: BTreeMap<Vehicle, Ahead>,
    /// Whether a long run of fixes was added behind a vehicle's last one.
    pub(super) is_appending: bool,
    deltas: BTreeMap<Layer, Delta>,
    /// The names of the layers that somebody follows.
    followed: Vec<String>,
}

impl<'a> Writer<'a> {
    pub(super) fn new(
        db: &'a Connection,
        trip_cache: &'a mut TripCache,
        open_batches: &'a mut OpenBatches,
    ) -> Result<Self> {
        Ok(Self {
            db,
            trip_cache,
            open_batches,
            input: Input::default(),
            has_rewritten_points: false,
            moved: BTreeSet::new(),
            ahead: BTreeMap::new(),
            is_appending: false,
            deltas: BTreeMap::new(),
            followed: db.column("SELECT DISTINCT layer FROM followers", [])?,
        })
    }

    pub(super) fn finish(mut self) -> Result<()> {
        if self.has_rewritten_points {
            self.remember(Topic::Rewritten, "", &random_uid(self.db)?)?;
        }
        if self.deltas.contains_key(&Layer::Zones) {
            self.trip_cache.doubt();
        }
        self.deltas.into_iter().try_for_each(|(layer, delta)| delta.apply(self.db, layer))
    }

    /// Whether fixes or trace points were added, which is what fills a disk.
    pub(super) fn has_added_points(&self) -> bool {
        let layers = [Layer::Fixes, Layer::TracePoints];
        layers.iter().filter_map(|layer| self.deltas.get(layer)).any(|delta| delta.rows > 0)
    }

    pub(super) fn has_added_or_removed(&self, layer: Layer) -> bool {
        self.deltas.get(&layer).is_some_and(Delta::has_moved_a_row)
    }

    pub(super) fn has_changed_the_count_of(&self, layer: Layer) -> bool {
        self.deltas.get(&layer).is_some_and(|delta| delta.rows != 0)
    }

    pub(super) fn delta(&mut self, layer: Layer) -> &mut Delta {
        self.deltas.entry(layer).or_default()
    }

    pub(super) fn insert(&mut self, layer: Layer, values: Values) -> Result<i64> {
        let names = values.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
        let marks = vec!["?"; values.len()].join(", ");
        let sql = format!("INSERT INTO {layer} ({names}) VALUES ({marks})");
        self.db.run(&sql, params_from_iter(values.iter().map(|(_, value)| value)))?;
        let id = self.db.last_insert_rowid();
        self.delta(layer).rows += 1;
        self.index(layer, id, bounds_in(values)?)?;
        Ok(id)
    }

    /// Sets `values` in a row, and tells whether any of them was different.
    pub(super) fn update(&mut self, layer: Layer, id: i64, values: Values) -> Result<bool> {
        let listed = |operator: &str, separator: &str| {
            let terms =
                values.iter().zip(2..).map(|((name, _), n)| format!("{name} {operator} ?{n}"));
            terms.collect::<Vec<_>>().join(separator)
        };
        let params = || {
            let values = values.iter().map(|(_, value)| *value);
            params_from_iter([&id as &dyn ToSql].into_iter().chain(values))
        };
        let differs = format!("SELECT {} FROM {layer} WHERE id = ?1", listed("IS NOT", " OR "));
        if self.db.value(&differs, params())? != Some(true) {
            return Ok(false);
        }
        self.note_change(layer, id)?;
        if values.iter().any(|(name, _)| *name == "geom") {
            let (before, after) = (self.bounds_of(layer, id)?, bounds_in(values)?);
            if before != after {
                self.unindex(layer, id, before)?;
                self.index(layer, id, after)?;
            }
        }
        self.db
            .run(&format!("UPDATE {layer} SET {} WHERE id = ?1", listed("=", ", ")), params())?;
        Ok(true)
    }

    /// Deletes a row that was wrong. Consumers hear of it.
    pub(super) fn delete(&mut self, layer: Layer, id: i64) -> Result<()> {
        self.note_change(layer, id)?;
        self.discard(layer, id)
    }

    /// Deletes a row that is merely old. Consumers keep their copies.
    pub(super) fn expire(&mut self, layer: Layer, id: i64) -> Result<()> {
        // A change to a row that is gone would read as its deletion.
        if self.followed.iter().any(|name| name == layer.name()) {
            self.db
                .run("DELETE FROM changes WHERE layer = ? AND row_id = ?", (layer.name(), id))?;
        }
        self.discard(layer, id)
    }

    fn discard(&mut self, layer: Layer, id: i64) -> Result<()> {
        self.unindex(layer, id, self.bounds_of(layer, id)?)?;
        let deleted = self.db.run(&format!("DELETE FROM {layer} WHERE id = ?"), [id])?;
        self.delta(layer).rows -= deleted as i64;
        Ok(())
    }

    /// Runs `work` without telling consumers of its changes.
    pub(super) fn unannounced<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let followed = std::mem::take(&mut self.followed);
        let result = work(self);
        self.followed = followed;
        result
    }

    /// Accounts for point rows that the caller inserted in bulk.
    pub(super) fn index_points(&mut self, layer: Layer, points: &[(i64, Position)]) -> Result<()> {
        let delta = self.delta(layer);
        delta.rows += points.len() as i64;
        points
            .iter()
            .for_each(|(_, point)| delta.add(geo::Rect::new(point.coord(), point.coord())));
        let Some((first, _)) = points.first() else { return Ok(()) };
        let sql = format!(
            "SELECT min(vehicle) = max(vehicle) FROM {layer}
             WHERE id BETWEEN ?1 - {} AND ?1",
            rtree::WORTH_PACKING
        );
        let is_sequel = self.db.value(&sql, [first])? == Some(true);
        rtree::add_points(self.db, layer, points, is_sequel)
    }

    fn bounds_of(&self, layer: Layer, id: i64) -> Result<Option<geo::Rect>> {
        let sql = format!("SELECT substr(geom, 1, 38) FROM {layer} WHERE id = ?");
        Ok(self.db.value::<Vec<u8>>(&sql, [id])?.and_then(|blob| geometry::read_bounds(&blob)))
    }

    fn index(&mut self, layer: Layer, id: i64, bounds: Option<geo::Rect>) -> Result<()> {
        let Some(bounds) = bounds else { return Ok(()) };
        self.delta(layer).add(bounds);
        if layer.is_indexed() { rtree::add(self.db, layer, id, bounds) } else { Ok(()) }
    }

    fn unindex(&mut self, layer: Layer, id: i64, bounds: Option<geo::Rect>) -> Result<()> {
        let Some(bounds) = bounds else { return Ok(()) };
        self.delta(layer).remove(bounds);
        if layer.is_indexed() { rtree::remove(self.db, layer, id) } else { Ok(()) }
    }

    pub(super) fn note_change(&mut self, layer: Layer, id: i64) -> Result<()> {
        self.delta(layer);
        if !self.followed.iter().any(|name| name == layer.name()) {
            return Ok(());
        }
        let mut key: Vec<_> = layer.describe().key.iter().map(|column| column.sql).collect();
        key.extend((layer == Layer::Fixes).then_some("origin"));
        let (key, time) = (key.join(", "), layer.start_column());
        let batch = if BATCHED_LAYERS.contains(&layer) { "batch_id" } else { "NULL" };
        let position = if layer == Layer::Fixes { "geom" } else { "NULL" };
        let sql = format!(
            "INSERT OR REPLACE INTO changes (layer, row_id, vehicle, time, row_key, batch_id, position)
             SELECT '{layer}', id, vehicle, {time}, json_array({key}), {batch}, {position}
             FROM {layer} WHERE id = ?"
        );
        self.db.run(&sql, [id]).map(drop)
    }
}

fn bounds_in(values: Values) -> Result<Option<geo::Rect>> {
    let Some((_, geom)) = values.iter().find(|(name, _)| *name == "geom") else { return Ok(None) };
    Ok(match geom.to_sql()? {
        ToSqlOutput::Borrowed(ValueRef::Blob(blob)) => geometry::read_bounds(blob),
        ToSqlOutput::Owned(Owned::Blob(blob)) => geometry::read_bounds(&blob),
        _ => None,
    })
}
