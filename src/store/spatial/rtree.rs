//! The spatial indexes: single entries through SQLite, and runs of points packed directly.
//!
//! SQLite's own insertion would be most of an import's time. Points that follow each other on
//! a track are neighbours already, so full leaves are made of them and hung onto the right edge
//! of the tree. The format is SQLite's: a node is a depth (in the root), a count, and cells of
//! an id and four floats, all big-endian, with `_rowid` and `_parent` tables that point back.

use geo::Rect;
use rusqlite::Connection;

use crate::error::{Error, Kind, Result};
use crate::layer::Layer;
use crate::model::Position;
use crate::store::sql::Queries;

const ROOT: i64 = 1;
const HEADER_BYTES: usize = 4;
const CELL_BYTES: usize = 24;

/// Fewer points than this are left to SQLite, which places them better.
const WORTH_PACKING: usize = 64;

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

/// Adds points that are in the order of one track.
pub(in crate::store) fn add_points(
    db: &Connection,
    layer: Layer,
    points: &[(i64, Position)],
) -> Result<()> {
    if points.len() < WORTH_PACKING {
        let as_box = |point: Position| Rect::new(point.coord(), point.coord());
        return points.iter().try_for_each(|&(id, point)| add(db, layer, id, as_box(point)));
    }
    let mut edge = RightEdge::read(db, layer)?;
    for leaf in points.chunks(edge.capacity) {
        edge.add_leaf(leaf.iter().map(|&(id, point)| NodeCell::point(id, point)).collect())?;
    }
    edge.finish()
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
        Ok(Self { number, depth, bytes: data.len(), cells: cells.collect() })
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

/// The last node of each level, from the leaves (level 0) up to the root. Each is the child of
/// the last cell of the next.
struct RightEdge<'a> {
    db: &'a Connection,
    layer: Layer,
    levels: Vec<Node>,
    capacity: usize,
    node_bytes: usize,
}

impl<'a> RightEdge<'a> {
    fn read(db: &'a Connection, layer: Layer) -> Result<Self> {
        let root = Node::read(db, layer, ROOT)?;
        let (depth, node_bytes) = (root.depth, root.bytes);
        let capacity = (node_bytes - HEADER_BYTES) / CELL_BYTES;
        if capacity < 2 || depth > 40 {
            return Err(damaged(layer));
        }
        let mut levels = vec![root];
        for _ in 0..depth {
            let child = levels[0].cells.last().ok_or_else(|| damaged(layer))?;
            levels.insert(0, Node::read(db, layer, child.id)?);
        }
        Ok(Self { db, layer, levels, capacity, node_bytes })
    }

    fn add_leaf(&mut self, cells: Vec<NodeCell>) -> Result<()> {
        if self.levels[0].cells.is_empty() {
            self.levels[0].cells = cells;
            return self.adopt(0, 0);
        }
        self.start_node(0, cells)
    }

    /// Closes the last node of `level`, and starts the next with `cells`.
    fn start_node(&mut self, level: usize, cells: Vec<NodeCell>) -> Result<()> {
        if level + 1 == self.levels.len() {
            self.push_root_down()?;
        }
        self.save(level)?;
        self.levels[level] = self.new_node(cells)?;
        self.adopt(level, 0)?;

        let cell = self.levels[level].as_cell().ok_or_else(|| damaged(self.layer))?;
        let siblings = self.levels[level + 1].cells.len();
        if siblings >= self.capacity {
            return self.start_node(level + 1, vec![cell]);
        }
        self.levels[level + 1].cells.push(cell);
        self.adopt(level + 1, siblings)
    }

    /// The root keeps its number, so the tree grows by moving the root's cells to a new child.
    fn push_root_down(&mut self) -> Result<()> {
        let level = self.levels.len() - 1;
        let cells = std::mem::take(&mut self.levels[level].cells);
        let child = self.new_node(cells)?;
        self.levels[level].depth += 1;
        self.levels[level].cells.extend(child.as_cell());
        self.levels.insert(level, child);
        self.adopt(level, 0)?;
        self.adopt(level + 1, 0)
    }

    /// Its row is added at once, since rows added in order of number fill their pages.
    fn new_node(&mut self, cells: Vec<NodeCell>) -> Result<Node> {
        let sql = format!("INSERT INTO idx_{}_geom_node (data) VALUES (zeroblob(?))", self.layer);
        self.db.run(&sql, [self.node_bytes as i64])?;
        Ok(Node { number: self.db.last_insert_rowid(), depth: 0, bytes: self.node_bytes, cells })
    }

    /// Points the cells of the last node of `level`, from `first` on, back at that node.
    fn adopt(&self, level: usize, first: usize) -> Result<()> {
        let node = &self.levels[level];
        let (layer, cells) = (self.layer, &node.cells[first..]);
        let table = if level == 0 { "rowid" } else { "parent" };
        let rows = vec!["(?, ?1)"; cells.len()].join(", ").replacen('?', "?2", 1);
        let sql = format!("INSERT OR REPLACE INTO idx_{layer}_geom_{table} VALUES {rows}");
        let params = [node.number].into_iter().chain(cells.iter().map(|cell| cell.id));
        self.db.run(&sql, rusqlite::params_from_iter(params)).map(drop)
    }

    /// Writes the last node of `level`, and fits its parent's cell to it.
    fn save(&mut self, level: usize) -> Result<()> {
        let node = &self.levels[level];
        node.write(self.db, self.layer)?;
        let fitted = node.as_cell();
        let stale = self.levels.get_mut(level + 1).and_then(|parent| parent.cells.last_mut());
        if let Some((stale, fitted)) = stale.zip(fitted) {
            *stale = fitted;
        }
        Ok(())
    }

    fn finish(mut self) -> Result<()> {
        (0..self.levels.len()).try_for_each(|level| self.save(level))
    }
}
