//! Keeps the write-ahead log (WAL) small by checkpoints, which copy its pages into the file.

use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use super::DatabaseFile;
use super::schema::page_bytes;
use crate::disk::Disk;
use crate::error::Result;
use crate::store::Store;
use crate::store::sql::Queries;

const MIB: u64 = 1 << 20;

/// The size of the WAL at which SQLite checkpoints by itself, unless the disk is small.
const USUAL_CHECKPOINT_BYTES: u64 = 4 * MIB;
/// The WAL is too large once it is this many times the size at which a checkpoint is due.
const OVERSIZE_FACTOR: u64 = 4;

/// The size of the WAL at which SQLite checkpoints by itself. On a small disk it is lowered, so
/// that a WAL that is not yet too large fits into the space that is kept free.
pub(super) fn checkpoint_at_bytes(database: &Path) -> u64 {
    match Disk::of(database) {
        Some(disk) => USUAL_CHECKPOINT_BYTES.min(disk.reserve_bytes() / OVERSIZE_FACTOR),
        None => USUAL_CHECKPOINT_BYTES,
    }
}

/// With a larger WAL, bulk work waits for the checkpoint to end, so that the next transaction can
/// write the WAL from its start.
pub(super) const MAX_BULK_WAL_BYTES: u64 = 56 * MIB;
/// How long one try to empty the WAL waits for readers, with the write lock held. It is shorter
/// than a collector's timeout for that lock.
const TRUNCATE_TIMEOUT: Duration = Duration::from_millis(250);
/// The pause between two tries. It leaves the lock free for three quarters of the time.
const TRUNCATE_PAUSE: Duration = Duration::from_millis(750);
/// With their pauses, the tries take about a second each.
const TRUNCATE_TRIES: u32 = 30;

fn wal_bytes(database: &Path) -> u64 {
    std::fs::metadata(DatabaseFile::companion(database, "-wal")).map_or(0, |wal| wal.len())
}

/// A thread that checkpoints one transaction while the next is being prepared.
pub(in crate::store) struct Checkpointer {
    /// One message for each checkpoint. Dropping the sender ends the thread.
    requests: Option<Sender<()>>,
    /// For each finished checkpoint: the bytes that were in the WAL.
    wal_sizes: Receiver<u64>,
    /// Whether a checkpoint was requested, and its result has not been received.
    is_busy: bool,
    thread: Option<JoinHandle<()>>,
}

impl Checkpointer {
    /// Starts the thread, which checkpoints through `checkpoint_store`, a second connection to the
    /// file.
    pub(super) fn start(checkpoint_store: Store) -> Result<Self> {
        let page_bytes = checkpoint_store.read(page_bytes)?.unsigned_abs();
        let (requests, requested) = channel();
        let (report, wal_sizes) = channel();
        let thread = std::thread::Builder::new().name("wal".into()).spawn(move || {
            for () in requested {
                // The rows are safe in the WAL, so a failure here loses nothing.
                let sql = "PRAGMA wal_checkpoint(PASSIVE)";
                // The pragma's column `log` is the number of pages in the WAL.
                let result =
                    checkpoint_store.connection.first(sql, [], |row| row.get::<_, u32>("log"));
                let wal_pages = result.ok().flatten().unwrap_or(0);
                report.send(u64::from(wal_pages) * page_bytes).ok();
            }
        })?;
        Ok(Self { requests: Some(requests), wal_sizes, is_busy: false, thread: Some(thread) })
    }

    /// Waits for the previous checkpoint, and starts the next.
    pub fn after_commit(&mut self) {
        let bytes = self.wait();
        self.is_busy = self.requests.as_ref().is_some_and(|requests| requests.send(()).is_ok());
        if bytes > MAX_BULK_WAL_BYTES {
            self.wait();
        }
    }

    /// Waits for the running checkpoint, and returns the bytes that were in the WAL, or 0 if none
    /// runs.
    fn wait(&mut self) -> u64 {
        if !self.is_busy {
            return 0;
        }
        self.is_busy = false;
        self.wal_sizes.recv().unwrap_or(0)
    }
}

impl Drop for Checkpointer {
    fn drop(&mut self) {
        self.requests = None;
        if let Some(thread) = self.thread.take() {
            thread.join().ok();
        }
    }
}

impl DatabaseFile<'_> {
    /// Empties the WAL if it has grown too large, waiting briefly for its readers. If a reader
    /// prevents that, returns the WAL's size in bytes.
    pub fn limit_wal_size(&self) -> Result<Option<u64>> {
        let bytes = wal_bytes(&self.store.path);
        if bytes <= OVERSIZE_FACTOR * checkpoint_at_bytes(&self.store.path) {
            return Ok(None);
        }
        let is_blocked = self.store.read(|db| db.value("PRAGMA wal_checkpoint(TRUNCATE)", []))?;
        Ok((is_blocked == Some(true)).then_some(bytes))
    }

    /// Empties the WAL whatever its size, and returns whether its readers allowed that. Waiting for
    /// them takes the write lock, so this makes short tries, between which a collector can commit.
    pub(in crate::store) fn empty_wal(&self) -> Result<bool> {
        self.store.with_pragma("busy_timeout", TRUNCATE_TIMEOUT.as_millis() as i64, || {
            for _ in 0..TRUNCATE_TRIES {
                let is_blocked =
                    self.store.connection.value("PRAGMA wal_checkpoint(TRUNCATE)", [])?;
                if is_blocked != Some(true) {
                    return Ok(true);
                }
                std::thread::sleep(TRUNCATE_PAUSE);
            }
            Ok(false)
        })
    }

    /// The size of the file at `path`, with its WAL.
    pub fn bytes_on_disk(path: &Path) -> u64 {
        std::fs::metadata(path).map_or(0, |file| file.len()) + wal_bytes(path)
    }
}
