//! The spatial indexes: one [`RTree`] `idx_LAYER_geom` for each indexed layer.

use geo::Rect;
use rusqlite::Connection;

use crate::error::{Error, Kind, Result};
use crate::layer::{IndexBox, Layer, RTree, RTreeError};
use crate::model::Position;
use crate::store::sql::Queries;

/// From this many consecutive points of a vehicle on, whole leaves are made of them. Fewer are
/// inserted by SQLite, which places them better.
pub(in crate::store) const MIN_POINTS_TO_PACK: usize = 64;

/// The layers that grow by the million.
pub(in crate::store) const LARGE_LAYERS: [Layer; 2] = [Layer::Fixes, Layer::TracePoints];
/// The cells of a node in the large layers' indexes. They fill a page of 1 KiB and a fifth of
/// another, with next to nothing left over.
const LARGE_NODE_CELLS: usize = 50;

/// Runs `work` on the layer's index, and names the layer if that is damaged.
fn with_index<T>(
    db: &Connection,
    layer: Layer,
    work: impl FnOnce(&RTree) -> Result<T, RTreeError>,
) -> Result<T> {
    work(&RTree::new(db, format!("idx_{layer}_geom"))).map_err(|error| match error {
        RTreeError::Sqlite(cause) => cause.into(),
        RTreeError::Damaged => Error::new(format!("the spatial index of {layer} is damaged"))
            .with_hint("run `trackbox db rebuild`")
            .of_kind(Kind::Damaged),
    })
}

/// Adds one row's bounding box to the layer's index.
pub(in crate::store) fn add(db: &Connection, layer: Layer, id: i64, bounds: Rect) -> Result<()> {
    with_index(db, layer, |index| index.add(id, bounds))
}

/// Adds points, with their row ids, that are in the order of one track. `continues_track` says that
/// they follow on from the points that were added last, and so may share a leaf with them.
pub(in crate::store) fn add_points(
    db: &Connection,
    layer: Layer,
    points: &[(i64, Position)],
    continues_track: bool,
) -> Result<()> {
    let mut points = points.iter().map(|&(id, point)| (id, point.coord()));
    with_index(db, layer, |index| {
        if points.len() >= MIN_POINTS_TO_PACK || continues_track {
            return index.append(points, continues_track);
        }
        points.try_for_each(|(id, point)| index.add(id, Rect::new(point, point)))
    })
}

pub(in crate::store) fn remove(db: &Connection, layer: Layer, id: i64) -> Result<()> {
    db.run(&format!("DELETE FROM idx_{layer}_geom WHERE pkid = ?"), [id]).map(drop)
}

pub(in crate::store) fn clear(db: &Connection, layer: Layer) -> Result<()> {
    with_index(db, layer, |index| index.clear())
}

/// Empties the large layers' indexes, and sets the size of their nodes. Nobody else may have the
/// file open.
pub(in crate::store) fn reset_large_indexes(db: &Connection) -> Result<()> {
    let reset = |layer| with_index(db, layer, |index| index.reset(LARGE_NODE_CELLS));
    LARGE_LAYERS.into_iter().try_for_each(reset)
}

/// Removes what is left of deleted rows' positions from the layer's index.
pub(in crate::store) fn wipe_free_cells(db: &Connection, layer: Layer) -> Result<()> {
    with_index(db, layer, |index| index.wipe_free_cells())
}

/// A box around all entries of the index, which may be slightly too wide.
pub(super) fn bounds(db: &Connection, layer: Layer) -> Result<Option<Rect>> {
    with_index(db, layer, |index| index.bounds())
}

/// See [`RTree::cover`].
pub(super) fn cover(db: &Connection, layer: Layer, max_width_deg: f64) -> Result<Vec<IndexBox>> {
    with_index(db, layer, |index| index.cover(max_width_deg))
}
