//! What is new or changed in a layer since a *consumer*, a synced server or an export job, last
//! looked.
//!
//! New rows are found by their ids, which only rise. Updated and deleted rows have an entry in the
//! table `changes`. A consumer's [`Cursor`] holds its place in both, and is stored in the table
//! `followers`.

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
    /// An export job, by a digest of its settings.
    Export(String),
    /// A `[[forward]]` target, by its name. It has messages in the outbox, and no cursors.
    Forward(String),
}

impl Consumer {
    /// The consumer as the column `followers.name` has it.
    pub(super) fn name(&self) -> String {
        match self {
            Self::Sync(target) => format!("sync {target}"),
            Self::Export(job) => format!("export {job}"),
            Self::Forward(target) => format!("forward {target}"),
        }
    }

    /// The reverse of [`name`](Self::name), for the consumers that have cursors.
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

impl Cursor {
    /// Whether no row was updated or deleted between `earlier` and this cursor.
    pub fn has_only_new_rows_since(self, earlier: Self) -> bool {
        self.change == earlier.change
    }
}

/// The rows or changes that an export job looks at in one go.
const CHUNK_ROWS: i64 = if cfg!(test) { 50 } else { 16_384 };

/// An export job's scan of a layer's changed rows and then its new ones, up to those that there
/// were when the scan began.
pub(crate) struct ChangeScan {
    layer: Layer,
    /// How far the scan has read.
    position: Cursor,
    /// The last row and the last change that there were when the scan began.
    end: Cursor,
    /// Rows that start in this period belong to files that are not due yet. `done` stops before the
    /// first of them, so that the next scan finds it again.
    not_due: Option<Period>,
    /// The cursor to advance to, once the files of all rows visited so far are written.
    pub done: Cursor,
}

/// A deleted row, with the values by which a server recognises its copy of that row.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Deletion {
    /// A JSON array of the layer's key, and for a fix then its origin.
    pub key: String,
    /// The uid of its batch.
    pub batch: Option<String>,
    /// `None` unless it was a fix.
    pub position: Option<Position>,
    /// Whether the row was stored into a period that had been pruned before. If a server has a row
    /// with the same key and no batch, that is the older, pruned row, and must stay.
    pub is_after_pruning: bool,
}

/// The result of [`ChangeLog::changes_after`], apart from the rows that it gave to the sink.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Changes {
    /// The rows to delete. Delete them before storing the other rows, since a new row may have the
    /// key of a deleted one.
    pub deleted: Vec<Deletion>,
    /// The cursor to advance to, once the consumer has stored all this. `None` if nothing had
    /// changed.
    pub cursor: Option<Cursor>,
    /// Whether no more changes were waiting.
    pub is_last: bool,
}

/// Up to `?3` entries of the layer `?2` in `changes`, after the id `?1`.
const NEXT_CHANGES: &str = "
    SELECT id, row_id, row_key, position,
        (SELECT uid FROM batches WHERE batches.id = changes.batch_id) AS batch_uid,
        -- Whether the row lay before the time up to which its vehicle is pruned. `IS 1` turns NULL
        -- into false.
        batch_id NOT NULL AND time < (
            SELECT value ->> '$' FROM memos
            WHERE topic = 'horizon' AND subject = changes.vehicle) IS 1 AS is_after_pruning
    FROM changes
    WHERE id > ?1 AND +layer = ?2 -- The `+` keeps SQLite to the range of ids.
    ORDER BY id
    LIMIT ?3";

/// Finds a trip or a stop of the vehicle `?1` that starts at `?2`, or an entry of one in `changes`.
const TRIP_OR_STOP_AT: &str = "
    SELECT id FROM trips WHERE vehicle = ?1 AND start_time = ?2
    UNION ALL
    SELECT id FROM stops WHERE vehicle = ?1 AND start_time = ?2
    UNION ALL
    SELECT id FROM changes WHERE layer IN ('trips', 'stops') AND vehicle = ?1 AND time = ?2";

/// Deletes the entries of the layer `?1` that every consumer has had. With no consumer, those are
/// all up to the id `?2`.
const DELETE_DELIVERED_CHANGES: &str = "
    DELETE FROM changes
    WHERE +layer = ?1
        AND id <= (SELECT coalesce(min(last_change), ?2) FROM followers WHERE layer = ?1)";

/// Deletes the entries that tell where the vehicle `?1` was between `?2` and `?3`.
const DELETE_ERASED_CHANGES: &str = "
    DELETE FROM changes
    WHERE vehicle = ?1 AND time BETWEEN ?2 AND ?3
        AND layer IN ('fixes', 'conflicts', 'trace_points', 'trips', 'stops', 'events')
        -- A fix that the erasure has left keeps its entry.
        AND NOT (layer = 'fixes' AND EXISTS (SELECT 1 FROM fixes WHERE id = row_id))";

