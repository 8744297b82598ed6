//! How far this file has read another. The other file is never written to, so the cursor is kept
//! here. Only fixes and trace points are many enough to need one.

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

/// It is stored under a [`key`](Self::key) that proves the source to have the same past.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(in crate::store) struct MergeCursor {
    /// The id of the source's last fix that was read.
    pub last_fix: i64,
    /// The id of its last trace point that was read.
    pub last_trace_point: i64,
    /// The id of the last batch that the source had then.
    #[serde(default)]
    last_batch: i64,
    /// How many fixes and trace points the source had then. An older backup of it may have more up
    /// to these ids, which were pruned or erased before that merge.
    points: i64,
}

impl MergeCursor {
    /// A digest of the source's state up to this cursor, and of the names that `naming` gives.
    /// A restored backup or a
    /// cloned card has other rows at these ids, or none, and so another key. So has a file in which
    /// earlier points have been rewritten.
    fn key(&self, source: &Store, naming: Naming) -> Result<String> {
        let mut state: String = REWRITE_TOKEN.get(source, &())?.unwrap_or_default();
        for (layer, id) in self.last_ids() {
            let sql = format!(
                "SELECT quote(time) || hex(geom) || quote((SELECT uid FROM batches WHERE id = batch_id))
                 FROM {layer} WHERE id = ?"
            );
            let row: Option<String> = source.read(|db| db.value(&sql, [id]))?;
            state += &format!("{id} {}\n", row.unwrap_or_default());
        }
        // Two copies of a card can come to have the same last row, once one has merged the other.
        let sql = "SELECT uid FROM batches WHERE id <= ? ORDER BY id";
        state.extend(source.read(|db| db.column::<String>(sql, [self.last_batch]))?);
        for (old, new) in renamed(source, naming)? {
            state += &format!("{old}\n{new}\n");
        }
        Ok(format!("{} {}", source.identity()?, digest(state)))
    }

    /// The source's fixes and trace points up to this cursor.
    fn count(&self, source: &Store) -> Result<i64> {
        let mut count = 0;
        for (layer, id) in self.last_ids() {
            let sql = format!("SELECT count(*) FROM {layer} WHERE id > ?");
            count += source.spatial().statistics(layer)?.0
                - source.read(|db| db.value(&sql, [id]))?.unwrap_or(0);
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
                && cursor.count(source)? <= cursor.points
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
        // A file of an earlier format is read from a copy, which takes as long as reading it whole.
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
        cursor.points = cursor.count(source)?;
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
