//! The spatial indexes, and the nodes of which they are made.
//!
//! The format is SQLite's: a node is a depth (in the root), a count, and cells of an id and four
//! floats, all big-endian, with `_rowid` and `_parent` tables that point back.

mod packing;

use geo::Rect;
use rusqlite::Connection;

pub(in crate::store) use packing::{WORTH_PACKING, add_points};

use crate::error::{Error, Kind, Result};
use crate::layer::Layer;
use crate::model::Position;
use crate::store::sql::Queries;

const ROOT: i64 = 1;
const HEADER_BYTES: usize = 4;
const CELL_BYTES: usize = 24;

/// The layers that grow by the million.
pub(in crate::store) const LARGE_LAYERS: [Layer; 2] = [Layer::Fixes, Layer::TracePoints];
/// Such a node fills a page of 1 KiB and a fifth of another, with next to nothing left over.
const LARGE_NODE_BYTES: usize = HEADER_BYTES + 50 * CELL_BYTES;

pub(in crate::store) fn add(db: &Connection, layer: Layer, id: i64, bounds: Rect) -> Result<()> {
    let (min, max) = (bounds.min(), bounds.max());
    let sql = format!("INSERT INTO idx_{layer}_geom VALUES (?, ?, ?, ?, ?)");
    db.run(&sql, (id, min.x, max.x, min.y, max.y)).map(drop)
}

pub(in crate::store) fn remove(db: &Connection, layer: Layer, id: i64) -> Result<()> {
    db.run(&format!("DELETE FROM idx_{layer}_geom WHERE pkid = ?"), [id]).map(drop)
}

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
pub(in crate::store) fn start_anew(db: &Connection) -> Result<()> {
    for layer in LARGE_LAYERS {
        clear(db, layer)?;
        let sql = format!("UPDATE idx_{layer}_geom_node SET data = zeroblob({LARGE_NODE_BYTES})");
        db.execute_batch(&sql)?;
    }
    Ok(())
}

/// SQLite leaves a copy of a node's last cell behind when it removes one.
pub(in crate::store) fn wipe_free_cells(db: &Connection, layer: Layer) -> Result<()> {
    let sql = format!("SELECT nodeno, data FROM idx_{layer}_geom_node");
    let mut untidy = Vec::new();
    db.rows(&sql, [], |row| {
        if let [_, _, high, low, cells @ ..] = row.get_ref(1)?.as_blob()? {
            let used = CELL_BYTES * usize::from(u16::from_be_bytes([*high, *low]));
            if cells.iter().skip(used).any(|&byte| byte != 0) {
                untidy.push(row.get(0)?);
            }
        }
        Ok(())
    })?;
    untidy.into_iter().try_for_each(|number| Node::read(db, layer, number)?.write(db, layer))
}

/// A box around all entries, up to a float's rounding too wide.
pub(super) fn bounds(db: &Connection, layer: Layer) -> Result<Option<Rect>> {
    let cell = Node::read(db, layer, ROOT)?.as_cell();
    Ok(cell.map(|NodeCell { edges, .. }| {
        let [west, east, south, north] = edges.map(f64::from);
        Rect::new((west, south), (east, north))
    }))
}

#[derive(Debug, Clone, Copy)]
struct NodeCell {
    id: i64,
    /// West, east, south, north.
    edges: [f32; 4],
}

impl NodeCell {
    fn point(id: i64, point: Position) -> Self {
        let (x, y) = (point.lon(), point.lat());
        Self { id, edges: [outward(x, -1.0), outward(x, 1.0), outward(y, -1.0), outward(y, 1.0)] }
    }
}

/// The float on the given side of `value` that SQLite would choose. SpatiaLite's
/// `CheckSpatialIndex` expects that very one.
fn outward(value: f64, side: f64) -> f32 {
    let nearest = value as f32;
    if (f64::from(nearest) - value) * side >= 0.0 {
        return nearest;
    }
    (value * (1.0 + side * value.signum() * f64::from(f32::EPSILON))) as f32
}

#[derive(Debug)]
struct Node {
    number: i64,
    /// Of the whole tree; 0 in all but the root.
    depth: u16,
    bytes: usize,
    cells: Vec<NodeCell>,
    /// How many of them its row has.
    saved_cells: usize,
}

impl Node {
    fn read(db: &Connection, layer: Layer, number: i64) -> Result<Self> {
        let sql = format!("SELECT data FROM idx_{layer}_geom_node WHERE nodeno = ?");
        let data: Vec<u8> = db.value(&sql, [number])?.unwrap_or_default();
        let Some((&[a, b, c, d], body)) = data.split_first_chunk() else {
            return Err(damaged(layer));
        };
        let cells = body.as_chunks::<CELL_BYTES>().0.iter().take(u16::from_be_bytes([c, d]).into());
        let cells = cells.map(|cell| NodeCell {
            id: i64::from_be_bytes(std::array::from_fn(|byte| cell[byte])),
            edges: [8, 12, 16, 20]
                .map(|at| f32::from_be_bytes(std::array::from_fn(|b| cell[at + b]))),
        });
        let depth = u16::from_be_bytes([a, b]);
        Ok(Self {
            number,
            depth,
            bytes: data.len(),
            saved_cells: cells.len(),
            cells: cells.collect(),
        })
    }

    fn write(&self, db: &Connection, layer: Layer) -> Result<()> {
        let sql = format!("UPDATE idx_{layer}_geom_node SET data = ?2 WHERE nodeno = ?1");
        db.run(&sql, (self.number, self.encode())).map(drop)
    }

    fn encode(&self) -> Vec<u8> {
        let mut data = Vec::with_capacity(self.bytes);
        data.extend(self.depth.to_be_bytes());
        data.extend((self.cells.len() as u16).to_be_bytes());
        for cell in &self.cells {
            data.extend(cell.id.to_be_bytes());
            data.extend(cell.edges.map(f32::to_be_bytes).as_flattened());
        }
        data.resize(self.bytes, 0);
        data
    }

    /// The cell that stands for this node in its parent.
    fn as_cell(&self) -> Option<NodeCell> {
        let edges = self.cells.iter().map(|cell| cell.edges);
        let around = |a: [f32; 4], b: [f32; 4]| {
            [a[0].min(b[0]), a[1].max(b[1]), a[2].min(b[2]), a[3].max(b[3])]
        };
        Some(NodeCell { id: self.number, edges: edges.reduce(around)? })
    }
}

fn damaged(layer: Layer) -> Error {
    Error::new(format!("the spatial index of {layer} is damaged"))
        .with_hint("run `trackbox db rebuild`")
        .of_kind(Kind::Damaged)
}
