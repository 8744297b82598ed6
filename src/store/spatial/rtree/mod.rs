//! The spatial indexes: one SQLite R*Tree `idx_LAYER_geom` for each indexed layer.
//!
//! SQLite keeps an R*Tree in three ordinary *shadow tables*, `_node`, `_rowid` and `_parent`. Where
//! it is much quicker, this module writes to those directly.

mod node;
mod packing;

use geo::Rect;
use node::{CELL_BYTES, HEADER_BYTES, Node, NodeCell, ROOT};
use rusqlite::Connection;

use crate::error::Result;
use crate::layer::Layer;
use crate::model::Position;
use crate::store::sql::Queries;

/// From this many consecutive points of a vehicle on, whole leaves are made of them in [`packing`].
/// Fewer are inserted by SQLite, which places them better.
pub(in crate::store) const MIN_POINTS_TO_PACK: usize = 64;

/// The layers that grow by the million.
pub(in crate::store) const LARGE_LAYERS: [Layer; 2] = [Layer::Fixes, Layer::TracePoints];
/// The size of a node in the large layers' indexes. It fills a page of 1 KiB and a fifth of
/// another, with next to nothing left over.
const LARGE_NODE_BYTES: usize = HEADER_BYTES + 50 * CELL_BYTES;

/// Adds one row's bounding box to the layer's index.
pub(in crate::store) fn add(db: &Connection, layer: Layer, id: i64, bounds: Rect) -> Result<()> {
    let min = bounds.min();
    let max = bounds.max();
    let sql = format!("INSERT INTO idx_{layer}_geom VALUES (?, ?, ?, ?, ?)");
    db.run(&sql, (id, min.x, max.x, min.y, max.y)).map(drop)
}

/// Adds points, with their row ids, that are in the order of one track. `continues_track` says that
/// they follow on from the points that were added last, and so may share a leaf with them.
pub(in crate::store) fn add_points(
    db: &Connection,
    layer: Layer,
    points: &[(i64, Position)],
    continues_track: bool,
) -> Result<()> {
    if points.len() >= MIN_POINTS_TO_PACK || continues_track {
        return packing::append(db, layer, points, continues_track);
    }
    for &(id, point) in points {
        add(db, layer, id, Rect::new(point.coord(), point.coord()))?;
    }
    Ok(())
}

pub(in crate::store) fn remove(db: &Connection, layer: Layer, id: i64) -> Result<()> {
    db.run(&format!("DELETE FROM idx_{layer}_geom WHERE pkid = ?"), [id]).map(drop)
}

/// Empties the layer's index, by writing to its shadow tables.
pub(in crate::store) fn clear(db: &Connection, layer: Layer) -> Result<()> {
    Ok(db.execute_batch(&format!(
        "DELETE FROM idx_{layer}_geom_rowid;
         DELETE FROM idx_{layer}_geom_parent;
         DELETE FROM idx_{layer}_geom_node WHERE nodeno <> {ROOT};
         UPDATE idx_{layer}_geom_node SET data = zeroblob(length(data));"
    ))?)
}

/// Empties the large layers' indexes, and sets the size of their nodes. A connection reads that
/// size only once, so nobody else may have the file open.
pub(in crate::store) fn reset_large_indexes(db: &Connection) -> Result<()> {
    for layer in LARGE_LAYERS {
        clear(db, layer)?;
        let sql = format!("UPDATE idx_{layer}_geom_node SET data = zeroblob({LARGE_NODE_BYTES})");
        db.execute_batch(&sql)?;
    }
    Ok(())
}

/// Zeroes the unused cells of every node. When SQLite removes a cell, it leaves a copy of the
/// node's last one behind, which could give away an erased position.
pub(in crate::store) fn wipe_free_cells(db: &Connection, layer: Layer) -> Result<()> {
    let sql = format!("SELECT nodeno, data FROM idx_{layer}_geom_node");
    let mut nodes_to_wipe = Vec::new();
    db.rows(&sql, [], |row| {
        // A node begins with two bytes of depth and two that count its cells.
        if let [_, _, high, low, cells @ ..] = row.get_ref(1)?.as_blob()? {
            let used = CELL_BYTES * usize::from(u16::from_be_bytes([*high, *low]));
            if cells.iter().skip(used).any(|&byte| byte != 0) {
                nodes_to_wipe.push(row.get(0)?);
            }
        }
        Ok(())
    })?;
    nodes_to_wipe.into_iter().try_for_each(|number| Node::read(db, layer, number)?.write(db, layer))
}

/// A box around all entries of the index. Rounding to 32 bits may make it slightly too wide.
pub(super) fn bounds(db: &Connection, layer: Layer) -> Result<Option<Rect>> {
    let cell = Node::read(db, layer, ROOT)?.as_cell();
    Ok(cell.map(|NodeCell { edges, .. }| {
        let [west, east, south, north] = edges.map(f64::from);
        Rect::new((west, south), (east, north))
    }))
}
