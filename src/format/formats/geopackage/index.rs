//! Builds the spatial index of a GeoPackage that is being written.

use geo::{Coord, Rect};
use rusqlite::Connection;

use crate::layer::{Layer, RTree, RTreeError};

/// So many points of a track are collected before they go into the index together.
const POINTS_PER_APPEND: usize = 8192;

/// The index of one layer, while its rows are being inserted.
pub(super) struct IndexBuilder {
    layer: Layer,
    /// The points, with their row ids, that are not in the index yet.
    points: Vec<(i64, Coord)>,
}

impl IndexBuilder {
    pub fn new(layer: Layer) -> Self {
        Self { layer, points: Vec::new() }
    }

    /// The name that GeoPackage prescribes for the index.
    fn table(&self) -> String {
        format!("rtree_{}_geom", self.layer)
    }

    pub fn begin(&self, db: &Connection) -> rusqlite::Result<()> {
        let table = self.table();
        db.execute_batch(&format!(
            "CREATE VIRTUAL TABLE {table} USING rtree(id, minx, maxx, miny, maxy)"
        ))
    }

    pub fn add(&mut self, db: &Connection, id: i64, bounds: Rect) -> Result<(), RTreeError> {
        // Only these layers come in the order of a track, in which points are neighbours.
        if !matches!(self.layer, Layer::Fixes | Layer::TracePoints) {
            return RTree::new(db, self.table()).add(id, bounds);
        }
        self.points.push((id, bounds.min()));
        if self.points.len() == POINTS_PER_APPEND { self.append_points(db) } else { Ok(()) }
    }

    fn append_points(&mut self, db: &Connection) -> Result<(), RTreeError> {
        let continues_track = true;
        RTree::new(db, self.table()).append(self.points.drain(..), continues_track)
    }

    /// Completes the index. No row can be inserted after this, since the triggers that it adds need
    /// functions that our SQLite lacks.
    pub fn end(&mut self, db: &Connection) -> Result<(), RTreeError> {
        if !self.points.is_empty() {
            self.append_points(db)?;
        }
        let index = self.table();
        let put_entry = format!(
            "INSERT OR REPLACE INTO {index} VALUES (
        NEW.id, ST_MinX(NEW.geom), ST_MaxX(NEW.geom), ST_MinY(NEW.geom), ST_MaxY(NEW.geom)
    )"
        );
        Ok(db.execute_batch(&format!(
            include_str!("index.sql"),
            layer = self.layer,
            index = index,
            has_geometry = "(NEW.geom NOT NULL AND NOT ST_IsEmpty(NEW.geom))",
            put_entry = put_entry,
        ))?)
    }
}
