//! Keeps the write-ahead log (WAL) small, by folding it into the file.

use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use crate::disk::Disk;
use crate::error::Result;
use crate::store::Store;
use crate::store::sql::Queries;

/// SQLite folds the WAL in at this size, and cuts its file back to twice that.
pub(super) fn fold_at_bytes(database: &Path) -> u64 {
    Disk::of(database).map_or(u64::MAX, |disk| disk.reserve_bytes() / 4).min(4 << 20)
}

/// Past this size, bulk work waits for the folding, so that the WAL can start over.
const BULK_BYTES: u64 = 64 << 20;

fn wal_bytes(database: &Path) -> u64 {
    std::fs::metadata(Store::companion(database, "-wal")).map_or(0, |wal| wal.len())
}

/// A thread that folds one transaction into the file while the next is being prepared.
pub(in crate::store) struct Checkpointer {
    orders: Option<SyncSender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Checkpointer {
    pub fn after_commit(&self, database: &Path) {
        // An order is taken only when the one before it is done.
        let orders = if wal_bytes(database) > BULK_BYTES { 2 } else { 1 };
        for _ in 0..orders {
            self.orders.as_ref().map(|orders| orders.send(()));
        }
    }
}

impl Drop for Checkpointer {
    fn drop(&mut self) {
        self.orders = None;
        self.thread.take().map(JoinHandle::join);
    }
}

impl Store {
    /// Opens the file for an import or a merge, which spend a fifth of their time on folding.
    pub fn open_for_bulk(path: &Path) -> Result<Self> {
        let (mut store, helper) = (Self::open(path)?, Self::open_existing(path)?);
        store.read(|db| Ok(db.pragma_update(None, "wal_autocheckpoint", 0)?))?;
        let (orders, taken) = sync_channel(0);
        let thread = std::thread::Builder::new().name("wal".into()).spawn(move || {
            // The rows are safe in the WAL, so a failure here loses nothing.
            taken.iter().for_each(|()| {
                drop(helper.connection.value::<i64>("PRAGMA wal_checkpoint(PASSIVE)", []))
            });
        })?;
        store.checkpointer = Some(Checkpointer { orders: Some(orders), thread: Some(thread) });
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

    /// The size of the file at `path`, with its WAL.
    pub fn bytes_on_disk(path: &Path) -> u64 {
        std::fs::metadata(path).map_or(0, |file| file.len()) + wal_bytes(path)
    }
}
