//! All of SQLite: migrations, deduplication, spatial metadata and queries.
//!
//! A [`Store`] is an open file, and [`Store::write`] lends a [`Writer`] for one transaction.
//! Neither knows a table. Each folder has a small type that reads its tables, and one that changes
//! them:
//!
//! ```text
//! store.write(|writer| writer.records().add_fixes(&vehicle, Origin::Import, &fixes))?;
//! store.records().fixes(&vehicle, period)?;
//! ```
//!
//! Any folder may read another's tables in a query, but only their owner changes them.

mod batches;
mod catch_up;
mod consumers;
mod corrections;
mod failure;
mod file;
mod horizons;
mod lock_yield;
mod merge;
mod prune;
mod read;
mod records;
mod spatial;
mod sql;
mod state;
#[cfg(test)]
pub(crate) mod tests;
mod trips;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};

pub(crate) use batches::{BATCHED_LAYERS, end_import};
use consumers::changes::ChangeLog;
pub(crate) use consumers::changes::{ChangeScan, Consumer, Cursor, Deletion};
use consumers::job_files::JobFiles;
pub(crate) use consumers::job_files::{INHERITED, JobFile, Provenance};
use consumers::outbox::Outbox;
pub(crate) use consumers::outbox::{
    Backlog, BacklogPolicy, Deliveries, Feed, Message, MessageBody, MessageKey, MessageState,
    Receipts, Subscription,
};
pub(crate) use consumers::prune_hold::{PruneHold, UNDELIVERED, Undelivered};
pub(crate) use consumers::set_aside::{SetAside, SetAsideMessage};
pub(crate) use corrections::{
    Action, BatchSpan, Checksum, Correction, CorrectionState, ErasureEnd, Ledger, LeftoverScope,
    LoggedCorrection, Relocation, RowCounts, Undone, Watermark, finish_corrections, point_checksum,
};
use corrections::{Corrections, Corrector};
pub(crate) use failure::DAMAGE_HINT;
pub(crate) use file::DatabaseFile;
use file::DatabaseFileMut;
pub(crate) use file::companions::CollectorLock;
pub(crate) use file::comparison::BACKUPS;
pub(crate) use file::disk_space::DiskSpace;
pub(crate) use file::salvage::{SALVAGES, Salvaged};
use horizons::Horizons;
use lock_yield::LockYielder;
use prune::Pruner;
pub(crate) use prune::{Pruned, Pruning};
use read::Layers;
pub(crate) use read::bundle::Bundle;
pub(crate) use read::paging::{Bookmark, PageRequest};
pub(crate) use read::scan::{Edge, Filter};
use records::Records;
pub(crate) use records::fixes::{CONFLICT_M, FixCounts, conflict_uid};
pub(crate) use records::listing::{Added, RecordCounts, RecordSource, StoreOutcome};
pub(crate) use records::redate::ROLLOVER;
pub(crate) use records::replies::{DIALECT, RawPoint, RawRecord};
pub(crate) use records::trace_identity::KnownTrace;
use rusqlite::{Connection, TransactionBehavior};
use spatial::Spatial;
pub(crate) use spatial::styles::Palette;
pub(crate) use sql::{digest, digest_of_file};
pub(crate) use state::{State, Topic};
pub(crate) use trips::Priority;
use trips::Trips;
pub(crate) use writer::Writer;

use crate::disk::with_background_flush;
use crate::error::{Error, Kind, Result};
pub(crate) use crate::model::Origin;
use crate::threads::locked;

/// An open database file.
pub(crate) struct Store {
    /// A thread that moves the write-ahead log into the file during bulk work, such as an import.
    /// It is declared first, so that it is dropped before the connection.
    checkpointer: Option<file::wal::Checkpointer>,
    connection: Connection,
    path: PathBuf,
    /// Whether the file was opened for writing, or has been written to.
    is_writer: bool,
    /// The format version that the file had when it was opened, before any migration.
    format: usize,
    trip_cache: trips::TripCache,
    open_batches: batches::OpenBatches,
}

impl Store {
    /// The version of the file format that this release writes.
    pub const FORMAT: usize = file::schema::MIGRATIONS.len();

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A random text that names this database. Backups and clones of the file have the same one.
    pub fn identity(&self) -> Result<String> {
        self.read(batches::identity)
    }

    /// Runs `work` in one durable transaction, together with the bookkeeping that it causes.
    pub fn write<T>(&mut self, work: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        self.is_writer = true;
        self.run_transaction(work).map_err(|error| {
            // The caches may describe rows that were rolled back. If the file was locked, the
            // transaction never began, and they are still true.
            if error.kind() != Kind::Locked {
                self.trip_cache.invalidate();
                self.open_batches = Default::default();
            }
            // A failure with no more exact cause is reported as a file that cannot be written to.
            let kind = match error.kind() {
                Kind::Other | Kind::ReadOnly => Kind::Unwritable,
                kind => kind,
            };
            error.of_kind(kind).within(format_args!("cannot write to {}", self.path.display()))
        })
    }

