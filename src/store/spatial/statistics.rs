//! Each layer's row count and extent, which QGIS and GDAL read from SpatiaLite's metadata without
//! checking them.

use geo::Rect;
use rusqlite::Connection;

use super::geometry::{read_bounds, union};
use super::{Spatial, rtree};
use crate::error::Result;
use crate::layer::Layer;
use crate::store::sql::Queries;

/// More than the rounding error of the spatial index, which has 32-bit floats.
const INDEX_ERROR_DEG: f64 = 5e-5;

/// A layer's row count and extent, as SpatiaLite's metadata has them.
const STORED_STATISTICS: &str = "
    SELECT row_count, extent_min_x, extent_min_y, extent_max_x, extent_max_y
    FROM geometry_columns_statistics
    WHERE f_table_name = ? AND row_count IS NOT NULL";

/// Sets layer ?1's row count (?2) and extent (?3 to ?6: west, south, east, north).
const SAVE_STATISTICS: &str = "
    INSERT INTO geometry_columns_statistics
    VALUES (?1, 'geom', strftime('%Y-%m-%dT%H:%M:%fZ'), ?2, ?3, ?4, ?5, ?6)
    ON CONFLICT DO UPDATE SET
        last_verified = excluded.last_verified,
        row_count = ?2,
        extent_min_x = ?3,
        extent_min_y = ?4,
        extent_max_x = ?5,
        extent_max_y = ?6";

/// A layer's row count, and the bounding box of its geometries if it has any.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::store) struct Statistics {
    pub rows: i64,
    pub extent: Option<Rect>,
}

impl Statistics {
    /// The statistics in the file's metadata, unless another program has cleared them.
    pub fn stored(db: &Connection, layer: Layer) -> Result<Option<Self>> {
        db.first(STORED_STATISTICS, [layer.name()], |row| {
            let (rows, west, south, east, north) = row.try_into()?;
            let min = Option::zip(west, south);
            let max = Option::zip(east, north);
            Ok(Self { rows, extent: min.zip(max).map(|(min, max)| Rect::new(min, max)) })
        })
    }

    /// Computes the statistics by reading every row.
    pub fn measure(db: &Connection, layer: Layer) -> Result<Self> {
        let rows = db.value(&format!("SELECT count(*) FROM {layer}"), [])?.unwrap_or(0);
        Ok(Self { rows, extent: extent_of(db, &format!("SELECT geom FROM {layer}"), [])? })
    }

    pub fn save(self, db: &Connection, layer: Layer) -> Result<()> {
        let west = self.extent.map(|extent| extent.min().x);
        let south = self.extent.map(|extent| extent.min().y);
        let east = self.extent.map(|extent| extent.max().x);
        let north = self.extent.map(|extent| extent.max().y);
        db.run(SAVE_STATISTICS, (layer.name(), self.rows, west, south, east, north)).map(drop)
    }
}

/// The bounding box of the geometries that `sql` selects.
fn extent_of(db: &Connection, sql: &str, params: impl rusqlite::Params) -> Result<Option<Rect>> {
    let mut statement = db.prepare_cached(sql)?;
    let mut rows = statement.query(params)?;
    let mut extent = None;
    while let Some(row) = rows.next()? {
        let bounds = row.get_ref(0)?.as_blob().ok().and_then(read_bounds);
        extent = extent.into_iter().chain(bounds).reduce(union);
    }
    Ok(extent)
}

/// The exact extent, from just the rows that the index has at its four edges.
fn extent_by_index(db: &Connection, layer: Layer) -> Result<Option<Rect>> {
    let Some(rough) = rtree::bounds(db, layer)? else { return Ok(None) };
    let mut extent = None;
    for (condition, edge) in [
        ("xmin <=", rough.min().x + INDEX_ERROR_DEG),
        ("ymin <=", rough.min().y + INDEX_ERROR_DEG),
        ("xmax >=", rough.max().x - INDEX_ERROR_DEG),
        ("ymax >=", rough.max().y - INDEX_ERROR_DEG),
    ] {
        let sql = format!(
            "SELECT geom FROM idx_{layer}_geom CROSS JOIN {layer} ON id = pkid WHERE {condition} ?"
        );
        extent = extent.into_iter().chain(extent_of(db, &sql, [edge])?).reduce(union);
    }
    Ok(extent)
}

/// What one transaction did to a layer.
#[derive(Debug, Default)]
pub(in crate::store) struct Delta {
    pub added_rows: i64,
    pub removed_rows: i64,
    /// The bounding box of the geometries that were added.
    added: Option<Rect>,
    /// The bounding box of the geometries that were removed.
    removed: Option<Rect>,
}

impl Delta {
    pub fn add(&mut self, bounds: Rect) {
        self.added = Some(self.added.map_or(bounds, |added| union(added, bounds)));
    }

    pub fn remove(&mut self, bounds: Rect) {
        self.removed = Some(self.removed.map_or(bounds, |removed| union(removed, bounds)));
    }

    pub fn has_changed_geometry(&self) -> bool {
        self.added.or(self.removed).is_some()
    }

    /// Updates the layer's stored statistics. A layer with no spatial index is measured anew.
    pub fn apply(self, db: &Connection, layer: Layer) -> Result<()> {
        let stored = Statistics::stored(db, layer)?.filter(|_| layer.is_indexed());
        let Some(before) = stored else { return Statistics::measure(db, layer)?.save(db, layer) };
        let mut extent = before.extent.into_iter().chain(self.added).reduce(union);
        let reaches_edge = |(outer, inner): (Rect, Rect)| {
            let low = inner.min() - outer.min();
            let high = outer.max() - inner.max();
            [low.x, low.y, high.x, high.y].iter().any(|&margin| margin <= 0.0)
        };
        // The extent can only have shrunk if a removed geometry lay on its edge.
        if extent.zip(self.removed).is_some_and(reaches_edge) {
            extent = extent_by_index(db, layer)?;
        }
        Statistics { rows: before.rows + self.added_rows - self.removed_rows, extent }
            .save(db, layer)
    }
}

impl Spatial<'_> {
    pub fn row_count(&self, layer: Layer) -> Result<i64> {
        Ok(self.statistics(layer)?.rows)
    }

    /// The box around all of the layer's geometries on a flat map, if it has any.
    pub fn extent(&self, layer: Layer) -> Result<Option<Rect>> {
        Ok(self.statistics(layer)?.extent)
    }

    /// The stored statistics if there are any, so that the rows need not be read.
    fn statistics(&self, layer: Layer) -> Result<Statistics> {
        self.store.read(|db| {
            Statistics::stored(db, layer)?.map_or_else(|| Statistics::measure(db, layer), Ok)
        })
    }
}
