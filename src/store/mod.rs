//! All of SQLite: migrations, deduplication, spatial metadata and queries.
//!
//! A [`Store`] reads; [`Store::write`] lends a [`Writer`] for one transaction.

mod batches;
mod bundle;
mod consumers;
mod corrections;
mod failure;
mod file;
mod looking;
mod merge;
mod paging;
mod prune;
mod records;
mod remembered;
mod scan;
mod spatial;
mod sql;
#[cfg(test)]
pub(crate) mod tests;
mod trip_cache;
mod trips;
mod turn;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};

use rusqlite::{Connection, TransactionBehavior};

pub(crate) use crate::model::Origin;
pub(crate) use batches::BATCHED_LAYERS;
pub(crate) use bundle::Bundle;
pub(crate) use consumers::changes::{Consumer, Cursor, Deletion};
pub(crate) use consumers::holdback::{Claim, Undelivered};
pub(crate) use consumers::job_files::{Contents, JobFile};
#[cfg(test)]
pub(crate) use consumers::outbox::Ticket;
pub(crate) use consumers::outbox::{Content, Deliveries, Feed, Message, Receipts, Subscription};
pub(crate) use corrections::{
    Action, Checksum, Correction, Entry, Ledger, Leftover, Relocation, RowCounts, Span, State,
    Undone, point_checksum,
};
pub(crate) use failure::DAMAGE_HINT;
pub(crate) use file::companions::CollectorLock;
pub(crate) use file::comparison::BackupRecord;
pub(crate) use file::room::Room;
pub(crate) use file::salvage::Salvaged;
pub(crate) use prune::{Pruned, Pruning};
pub(crate) use records::fixes::{CONFLICT_M, FixCounts, conflict_uid};
pub(crate) use records::listing::{Added, Change, Counts, Listing};
pub(crate) use records::replies::{RawPoint, RawRecord};
pub(crate) use records::trace_identity::KnownTrace;
pub(crate) use remembered::Topic;
pub(crate) use scan::Filter;
pub(crate) use spatial::styles::Palette;
pub(crate) use sql::{digest, digest_of_file};
pub(crate) use writer::Writer;

use crate::disk::flushing;
use crate::error::{Error, Kind, Result};
use crate::threads::locked;

/// An open database file.
pub(crate) struct Store {
    /// Comes first, so that it ends before the connection does.
    checkpointer: Option<file::wal::Checkpointer>,
    connection: Connection,
    path: PathBuf,
    /// Whether it was opened to write, or has written.
    is_writer: bool,
    /// The format that the file had when it was opened, before any migration.
    format: usize,
    trip_cache: trip_cache::TripCache,
    open_batches: batches::OpenBatches,
}

impl Store {
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Runs `work` in one durable transaction, together with the bookkeeping that it causes.
    pub fn write<T>(&mut self, work: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        self.is_writer = true;
        let result = (|| {
            let db = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let mut writer = Writer::new(&db, &mut self.trip_cache, &mut self.open_batches)?;
            let bytes_before = file::room::content_bytes(&db)?;
            let value = work(&mut writer)?;
            if writer.is_appending {
                writer.catch_up()?;
            }
            if writer.has_added_points()
                && let bytes = file::room::content_bytes(&db)?
                && bytes > bytes_before
            {
                file::room::check_growth(&self.path, bytes)?;
            }
            writer.place_vehicles()?;
            writer.note_changed_waypoints()?;
            writer.restyle_for_new_vehicles()?;
            writer.finish()?;
            let bulk_wal = self.checkpointer.as_ref().map(|_| Self::companion(&self.path, "-wal"));
            flushing(bulk_wal, 0, || db.commit())?;
            self.checkpointer.iter_mut().for_each(file::wal::Checkpointer::after_commit);
            Ok(value)
        })();
        result.map_err(|error: Error| {
            // With a locked file nothing was begun; otherwise the cache may be ahead of the file.
            if error.kind() != Kind::Locked {
                self.trip_cache.doubt();
                self.open_batches = Default::default();
            }
            let kind = match error.kind() {
                Kind::Other | Kind::ReadOnly => Kind::Unwritable,
                kind => kind,
            };
            error.of_kind(kind).within(format_args!("cannot write to {}", self.path.display()))
        })
    }

    /// Runs `query`, and names the file in any error.
    fn read<T>(&self, query: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        query(&self.connection).map_err(|error| self.cannot_read(error))
    }

    /// Runs `work` with one of the connection's settings changed, and puts that back.
    fn with_pragma<T>(
        &self,
        name: &str,
        value: i64,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let set = |value: i64| self.read(|db| Ok(db.pragma_update(None, name, value)?));
        let usual = self.read(|db| Ok(db.pragma_query_value(None, name, |row| row.get(0))?))?;
        set(value)?;
        let (result, restored) = (work(), set(usual));
        result.and_then(|done| restored.map(|()| done))
    }

    fn cannot_read(&self, error: impl Into<Error>) -> Error {
        error.into().within(format_args!("cannot read {}", self.path.display()))
    }

    /// Runs `work` on one unchanging view of the file.
    pub fn snapshot<T>(&self, work: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let _view =
            self.connection.unchecked_transaction().map_err(|cause| self.cannot_read(cause))?;
        work(self)
    }
}

/// The one write connection, for threads that take turns with it.
pub(crate) struct SharedStore {
    store: Mutex<Store>,
    /// Held by the next in line, so that a long import cannot take every turn.
    queue: Mutex<()>,
    turn: Mutex<turn::Turn>,
}

impl SharedStore {
    pub fn new(store: Store) -> Self {
        Self { store: Mutex::new(store), queue: Mutex::new(()), turn: Mutex::default() }
    }

    pub fn lock(&self) -> MutexGuard<'_, Store> {
        let _next_in_line = locked(&self.queue);
        locked(&self.store)
    }

    /// [`Store::write`], for one turn.
    pub fn write<T>(&self, work: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        self.lock().write(work)
    }

    /// The same, for one of many in a row.
    pub fn write_in_turn<T>(&self, work: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        self.give_way();
        self.write(work)
    }

    /// [`Store::catch_up`], a transaction each turn.
    pub fn catch_up(&self) -> Result<()> {
        while self.lock().catch_up_some()? {
            self.give_way();
        }
        Ok(())
    }

    /// Carries out the pending corrections, and leaves the trips that they touch for later.
    fn apply_corrections(&self) -> Result<()> {
        while self.lock().read(corrections::first_pending)?.is_some() {
            self.write_in_turn(|writer| writer.correct_some())?;
        }
        Ok(())
    }

    fn give_way(&self) {
        let path = self.lock().path.clone();
        locked(&self.turn).give_way(&path);
    }
}
