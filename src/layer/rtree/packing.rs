//! Packs consecutive points of a track directly into a spatial index.
//!
//! SQLite's own insertion would be most of the time of an import or an export, and leaves nodes a third empty. Points
//! that follow each other on a track are neighbours already, so full leaves are made of them and
//! appended to the right edge of the tree.

use geo::Coord;

use super::node::{CELL_BYTES, HEADER_BYTES, Node, NodeCell};
use super::{RTree, RTreeError, Result};

/// The tree cannot branch with fewer cells in a node.
const MIN_CAPACITY: usize = 2;
/// The index of the leaves in [`RightEdge::levels`].
const LEAF: usize = 0;

/// Appends points that are in the order of one track. With `continues_track`, they first fill up
/// the last leaf.
pub(super) fn append(
    tree: &RTree,
    points: impl ExactSizeIterator<Item = (i64, Coord)>,
    continues_track: bool,
) -> Result<()> {
    let mut edge = RightEdge::read(tree)?;
    let mut cells = points.map(|(id, point)| NodeCell::point(id, point));
    if continues_track || edge.levels[LEAF].cells.is_empty() {
        edge.fill_leaf(&mut cells)?;
    }
    while cells.len() > 0 {
        edge.start_node(LEAF, cells.by_ref().take(edge.capacity).collect())?;
    }
    edge.finish()
}

/// The last node of each level, from the leaves (level 0) up to the root. Each is the child of
/// the last cell of the next.
struct RightEdge<'a> {
    tree: &'a RTree<'a>,
    levels: Vec<Node>,
    /// The number of cells that fit into a node.
    capacity: usize,
    node_bytes: usize,
    /// The highest row id in the index.
    last_id: i64,
}

impl<'a> RightEdge<'a> {
    fn read(tree: &'a RTree) -> Result<Self> {
        let root = Node::root(tree)?;
        let depth = root.depth;
        let node_bytes = root.bytes;
        let capacity = (node_bytes - HEADER_BYTES) / CELL_BYTES;
        if capacity < MIN_CAPACITY {
            return Err(RTreeError::Damaged);
        }
        let mut levels = vec![root];
        for _ in 0..depth {
            let child = levels[0].cells.last().ok_or(RTreeError::Damaged)?;
            levels.insert(0, Node::read(tree, child.id)?);
        }
        let sql = format!("SELECT coalesce(max(rowid), 0) FROM {}_rowid", tree.table);
        let last_id = tree.db.prepare_cached(&sql)?.query_row([], |row| row.get(0))?;
        Ok(Self { tree, levels, capacity, node_bytes, last_id })
    }

    /// Adds as many of `cells` to the last leaf as it has room for.
    fn fill_leaf(&mut self, cells: impl Iterator<Item = NodeCell>) -> Result<()> {
        let leaf = &mut self.levels[LEAF].cells;
        let before = leaf.len();
        leaf.extend(cells.take(self.capacity.saturating_sub(before)));
        if leaf.len() > before { self.link_cells(LEAF, before) } else { Ok(()) }
    }

    /// Saves the last node of `level`, and starts the next with `cells`.
    fn start_node(&mut self, level: usize, cells: Vec<NodeCell>) -> Result<()> {
        if level + 1 == self.levels.len() {
            self.push_root_down()?;
        }
        self.save(level)?;
        self.levels[level] = self.new_node(cells)?;
        self.link_cells(level, 0)?;

        let cell = self.levels[level].as_cell().ok_or(RTreeError::Damaged)?;
        let siblings = self.levels[level + 1].cells.len();
        if siblings >= self.capacity {
            return self.start_node(level + 1, vec![cell]);
        }
        self.levels[level + 1].cells.push(cell);
        self.link_cells(level + 1, siblings)
    }

    /// The root keeps its number, so the tree grows by moving the root's cells to a new child.
    fn push_root_down(&mut self) -> Result<()> {
        let level = self.levels.len() - 1;
        let cells = std::mem::take(&mut self.levels[level].cells);
        let child = self.new_node(cells)?;
        self.levels[level].depth += 1;
        self.levels[level].cells.extend(child.as_cell());
        self.levels.insert(level, child);
        self.link_cells(level, 0)?;
        self.link_cells(level + 1, 0)
    }

    /// Makes a node and inserts its row at once, since rows that are inserted in order of their
    /// numbers fill their pages.
    fn new_node(&mut self, cells: Vec<NodeCell>) -> Result<Node> {
        // The number is known only once the row is inserted.
        let node = Node { number: 0, depth: 0, bytes: self.node_bytes, cells, saved_cells: 0 };
        let sql = format!("INSERT INTO {}_node (data) VALUES (?)", self.tree.table);
        self.tree.run(&sql, [node.encode()])?;
        Ok(Node { number: self.tree.db.last_insert_rowid(), saved_cells: node.cells.len(), ..node })
    }

    /// Records in `_rowid` or `_parent` that the last node of `level` holds its cells from the
    /// index `first` on.
    fn link_cells(&mut self, level: usize, first: usize) -> Result<()> {
        let node = &self.levels[level];
        let index = &self.tree.table;
        let cells = &node.cells[first..];
        if level == LEAF {
            let are_next_ids =
                cells.iter().zip(1..).all(|(cell, n)| self.last_id.checked_add(n) == Some(cell.id));
            self.last_id = cells.iter().map(|cell| cell.id).fold(self.last_id, i64::max);
            // If the ids continue from the table's highest, they can be left out. SQLite then
            // assigns the same ones, which is quicker than inserting given ids.
            if are_next_ids && cells.len() == self.capacity {
                let rows = ", (?1)".repeat(cells.len() - 1);
                let sql = format!("INSERT OR FAIL INTO {index}_rowid (nodeno) VALUES (?1){rows}");
                return self.tree.run(&sql, [node.number]);
            }
        }
        let table = if level == LEAF { "rowid" } else { "parent" };
        let rows = ", (?, ?1)".repeat(cells.len().saturating_sub(1));
        let sql = format!("INSERT OR REPLACE INTO {index}_{table} VALUES (?2, ?1){rows}");
        let params = [node.number].into_iter().chain(cells.iter().map(|cell| cell.id));
        self.tree.run(&sql, rusqlite::params_from_iter(params))
    }

    /// Writes the last node of `level`, and fits its parent's cell to it.
    fn save(&mut self, level: usize) -> Result<()> {
        let node = &self.levels[level];
        // A leaf only gains cells, so one with as many as before has not changed.
        if level != LEAF || node.cells.len() != node.saved_cells {
            node.write(self.tree)?;
        }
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
