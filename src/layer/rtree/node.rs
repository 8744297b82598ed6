//! The nodes of an R*Tree, read from and written to its shadow table `_node`.
//!
//! The format is SQLite's: a node is a depth (in the root), a count, and cells of an id and four
//! floats, all big-endian. The shadow tables `_rowid` and `_parent` map each cell's id back to the
//! node that holds it.

use geo::{Coord, Rect};
use rusqlite::OptionalExtension;

use super::{RTree, RTreeError, Result};

/// The root's node number, which never changes.
pub(super) const ROOT: i64 = 1;
pub(super) const HEADER_BYTES: usize = 4;
pub(super) const CELL_BYTES: usize = 24;
/// SQLite's own limit on the depth of an R*Tree. A deeper one is damaged.
const MAX_DEPTH: u16 = 40;

/// One entry of a node: a bounding box, and what it bounds.
#[derive(Debug, Clone, Copy)]
pub(super) struct NodeCell {
    /// In a leaf, the id of a layer's row. In any other node, the number of a child.
    pub id: i64,
    /// West, east, south, north.
    pub edges: [f32; 4],
}

impl NodeCell {
    fn decode(bytes: &[u8; CELL_BYTES]) -> Self {
        let id = i64::from_be_bytes(std::array::from_fn(|index| bytes[index]));
        let edge = |number: usize| {
            let start = size_of::<i64>() + number * size_of::<f32>();
            f32::from_be_bytes(std::array::from_fn(|index| bytes[start + index]))
        };
        Self { id, edges: std::array::from_fn(edge) }
    }

    pub fn point(id: i64, Coord { x, y }: Coord) -> Self {
        Self {
            id,
            edges: [
                round_outward(x, DOWN),
                round_outward(x, UP),
                round_outward(y, DOWN),
                round_outward(y, UP),
            ],
        }
    }

    pub fn bounds(&self) -> Rect {
        let [west, east, south, north] = self.edges.map(f64::from);
        Rect::new((west, south), (east, north))
    }
}

// The directions for `round_outward`, as signs.
const DOWN: f64 = -1.0;
const UP: f64 = 1.0;

/// Rounds `value` to 32 bits, towards the `side` [`DOWN`] or [`UP`], exactly as SQLite
/// does. SpatiaLite's `CheckSpatialIndex` expects that very float.
fn round_outward(value: f64, side: f64) -> f32 {
    let nearest = value as f32;
    if (f64::from(nearest) - value) * side >= 0.0 {
        return nearest;
    }
    (value * (1.0 + side * value.signum() * f64::from(f32::EPSILON))) as f32
}

/// One node of the tree, in memory.
#[derive(Debug)]
pub(super) struct Node {
    pub number: i64,
    /// The depth of the whole tree in the root, and 0 in every other node.
    pub depth: u16,
    /// The size of the node's blob, which is the same throughout an index.
    pub bytes: usize,
    pub cells: Vec<NodeCell>,
    /// The number of cells that the node had when it was read or inserted.
    pub saved_cells: usize,
}

impl Node {
    pub fn root(tree: &RTree) -> Result<Self> {
        let root = Self::read(tree, ROOT)?;
        if root.depth > MAX_DEPTH { Err(RTreeError::Damaged) } else { Ok(root) }
    }

    pub fn read(tree: &RTree, number: i64) -> Result<Self> {
        let sql = format!("SELECT data FROM {}_node WHERE nodeno = ?", tree.table);
        let data =
            tree.db.prepare_cached(&sql)?.query_row([number], |row| row.get(0)).optional()?;
        let data: Vec<u8> = Option::flatten(data).unwrap_or_default();
        let Some((header, body)) = data.split_first_chunk::<HEADER_BYTES>() else {
            return Err(RTreeError::Damaged);
        };
        let depth = u16::from_be_bytes([header[0], header[1]]);
        let cell_count = u16::from_be_bytes([header[2], header[3]]);
        let (slots, _) = body.as_chunks::<CELL_BYTES>();
        let cells = slots.iter().take(cell_count.into()).map(NodeCell::decode);
        Ok(Self {
            number,
            depth,
            bytes: data.len(),
            saved_cells: cells.len(),
            cells: cells.collect(),
        })
    }

    pub fn write(&self, tree: &RTree) -> Result<()> {
        let sql = format!("UPDATE {}_node SET data = ?2 WHERE nodeno = ?1", tree.table);
        tree.run(&sql, (self.number, self.encode()))
    }

    pub fn encode(&self) -> Vec<u8> {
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
    pub fn as_cell(&self) -> Option<NodeCell> {
        let edges = self.cells.iter().map(|cell| cell.edges);
        let union = |[west, east, south, north]: [f32; 4],
                     [west2, east2, south2, north2]: [f32; 4]| {
            [west.min(west2), east.max(east2), south.min(south2), north.max(north2)]
        };
        Some(NodeCell { id: self.number, edges: edges.reduce(union)? })
    }
}
