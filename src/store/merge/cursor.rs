//! How far this file has read another, the *source*, so that the next merge reads only new rows.
//!
//! The source is never written to, so the cursor is kept here. Only fixes and trace points are many
//! enough to need one. All else is read again by every merge.

use serde::{Deserialize, Serialize};

use super::Naming;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::Vehicle;
use crate::store::sql::{Queries, digest};
use crate::store::writer::REWRITE_TOKEN;
use crate::store::{State, Store, Topic, Writer};

/// How far each merged file has been read, by [`MergeCursor::key`].
pub(in crate::store) const MERGE_CURSORS: State<str, MergeCursor> = State::new(Topic::Merged);

/// The last row ids that a merge has read. Ids mean something only in the very file that was read,
/// and a restored backup or a cloned memory card has the same identity with other rows. So a cursor
/// is stored under a [`key`](Self::key) that only a source with the same past gives again.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(in crate::store) struct MergeCursor {
    /// The id of the source's last fix that was read.
    pub last_fix: i64,
    /// The id of the source's last trace point that was read.
    pub last_trace_point: i64,
    /// The id of the last batch that the source had then.
    #[serde(default)]
    last_batch: i64,
    /// How many fixes and trace points the source had then. A source with more up to these ids is
    /// an older backup, which still has rows that were pruned or erased before the merge, and must
    /// be read from the start.
    points: i64,
}

impl MergeCursor {
    /// The source's identity, and a digest of its rows at this cursor, its batches up to it, and
    /// the names that `naming` gives. The digest also changes when the source rewrites an earlier
    /// point. Its input is part of the file format.
    fn key(&self, source: &Store, naming: Naming) -> Result<String> {
        let mut state: String = REWRITE_TOKEN.get(source, &())?.unwrap_or_default();
        for (layer, id) in self.last_ids() {
            // The time, position and batch of the last row that was read, as one text.
            let sql = format!(
                "SELECT quote(time) || hex(geom) || quote((SELECT uid FROM batches WHERE id = batch_id))
                 FROM {layer} WHERE id = ?"
            );
            let row: Option<String> = source.read(|db| db.value(&sql, [id]))?;
            state += &format!("{id} {}\n", row.unwrap_or_default());
        }
        // Two clones of one file can come to have the same last row, once one has merged the other.
        // Their batches are still in a different order.
        let sql = "SELECT uid FROM batches WHERE id <= ? ORDER BY id";
        state.extend(source.read(|db| db.column::<String>(sql, [self.last_batch]))?);
        for (old, new) in renamed(source, naming)? {
            state += &format!("{old}\n{new}\n");
        }
        Ok(format!("{} {}", source.identity()?, digest(state)))
    }

    /// Counts the source's fixes and trace points up to this cursor. It subtracts the newer ones
    /// from the layer's statistics, which spares reading the older ones.
    fn count_points(&self, source: &Store) -> Result<i64> {
        let mut count = 0;
        for (layer, id) in self.last_ids() {
            let sql = format!("SELECT count(*) FROM {layer} WHERE id > ?");
            let all = source.spatial().row_count(layer)?;
            let newer: i64 = source.read(|db| db.value(&sql, [id]))?.unwrap_or(0);
            count += all - newer;
        }
        Ok(count)
    }

    fn last_ids(&self) -> [(Layer, i64); 2] {
        [(Layer::Fixes, self.last_fix), (Layer::TracePoints, self.last_trace_point)]
    }

    /// The cursor from which `target` can go on reading `source`, if it has one.
    pub fn find(target: &Store, source: &Store, naming: Naming) -> Result<Option<Self>> {
        let identity = source.identity()?;
        for (key, cursor) in MERGE_CURSORS.get_all(target)? {
            if key.starts_with(&identity)
                && key == cursor.key(source, naming)?
                && cursor.count_points(source)? <= cursor.points
            {
                return Ok(Some(cursor));
            }
        }
        Ok(None)
    }

    /// Stores that all of `source` has been read, in the place of the `earlier` cursor.
    pub fn save(
        writer: &mut Writer,
        source: &Store,
        naming: Naming,
        earlier: Option<Self>,
    ) -> Result<()> {
        // A file of an earlier format is first copied and migrated. That takes as long as reading
        // all of it, so a cursor would save nothing.
        if source.is_migrated_copy() {
            return Ok(());
        }
        let last_id = |table: &str| {
            let sql = format!("SELECT max(id) FROM {table}");
            source.read(|db| Ok(db.value(&sql, [])?.unwrap_or(0)))
        };
        let mut cursor = Self {
            last_fix: last_id("fixes")?,
            last_trace_point: last_id("trace_points")?,
            last_batch: last_id("batches")?,
            points: 0,
        };
        cursor.points = cursor.count_points(source)?;
        if let Some(earlier) = earlier.filter(|earlier| *earlier != cursor) {
            MERGE_CURSORS.remove(writer, &earlier.key(source, naming)?)?;
        }
        MERGE_CURSORS.set(writer, &cursor.key(source, naming)?, &cursor)
    }
}

/// The source's vehicles that get another name, each with that name.
pub(super) fn renamed(source: &Store, naming: Naming) -> Result<Vec<(Vehicle, Vehicle)>> {
    let pairs = source.layers().vehicles()?.into_iter().map(|old| (old.clone(), naming(&old)));
    Ok(pairs.filter(|(old, new)| old != new).collect())
}
