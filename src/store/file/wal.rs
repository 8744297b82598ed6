//! Keeps the write-ahead log (WAL) small, by folding it into the file.

use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use super::open::page_bytes;
use crate::disk::Disk;
use crate::error::Result;
use crate::store::Store;
use crate::store::sql::Queries;

/// SQLite folds the WAL in at this size, and cuts its file back to twice that.
pub(super) fn fold_at_bytes(database: &Path) -> u64 {
    Disk::of(database).map_or(u64::MAX, |disk| disk.reserve_bytes() / 4).min(4 << 20)
}

/// Past this size, bulk work waits for the folding, so that the WAL can start over.
const BULK_BYTES: u64 = 56 << 20;
/// Room for all that a transaction of bulk work changes. If a page goes to the WAL early and
/// changes again, SQLite reads and rewrites all that came after it.
const BULK_CACHE_KIB: i64 = 16 << 10;

/// Shorter than a collector waits for the lock before it complains.
const EMPTYING_SPELL: Duration = Duration::from_millis(250);
/// About one a second.
const EMPTYING_TRIES: u32 = 30;

fn wal_bytes(database: &Path) -> u64 {
    std::fs::metadata(Store::companion(database, "-wal")).map_or(0, |wal| wal.len())
}

/// A thread that folds one transaction into the file while the next is being prepared.
pub(in crate::store) struct Checkpointer {
    orders: Option<Sender<()>>,
    /// For each order that is done: the bytes that were in the WAL.
    answers: Receiver<u64>,
    is_busy: bool,
    thread: Option<JoinHandle<()>>,
}

impl Checkpointer {
    pub fn after_commit(&mut self) {
        let bytes = self.finish();
        self.is_busy = self.orders.as_ref().is_some_and(|orders| orders.send(()).is_ok());
        if bytes > BULK_BYTES {
            self.finish();
        }
    }

    fn finish(&mut self) -> u64 {
        if std::mem::take(&mut self.is_busy) { self.answers.recv().unwrap_or(0) } else { 0 }
    }
}

impl Drop for Checkpointer {
    fn drop(&mut self) {
        self.orders = None;
        self.thread.take().map(JoinHandle::join);
    }
}

impl Store {
    /// Opens the file for an import or a merge, with threads that take folding and trips off them.
    pub fn open_for_bulk(path: &Path) -> Result<Self> {
        let (mut store, helper) = (Self::open(path)?, Self::open_existing(path)?);
        let page_bytes = store.read(|db| {
            db.pragma_update(None, "wal_autocheckpoint", 0)?;
            db.pragma_update(None, "cache_size", -BULK_CACHE_KIB)?;
            // Writing over the WAL is quicker than cutting it back and growing it again.
            db.pragma_update(None, "journal_size_limit", 2 * BULK_BYTES as i64)?;
            Ok(page_bytes(db)?.unsigned_abs())
        })?;
        let ((orders, taken), (answer, answers)) = (channel(), channel());
        let thread = std::thread::Builder::new().name("wal".into()).spawn(move || {
            for () in taken {
                // The rows are safe in the WAL, so a failure here loses nothing.
                let sql = "PRAGMA wal_checkpoint(PASSIVE)";
                let pages = helper.connection.first(sql, [], |row| row.get::<_, u32>(1));
                answer.send(u64::from(pages.ok().flatten().unwrap_or(0)) * page_bytes).ok();
            }
        })?;
        let (orders, thread) = (Some(orders), Some(thread));
        store.checkpointer = Some(Checkpointer { orders, answers, is_busy: false, thread });
        store.trip_cache.works_ahead = true;
        Ok(store)
    }

    /// Empties the WAL if it has grown too large, waiting briefly for its readers. Returns its
    /// size if one of them prevents that.
    pub fn restrain_wal(&self) -> Result<Option<u64>> {
        let bytes = wal_bytes(&self.path);
        if bytes <= 4 * fold_at_bytes(&self.path) {
            return Ok(None);
        }
        let is_blocked = self.read(|db| db.value("PRAGMA wal_checkpoint(TRUNCATE)", []))?;
        Ok((is_blocked == Some(true)).then_some(bytes))
    }

    /// Empties the WAL whatever its size, and tells whether its readers allowed that. Waiting for
    /// them takes the write lock, so it is done in short spells, between which a collector commits.
    pub(in crate::store) fn empty_wal(&self) -> Result<bool> {
        self.with_pragma("busy_timeout", EMPTYING_SPELL.as_millis() as i64, || {
            for _ in 0..EMPTYING_TRIES {
                if self.connection.value("PRAGMA wal_checkpoint(TRUNCATE)", [])? != Some(true) {
                    return Ok(true);
                }
                std::thread::sleep(3 * EMPTYING_SPELL);
            }
            Ok(false)
        })
    }

    /// The size of the file at `path`, with its WAL.
    pub fn bytes_on_disk(path: &Path) -> u64 {
        std::fs::metadata(path).map_or(0, |file| file.len()) + wal_bytes(path)
    }
}