    /// The transaction of [`write`](Self::write). An error rolls it back.
    fn run_transaction<T>(&mut self, work: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        let db = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let mut writer = Writer::new(&db, &mut self.trip_cache, &mut self.open_batches)?;
        let bytes_before = file::disk_space::content_bytes(&db)?;
        let value = work(&mut writer)?;
        if writer.catches_up_before_commit {
            writer.catch_up()?;
        }
        writer.trip_cache.roads.check()?;
        // Rolls back new points that would fill the disk.
        if writer.has_added_points() {
            let bytes_after = file::disk_space::content_bytes(&db)?;
            if bytes_after > bytes_before {
                file::disk_space::check_growth(&self.path, bytes_after)?;
            }
        }
        writer.records().update_vehicle_positions()?;
        writer.trips().note_changed_waypoints()?;
        spatial::styles::restyle_for_new_vehicles(&writer)?;
        writer.finish()?;

        // A bulk commit is large, so its WAL is flushed to disk while it is still being written.
        let bulk_wal =
            self.checkpointer.as_ref().map(|_| DatabaseFile::companion(&self.path, "-wal"));
        let flush_step_bytes = 0; // At any growth.
        with_background_flush(bulk_wal, flush_step_bytes, || db.commit())?;
        if let Some(checkpointer) = &mut self.checkpointer {
            checkpointer.after_commit();
        }
        Ok(value)
    }

    /// Runs `query`, and names the file in any error.
    fn read<T>(&self, query: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        query(&self.connection).map_err(|error| self.cannot_read(error))
    }

    /// Runs `work` with the pragma `name` set to `value`, and then restores the pragma.
    fn with_pragma<T>(
        &self,
        name: &str,
        value: i64,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let set = |value: i64| self.read(|db| Ok(db.pragma_update(None, name, value)?));
        let previous = self.read(|db| Ok(db.pragma_query_value(None, name, |row| row.get(0))?))?;
        set(value)?;
        let result = work();
        let restored = set(previous);
        result.and_then(|done| restored.map(|()| done))
    }

    fn cannot_read(&self, error: impl Into<Error>) -> Error {
        error.into().within(format_args!("cannot read {}", self.path.display()))
    }

    /// Runs `work` in one read transaction, so that it sees no commit that others make meanwhile.
    pub fn snapshot<T>(&self, work: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let _transaction =
            self.connection.unchecked_transaction().map_err(|cause| self.cannot_read(cause))?;
        work(self)
    }
}

/// The parts of the store. Each type reads its own folder's tables.
impl Store {
    /// Fixes, traces, routes, waypoints and zones.
    pub fn records(&self) -> Records<'_> {
        Records::new(self)
    }

    /// The erasures, renames and other corrections that this file knows.
    pub fn corrections(&self) -> Corrections<'_> {
        Corrections::new(self)
    }

    /// What export jobs and servers have yet to get.
    pub fn change_log(&self) -> ChangeLog<'_> {
        ChangeLog::new(self)
    }

    /// The files that export jobs have written.
    pub fn job_files(&self) -> JobFiles<'_> {
        JobFiles::new(self)
    }

    /// The messages that wait for `[[forward]]` targets.
    pub fn outbox(&self) -> Outbox<'_> {
        Outbox::new(self)
    }

    pub fn file(&self) -> DatabaseFile<'_> {
        DatabaseFile::new(self)
    }

    /// Any layer, as rows with a geometry.
    pub fn layers(&self) -> Layers<'_> {
        Layers::new(self)
    }

    pub fn spatial(&self) -> Spatial<'_> {
        Spatial::new(self)
    }

    /// How far each vehicle has been pruned.
    pub fn horizons(&self) -> Horizons<'_> {
        Horizons::new(self)
    }

    pub fn trips(&mut self) -> Trips<'_> {
        Trips::new(self)
    }

    pub fn file_mut(&mut self) -> DatabaseFileMut<'_> {
        DatabaseFileMut::new(self)
    }

    pub fn pruner(&mut self) -> Pruner<'_> {
        Pruner::new(self)
    }
}

/// The process's one write connection, which its threads lock for a transaction at a time.
pub(crate) struct SharedStore {
    store: Mutex<Store>,
    /// Held by the thread that waits for `store`. A mutex is not fair, so without this a long
    /// import could take `store` again and again before any other thread.
    queue: Mutex<()>,
    yielder: Mutex<LockYielder>,
}

impl SharedStore {
    pub fn new(store: Store) -> Self {
        Self { store: Mutex::new(store), queue: Mutex::new(()), yielder: Mutex::default() }
    }

    pub fn lock(&self) -> MutexGuard<'_, Store> {
        let _next_in_line = locked(&self.queue);
        locked(&self.store)
    }

    /// For erasing, renaming and undoing imports.
    pub fn corrector(&self) -> Corrector<'_> {
        Corrector::new(self)
    }

    /// Locks the store for one [`Store::write`].
    pub fn write<T>(&self, work: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        self.lock().write(work)
    }

    /// Like [`write`](Self::write), for one transaction of a long series. It pauses now and then,
    /// so that other processes can write.
    pub fn write_yielding<T>(&self, work: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        self.yield_if_due();
        self.write(work)
    }

    /// Pauses, with the store unlocked, if other processes are due a chance to write.
    fn yield_if_due(&self) {
        let path = self.lock().path.clone();
        locked(&self.yielder).yield_if_due(&path);
    }
}
