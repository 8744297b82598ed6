//! A layer's spatial index, which is an SQLite R*Tree both in the database and in a GeoPackage.
//!
//! SQLite keeps an R*Tree in three ordinary *shadow tables*, `_node`, `_rowid` and `_parent`. Where
//! it is much quicker, this module reads and writes those directly.

mod node;
mod packing;

use geo::{Coord, Rect};
use node::{CELL_BYTES, HEADER_BYTES, Node, ROOT};
use rusqlite::{Connection, Params};

/// Why an index could not be read or changed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum RTreeError {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error("the spatial index is damaged")]
    Damaged,
}

type Result<T> = std::result::Result<T, RTreeError>;

/// A box of the index, which holds one row or many.
pub(crate) struct IndexBox {
    pub bounds: Rect,
    /// The row's id, if the box is that of one row.
    pub row: Option<i64>,
}

/// An existing R*Tree of two dimensions.
pub(crate) struct RTree<'a> {
    db: &'a Connection,
    /// The virtual table's name, which needs no quotes.
    table: String,
}

impl<'a> RTree<'a> {
    pub fn new(db: &'a Connection, table: String) -> Self {
        Self { db, table }
    }

    fn run(&self, sql: &str, params: impl Params) -> Result<()> {
        self.db.prepare_cached(sql)?.execute(params)?;
        Ok(())
    }

    /// Adds one row's bounding box, where SQLite finds best.
    pub fn add(&self, id: i64, bounds: Rect) -> Result<()> {
        let min = bounds.min();
        let max = bounds.max();
        let sql = format!("INSERT INTO {} VALUES (?, ?, ?, ?, ?)", self.table);
        self.run(&sql, (id, min.x, max.x, min.y, max.y))
    }

    /// Adds points, with their row ids, that are in the order of one track. That is many times
    /// quicker than [`add`](Self::add). With `continues_track`, they first fill up the last leaf.
    pub fn append(
        &self,
        points: impl ExactSizeIterator<Item = (i64, Coord)>,
        continues_track: bool,
    ) -> Result<()> {
        packing::append(self, points, continues_track)
    }

    /// Removes all entries.
    pub fn clear(&self) -> Result<()> {
        let table = &self.table;
        Ok(self.db.execute_batch(&format!(
            "DELETE FROM {table}_rowid;
             DELETE FROM {table}_parent;
             DELETE FROM {table}_node WHERE nodeno <> {ROOT};
             UPDATE {table}_node SET data = zeroblob(length(data));"
        ))?)
    }

    /// Removes all entries, and makes the nodes hold `capacity` cells. A connection reads that size
    /// only once, so nobody else may have the file open.
    pub fn reset(&self, capacity: usize) -> Result<()> {
        self.clear()?;
        let node_bytes = HEADER_BYTES + capacity * CELL_BYTES;
        let sql = format!("UPDATE {}_node SET data = zeroblob({node_bytes})", self.table);
        Ok(self.db.execute_batch(&sql)?)
    }

    /// Zeroes the unused cells of every node. When SQLite removes a cell, it leaves a copy of the
    /// node's last one behind, which could give away an erased position.
    pub fn wipe_free_cells(&self) -> Result<()> {
        let mut nodes_to_wipe = Vec::new();
        let mut query =
            self.db.prepare(&format!("SELECT nodeno, data FROM {}_node", self.table))?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            let data = row.get_ref(1)?.as_blob().map_err(rusqlite::Error::from)?;
            // A node begins with two bytes of depth and two that count its cells.
            if let [_, _, high, low, cells @ ..] = data {
                let used = CELL_BYTES * usize::from(u16::from_be_bytes([*high, *low]));
                if cells.iter().skip(used).any(|&byte| byte != 0) {
                    nodes_to_wipe.push(row.get(0)?);
                }
            }
        }
        nodes_to_wipe.into_iter().try_for_each(|number| Node::read(self, number)?.write(self))
    }

    /// A box around all entries. Rounding to 32 bits may make it slightly too wide.
    pub fn bounds(&self) -> Result<Option<Rect>> {
        Ok(Node::read(self, ROOT)?.as_cell().map(|cell| cell.bounds()))
    }

    /// Boxes that together hold all entries. Only the box of a single row can be wider than
    /// `max_width`. Narrower nodes are not opened, so this reads a small part of a large index.
    pub fn cover(&self, max_width: f64) -> Result<Vec<IndexBox>> {
        let mut boxes = Vec::new();
        let mut numbers = vec![ROOT];
        for level in (0..=Node::root(self)?.depth).rev() {
            for number in std::mem::take(&mut numbers) {
                for cell in Node::read(self, number)?.cells {
                    let bounds = cell.bounds();
                    if level > 0 && bounds.width() > max_width {
                        numbers.push(cell.id);
                    } else {
                        boxes.push(IndexBox { bounds, row: (level == 0).then_some(cell.id) });
                    }
                }
            }
        }
        Ok(boxes)
    }
}
