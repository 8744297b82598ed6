//! What is new or changed in a layer since a sync target or an export job last looked.

use std::collections::BTreeSet;

use rusqlite::Connection;

use crate::error::Result;
use crate::layer::{Column, Layer, Sink};
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::store::corrections::OwnerResolver;
use crate::store::read::scan::select;
use crate::store::sql::Queries;
use crate::store::{Ledger, Store, Topic, UNDELIVERED, Writer};

/// Something outside the file that gets each of its new and changed rows.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Consumer {
    /// A server, by its name.
    Sync(String),
    /// An export job, by its fingerprint.
    Export(String),
    /// A `[[forward]]` target, by its name. It has messages in the outbox, and no cursors.
    Forward(String),
}

impl Consumer {
    /// As the table `followers`, which has the cursors, spells it.
    pub(super) fn name(&self) -> String {
        match self {
            Self::Sync(target) => format!("sync {target}"),
            Self::Export(job) => format!("export {job}"),
            Self::Forward(target) => format!("forward {target}"),
        }
    }

    fn from_name(name: &str) -> Option<Self> {
        let sync = name.strip_prefix("sync ").map(|target| Self::Sync(target.into()));
        sync.or_else(|| name.strip_prefix("export ").map(|job| Self::Export(job.into())))
    }
}

/// How far a consumer has come in one layer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Cursor {
    /// The id of the last row that it has had.
    pub(super) row: i64,
    /// The id of the last entry of the table `changes` that it has had.
    pub(super) change: i64,
}

/// The rows or changes that an export job looks at in one go.
const CHUNK_ROWS: i64 = if cfg!(test) { 50 } else { 16_384 };

/// An export job's scan of a layer's changed rows and then its new ones, up to those that there
/// were when the scan began.
pub(crate) struct ChangeScan {
    layer: Layer,
    /// How far it has read.
    position: Cursor,
    end: Cursor,
    /// Rows that start in this period belong to files that are not due yet. `done` stops before the
    /// first of them, so that the next scan finds it again.
    not_due: Option<Period>,
    /// The cursor to advance to, once the files of all rows visited so far are written.
    pub done: Cursor,
}

/// A deleted row, and what shows a row in a copy to be that one.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Deletion {
    /// A JSON array of the layer's key, and for a fix then its origin.
    pub key: String,
    /// The uid of its batch.
    pub batch: Option<String>,
    /// `None` unless it was a fix.
    pub position: Option<Position>,
    /// Whether it was stored in a period that had been pruned. An unattributed row with its key in
    /// a copy is then the pruned one.
    pub is_after_pruning: bool,
}

/// One page of a layer's changes, besides the rows that went to the sink.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Changes {
    /// To be applied before the rows, since a new row may have the key of a deleted one.
    pub deleted: Vec<Deletion>,
    /// The cursor to advance to, once these are dealt with; `None` when nothing had changed.
    pub cursor: Option<Cursor>,
    /// Whether this was all, for the moment.
    pub is_last: bool,
}

pub(super) fn cursor_of(db: &Connection, consumer: &Consumer, layer: Layer) -> Result<Cursor> {
    let sql = "SELECT last_row, last_change FROM followers WHERE name = ? AND layer = ?";
    let read = |row: &rusqlite::Row| Ok(Cursor { row: row.get(0)?, change: row.get(1)? });
    Ok(db.first(sql, (consumer.name(), layer.name()), read)?.unwrap_or_default())
}

/// Reads what each consumer has yet to get.
pub(crate) struct ChangeLog<'a> {
    store: &'a Store,
}

impl<'a> ChangeLog<'a> {
    pub(in crate::store) fn new(store: &'a Store) -> Self {
        Self { store }
    }

    pub fn consumers(&self) -> Result<Vec<Consumer>> {
        let names: Vec<String> =
            self.store.read(|db| db.column("SELECT DISTINCT name FROM followers", []))?;
        let targets = self.store.outbox().subscriptions()?.into_keys().map(Consumer::Forward);
        Ok(names.iter().filter_map(|name| Consumer::from_name(name)).chain(targets).collect())
    }

