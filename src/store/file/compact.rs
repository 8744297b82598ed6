//! Compacting: rewrites the file without its free space, with packed spatial indexes, and in small
//! pages, which make each commit write less to an SD card.
//!
//! Each step is one transaction of SQLite's in the file itself, so a power cut or a full disk
//! leaves the file as it was before that step.

use std::time::Duration;

use indicatif::HumanBytes;
use rusqlite::Connection;

use super::check::reindex;
use super::companions::CollectorLock;
use super::open::prepare_for_writing;
use super::schema::{PAGE_BYTES, page_bytes};
use super::{DatabaseFile, DatabaseFileMut};
use crate::error::{Error, Kind, Result};
use crate::platform::advice::STOP_COLLECTOR;
use crate::store::spatial::rtree;
use crate::store::sql::Queries;

/// Rows take up to a tenth more room in small pages.
const SMALL_PAGE_GROWTH: f64 = 1.1;

/// How long a change of page size waits for other programs to let go of the file. One that has it
/// open for longer will not close it by itself.
const EXCLUSIVE_LOCK_TIMEOUT: Duration = Duration::from_secs(2);

impl DatabaseFile<'_> {
    /// Whether the file's pages are larger than a new file's, so that
    /// [`compact`](DatabaseFileMut::compact) would make each commit write less.
    pub fn has_large_pages(&self) -> Result<bool> {
        Ok(self.store.read(page_bytes)? > PAGE_BYTES && !self.store.is_migrated_copy())
    }
}

impl DatabaseFileMut<'_> {
    /// Compacts the file. If it has large pages, no other program may have it open. Otherwise it
    /// may be in use.
    pub fn compact(&mut self) -> Result<()> {
        let result = self.run_compaction();
        result.map_err(|error| {
            error.within(format_args!("cannot compact {}", self.store.path.display()))
        })
    }

    fn run_compaction(&mut self) -> Result<()> {
        self.check_room_to_compact()?;
        if self.store.file().has_large_pages()? {
            return self.change_page_size();
        }
        for layer in rtree::LARGE_LAYERS {
            self.store.write(|writer| reindex(writer.db, layer))?;
        }
        self.vacuum()?;
        self.shrink()
    }

    /// Fails unless the disk has room for `VACUUM`, which builds a copy of the file, and then keeps
    /// a journal of the pages that it overwrites with that copy.
    fn check_room_to_compact(&self) -> Result<()> {
        let Some(room) = self.store.file().disk_space()? else { return Ok(()) };
        let file_bytes = self.store.file().content_bytes()?;
        let copy_bytes =
            (file_bytes.saturating_sub(room.reusable_bytes) as f64 * SMALL_PAGE_GROWTH) as u64;
        // When the page size changes, the journal holds all of the old file.
        let journal_bytes = if self.store.file().has_large_pages()? {
            copy_bytes.max(file_bytes)
        } else {
            copy_bytes
        };
        let needed = copy_bytes + journal_bytes + room.disk.reserve_bytes();
        if room.disk.free_bytes >= needed {
            return Ok(());
        }
        let [needed, free] = [needed, room.disk.free_bytes].map(HumanBytes);
        Err(Error::new(format!("that takes {needed} on its disk, which has {free} free"))
            .with_hint(
                "nothing was changed; free some space, or remove old data with `trackbox db prune`",
            ))
    }

    /// Runs `VACUUM` with its copy beside the file, where the room was checked, and not in
    /// /var/tmp.
    fn vacuum(&self) -> Result<()> {
        let file = DatabaseFile::real_path(&self.store.path);
        if let Some(folder) = file.parent().and_then(|folder| folder.to_str()) {
            self.store.connection.pragma_update(None, "temp_store_directory", folder)?;
        }
        Ok(self.store.connection.execute_batch("VACUUM")?)
    }

    /// Checkpoints what `VACUUM` has written. Only then does the file get smaller.
    fn shrink(&self) -> Result<()> {
        if self.store.file().empty_wal()? {
            return Ok(());
        }
        Err(Error::new("another program goes on reading it as it was, so it cannot shrink yet")
            .with_hint("close QGIS or that program; nothing else is left to do"))
    }

    /// Compacts the file into small pages. SQLite cannot change the page size in WAL mode, so this
    /// needs the file to itself.
    fn change_page_size(&mut self) -> Result<()> {
        let in_use = |condition: &str, hint: &str| {
            Error::new(format!("its pages can be made smaller only while {condition}"))
                .with_hint(hint)
        };
        let _lock = if CollectorLock::was_ever_taken(&self.store.path) {
            let hint = format!("{STOP_COLLECTOR}, and start it afterwards");
            let lock = CollectorLock::take(&self.store.path)?;
            Some(lock.ok_or_else(|| in_use("no collector is running on it", &hint))?)
        } else {
            None
        };
        self.store.set_lock_timeout(EXCLUSIVE_LOCK_TIMEOUT)?;
        lock_exclusively(&self.store.connection).map_err(|error| match error.kind() {
            Kind::Locked => in_use(
                "no other program has it open",
                "nothing was changed; close QGIS, `trackbox serve` or that program, and try again",
            )
            .with_cause(error),
            _ => error,
        })?;
        let result = self.rewrite_in_small_pages();
        self.store.connection.pragma_update(None, "locking_mode", "NORMAL")?;
        // Back to WAL mode, whether or not the rewriting worked.
        result.and(prepare_for_writing(&mut self.store.connection, &self.store.path))
    }

    fn rewrite_in_small_pages(&mut self) -> Result<()> {
        self.store.write(|writer| {
            rtree::reset_large_indexes(writer.db)?;
            rtree::LARGE_LAYERS.into_iter().try_for_each(|layer| reindex(writer.db, layer))
        })?;
        self.store.connection.pragma_update(None, "page_size", PAGE_BYTES)?;
        self.vacuum()
    }
}

/// Leaves WAL mode, and keeps every other connection out until `locking_mode` is set back.
fn lock_exclusively(db: &Connection) -> Result<()> {
    db.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    db.value::<String>("PRAGMA journal_mode = DELETE", [])?;
    Ok(db.execute_batch("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")?)
}