/// The consumer's cursor in `layer`. A consumer that has none yet begins before the first row.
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

    pub fn cursor(&self, consumer: &Consumer, layer: Layer) -> Result<Cursor> {
        self.store.read(|db| cursor_of(db, consumer, layer))
    }

    /// Gives `sink` up to `limit` rows that a consumer at `before` has not seen as they are now.
    ///
    /// New rows come only after all changes, since one may have the key of a deleted row.
    pub fn changes_after(
        &self,
        before: Cursor,
        layer: Layer,
        columns: &[Column],
        limit: u32,
        sink: &mut impl Sink,
    ) -> Result<Changes> {
        self.store.snapshot(|store| {
            let mut cursor = before;
            let mut deleted = Vec::new();
            let mut sent_ids = BTreeSet::new();
            let select = select(columns);

            let changes: Vec<(i64, i64, Deletion)> = store.read(|db| {
                db.rows(NEXT_CHANGES, (before.change, layer.name(), limit), |row| {
                    let (change, id, key, position, batch, is_after_pruning) = row.try_into()?;
                    Ok((change, id, Deletion { key, batch, position, is_after_pruning }))
                })
            })?;
            // An entry stands for an update if its row still exists, and otherwise for a deletion.
            let by_id = format!("{select} FROM {layer} WHERE id = ?");
            let mut rows_left = limit - changes.len() as u32;
            for (change, row_id, deletion) in changes {
                cursor.change = change;
                let mut row_exists = false;
                store.layers().each_feature(&by_id, [row_id], columns, |feature| {
                    row_exists = true;
                    // A row that is new to the consumer is given below, with the other new ones.
                    if row_id <= before.row && sent_ids.insert(row_id) {
                        sink.feature(feature)
                    } else {
                        Ok(())
                    }
                })?;
                if !row_exists {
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
    pub fn has_or_had_trip_or_stop(&self, vehicle: &Vehicle, start: Timestamp) -> Result<bool> {
        Ok(self.store.read(|db| db.value::<i64>(TRIP_OR_STOP_AT, (vehicle, start)))?.is_some())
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
        // The changes are read first, and then the new rows. Both queries give an id, a vehicle, a
        // time, and perhaps a second time.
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
        // `done` lags behind once an earlier chunk has had a row that is not due.
        let mut has_stopped = *done < *position;
        let ids = self.store.read(|db| {
            db.rows(&sql, (*position, end), |row| {
                let id: i64 = row.get(0)?;
                // A layer whose rows have no vehicle gives NULL.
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
        // A short chunk is the last one.
        *position = match ids.last() {
            Some(&last) if ids.len() as i64 == CHUNK_ROWS => last,
            _ => end,
        };
        if !has_stopped {
            *done = *position;
        }
        Ok(true)
    }

    /// How many new, changed and deleted rows the consumer has yet to get. It may be a little high,
    /// since new rows are counted by subtracting ids, which is quick however many there are.
    pub fn backlog(&self, consumer: &Consumer) -> Result<u64> {
        self.store.read(|db| {
            let mut rows = 0;
            for layer in Layer::ALL.into_iter().filter(|layer| layer.has_change_log()) {
                let cursor = cursor_of(db, consumer, layer)?;
                let sql = format!(
                    "SELECT
                         -- The new rows.
                         coalesce((SELECT max(id) FROM {layer}) + 1
                             - (SELECT min(id) FROM {layer} WHERE id > ?1), 0)
                         -- The changes to rows that the consumer has had.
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
        Layer::ALL.into_iter().try_for_each(|layer| self.delete_delivered_changes(layer))
    }

    /// Stores the consumer's cursor in one layer.
    pub fn advance(&mut self, consumer: &Consumer, layer: Layer, cursor: Cursor) -> Result<()> {
        let sql = "UPDATE followers SET last_row = ?, last_change = ? WHERE name = ? AND layer = ?";
        self.db.run(sql, (cursor.row, cursor.change, consumer.name(), layer.name()))?;
        self.delete_delivered_changes(layer)
    }

    /// Logs the vehicle's rows of `layer` as changed, so that consumers get them again. This covers
    /// the rows that touch `period` or have no time, unless the corrections in `ledger` remove them
    /// or give them to another vehicle. Rows that have no batch are logged only if
    /// `with_unattributed` is set.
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
            _ => format!("coalesce({start} <= ?3 AND {end} >= ?2, TRUE)"),
        };
        let sql =
            format!("SELECT id, batch_id, {start} FROM {layer} WHERE vehicle = ?1 AND {test}");
        let mut resolver = OwnerResolver::new(ledger.clone());
        for (id, batch, time) in
            self.db.rows(&sql, (vehicle, period.from, period.to), |row| row.try_into())?
        {
            let is_kept = match resolver.owners(self.db, batch, time)? {
                Some(owners) => owners.iter().any(|owner| owner.vehicle == *vehicle),
                None => with_unattributed,
            };
            if is_kept {
                self.writer.log_change(layer, id)?;
            }
        }
        Ok(())
    }

    /// Deletes the layer's entries of `changes` that every consumer has had.
    fn delete_delivered_changes(&mut self, layer: Layer) -> Result<()> {
        self.db.run(DELETE_DELIVERED_CHANGES, (layer.name(), i64::MAX)).map(drop)
    }

    /// Takes the times and positions of an erased period out of the log of changes.
    pub(in crate::store) fn remove_erased(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<()> {
        let params = (vehicle, period.from, period.to);
        self.db.run(DELETE_ERASED_CHANGES, params)?;
        // Consumers still need the entries of waypoints, routes and traces, but not their times.
        let sql = "UPDATE OR REPLACE changes SET time = NULL
                   WHERE vehicle = ?1 AND time BETWEEN ?2 AND ?3 AND layer <> 'fixes'";
        self.db.run(sql, params).map(drop)
    }
}