    /// Gives `sink` up to `limit` rows that the consumer has not seen as they are now.
    ///
    /// New rows come only after all changes, since one may have the key of a deleted row.
    pub fn changes(
        &self,
        consumer: &Consumer,
        layer: Layer,
        columns: &[Column],
        limit: u32,
        sink: &mut impl Sink,
    ) -> Result<Changes> {
        self.store.snapshot(|store| {
            let before = store.read(|db| cursor_of(db, consumer, layer))?;
            let mut cursor = before;
            let mut deleted = Vec::new();
            let mut seen = BTreeSet::new();
            let select = select(columns);

            let sql = "SELECT id, row_id, row_key, position,
                           (SELECT uid FROM batches WHERE id = batch_id),
                           -- Whether it lay before the vehicle's pruning horizon.
                           batch_id NOT NULL AND time < (
                               SELECT value ->> '$' FROM memos
                               WHERE topic = 'horizon' AND subject = changes.vehicle) IS 1
                       FROM changes WHERE id > ? AND +layer = ? ORDER BY id LIMIT ?";
            let changes: Vec<(i64, i64, Deletion)> = store.read(|db| {
                db.rows(sql, (before.change, layer.name(), limit), |row| {
                    let (change, id, key, position, batch, is_after_pruning) = row.try_into()?;
                    Ok((change, id, Deletion { key, batch, position, is_after_pruning }))
                })
            })?;
            let by_id = format!("{select} FROM {layer} WHERE id = ?");
            let mut rows_left = limit - changes.len() as u32;
            for (change, row, deletion) in changes {
                cursor.change = change;
                let mut is_there = false;
                store.layers().each_feature(&by_id, [row], columns, |feature| {
                    is_there = true;
                    // A row above the cursor comes with the new ones.
                    if row <= before.row && seen.insert(row) {
                        sink.feature(feature)
                    } else {
                        Ok(())
                    }
                })?;
                if !is_there {
                    deleted.push(deletion);
                }
            }

            let sql = format!("{select} FROM {layer} WHERE id > ? ORDER BY id LIMIT ?");
            store.layers().each_feature(&sql, (before.row, rows_left), columns, |feature| {
                cursor.row = feature.id;
                rows_left -= 1;
                sink.feature(feature)
            })?;
            Ok(Changes {
                deleted,
                cursor: (cursor != before).then_some(cursor),
                is_last: rows_left > 0,
            })
        })
    }

    /// Whether the vehicle has a trip or a stop with this start, or the log has its deletion.
    pub fn has_or_had_result(&self, vehicle: &Vehicle, start: Timestamp) -> Result<bool> {
        let sql = "SELECT id FROM trips WHERE vehicle = ?1 AND start_time = ?2
                   UNION ALL SELECT id FROM stops WHERE vehicle = ?1 AND start_time = ?2
                   UNION ALL SELECT id FROM changes
                   WHERE layer IN ('trips', 'stops') AND vehicle = ?1 AND time = ?2";
        Ok(self.store.read(|db| db.value::<i64>(sql, (vehicle, start)))?.is_some())
    }

    /// From the first to the last of the vehicle's fixes in `period` that the consumer has yet to
    /// get.
    pub fn unsent_fixes(
        &self,
        consumer: &Consumer,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<Option<Period>> {
        let sql = "SELECT min(time), max(time) FROM fixes
                   WHERE vehicle = ? AND time BETWEEN ? AND ? AND +id > ? HAVING count(*) > 0";
        self.store.read(|db| {
            let params =
                (vehicle, period.from, period.to, cursor_of(db, consumer, Layer::Fixes)?.row);
            db.first(sql, params, |row| Ok(Period { from: row.get(0)?, to: row.get(1)? }))
        })
    }

    /// Begins a scan at the consumer's cursor. For `not_due`, see [`ChangeScan::not_due`].
    pub fn begin_scan(
        &self,
        consumer: &Consumer,
        layer: Layer,
        not_due: Option<Period>,
    ) -> Result<ChangeScan> {
        self.store.read(|db| {
            let position = cursor_of(db, consumer, layer)?;
            let mut end = position;
            if layer.has_change_log() {
                let sql = format!(
                    "SELECT coalesce((SELECT max(id) FROM {layer}), 0),
                         coalesce((SELECT max(id) FROM changes), 0)"
                );
                (end.row, end.change) =
                    db.first(&sql, [], |row| row.try_into())?.unwrap_or_default();
            }
            Ok(ChangeScan { layer, position, end, not_due, done: position })
        })
    }

    /// Tells `visit` the vehicle and the start time of each row in the scan's next chunk. Returns
    /// `false` if there were no more.
    pub fn continue_scan(
        &self,
        scan: &mut ChangeScan,
        mut visit: impl FnMut(&str, Option<Timestamp>),
    ) -> Result<bool> {
        let layer = scan.layer;
        let time = layer.start_column();
        let (position, end, done, sql) = if scan.position.change < scan.end.change {
            // A change may have moved its row to another day, so both times are visited.
            let sql = format!(
                "SELECT id, vehicle, time, (SELECT {time} FROM {layer} WHERE id = row_id)
                 FROM changes WHERE id > ? AND id <= ? AND +layer = '{layer}'
                 ORDER BY id LIMIT {CHUNK_ROWS}"
            );
            (&mut scan.position.change, scan.end.change, &mut scan.done.change, sql)
        } else if scan.position.row < scan.end.row {
            let sql = format!(
                "SELECT id, vehicle, {time}, NULL FROM {layer} WHERE id > ? AND id <= ?
                 ORDER BY id LIMIT {CHUNK_ROWS}"
            );
            (&mut scan.position.row, scan.end.row, &mut scan.done.row, sql)
        } else {
            return Ok(false);
        };
        let mut has_stopped = *done < *position;
        let ids = self.store.read(|db| {
            db.rows(&sql, (*position, end), |row| {
                let id: i64 = row.get(0)?;
                let vehicle = row.get_ref(1)?.as_str().unwrap_or_default();
                let time = row.get(2)?;
                visit(vehicle, time);
                if let Some(moved_to) = row.get(3)? {
                    visit(vehicle, Some(moved_to));
                }
                let is_due =
                    scan.not_due.zip(time).is_none_or(|(period, time)| !period.contains(time));
                if !is_due && !has_stopped {
                    has_stopped = true;
                    *done = id - 1;
                }
                Ok(id)
            })
        })?;
        *position = match ids.last() {
            Some(&last) if ids.len() as i64 == CHUNK_ROWS => last,
            _ => end,
        };
        if !has_stopped {
            *done = *position;
        }
        Ok(true)
    }

    /// How many rows the consumer has yet to get, or to learn of the deletion of.
    pub fn backlog(&self, consumer: &Consumer) -> Result<u64> {
        self.store.read(|db| {
            let mut rows = 0;
            for layer in Layer::ALL.into_iter().filter(|layer| layer.has_change_log()) {
                let cursor = cursor_of(db, consumer, layer)?;
                // Ids are dense enough to be counted by subtraction, however many there are.
                let sql = format!(
                    "SELECT coalesce((SELECT max(id) FROM {layer}) + 1
                             - (SELECT min(id) FROM {layer} WHERE id > ?1), 0)
                         + (SELECT count(*) FROM changes
                            WHERE id > ?2 AND +layer = '{layer}' AND row_id <= ?1)"
                );
                rows +=
                    db.value::<i64>(&sql, (cursor.row, cursor.change))?.unwrap_or(0).unsigned_abs();
            }
            Ok(rows)
        })
    }
}

/// Changes the table `followers`, which has the consumers' cursors, and the table `changes`.
pub(crate) struct ChangeLogWriter<'a, 'db> {
    pub(super) db: &'db Connection,
    pub(super) writer: &'a mut Writer<'db>,
}

impl<'a, 'db> ChangeLogWriter<'a, 'db> {
    pub(in crate::store) fn new(writer: &'a mut Writer<'db>) -> Self {
        Self { db: writer.db, writer }
    }

    /// Starts noting changes for `consumer`, from the next transaction on.
    pub fn add_consumer(&mut self, consumer: &Consumer, layers: &[Layer]) -> Result<()> {
        for layer in layers.iter().filter(|layer| layer.has_change_log()) {
            let sql = "INSERT OR IGNORE INTO followers (name, layer) VALUES (?, ?)";
            self.db.run(sql, (consumer.name(), layer.name()))?;
        }
        Ok(())
    }

    /// Forgets how far `consumer` has come, and that it exists.
    pub fn remove_consumer(&mut self, consumer: &Consumer) -> Result<()> {
        self.db.run("DELETE FROM followers WHERE name = ?", [consumer.name()])?;
        match consumer {
            Consumer::Sync(target) => Topic::Sync.remove(self.writer, target)?,
            Consumer::Export(job) => Topic::Export.remove(self.writer, job)?,
            Consumer::Forward(target) => self.writer.outbox().unsubscribe(target)?,
        }
        UNDELIVERED.remove(self.writer, &consumer.name())?;
        Layer::ALL.into_iter().try_for_each(|layer| self.drop_spent_changes(layer))
    }

    /// Stores the consumer's cursor in one layer.
    pub fn advance(&mut self, consumer: &Consumer, layer: Layer, cursor: Cursor) -> Result<()> {
        let sql = "UPDATE followers SET last_row = ?, last_change = ? WHERE name = ? AND layer = ?";
        self.db.run(sql, (cursor.row, cursor.change, consumer.name(), layer.name()))?;
        self.drop_spent_changes(layer)
    }

    /// Logs the vehicle's rows of `layer` as changed, so that consumers get them again: those that
    /// touch `period` or have no time, unless `ledger` takes them from the vehicle. Unattributed
    /// rows are logged only `with_unattributed`.
    pub fn mark_changed(
        &mut self,
        layer: Layer,
        vehicle: &Vehicle,
        period: Period,
        ledger: &Ledger,
        with_unattributed: bool,
    ) -> Result<()> {
        let (start, end) = layer.describe().period.unwrap_or(("NULL", "NULL"));
        let test = match layer {
            Layer::Fixes | Layer::Conflicts | Layer::TracePoints => "time BETWEEN ?2 AND ?3".into(),
            _ => format!("coalesce({start} <= ?3 AND {end} >= ?2, 1)"),
        };
        let sql =
            format!("SELECT id, batch_id, {start} FROM {layer} WHERE vehicle = ?1 AND {test}");
        let mut resolver = OwnerResolver::new(ledger.clone());
        for (id, batch, time) in
            self.db.rows(&sql, (vehicle, period.from, period.to), |row| row.try_into())?
        {
            let owners = resolver.owners(self.db, batch, time)?;
            if owners.map_or(with_unattributed, |owners| {
                owners.iter().any(|owner| owner.vehicle == *vehicle)
            }) {
                self.writer.log_change(layer, id)?;
            }
        }
        Ok(())
    }

    /// Deletes the layer's entries of `changes` that every consumer has had.
    fn drop_spent_changes(&mut self, layer: Layer) -> Result<()> {
        let sql = "DELETE FROM changes WHERE +layer = ?1
                   AND id <= (SELECT coalesce(min(last_change), ?2)
                              FROM followers WHERE layer = ?1)";
        self.db.run(sql, (layer.name(), i64::MAX)).map(drop)
    }

    /// Takes the times and positions of an erased period out of the log of changes.
    pub(in crate::store) fn scrub(&mut self, vehicle: &Vehicle, period: Period) -> Result<()> {
        let params = (vehicle, period.from, period.to);
        let sql = "DELETE FROM changes
                   WHERE vehicle = ?1 AND time BETWEEN ?2 AND ?3
                       AND layer IN ('fixes', 'conflicts', 'trace_points', 'trips', 'stops', 'events')
                       -- A fix that has stayed keeps its entry.
                       AND NOT (layer = 'fixes' AND EXISTS (SELECT 1 FROM fixes WHERE id = row_id))";
        self.db.run(sql, params)?;
        let sql = "UPDATE OR REPLACE changes SET time = NULL
                   WHERE vehicle = ?1 AND time BETWEEN ?2 AND ?3 AND layer <> 'fixes'";
        self.db.run(sql, params).map(drop)
    }
}
