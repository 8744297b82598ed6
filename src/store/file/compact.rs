//! Writes the file anew: without its free space, with tight spatial indexes, and in small pages.
//!
//! Each step is one transaction of SQLite's in the file itself, so a power cut or a full disk
//! leaves it as it was before that step.

use std::time::Duration;

use indicatif::HumanBytes;
use rusqlite::Connection;

use super::check::reindex;
use super::open::{PAGE_BYTES, page_bytes, prepare_for_writing};
use crate::error::{Error, Kind, Result};
use crate::layer::Layer;
use crate::platform::advice::STOP_COLLECTOR;
use crate::store::spatial::rtree;
use crate::store::sql::Queries;
use crate::store::{CollectorLock, Store};

/// Rows take up to a tenth more room in small pages.
const GROWTH: f64 = 1.1;

impl Store {
    /// Whether each commit writes more than it would after [`compact`](Self::compact).
    pub fn has_large_pages(&self) -> Result<bool> {
        Ok(self.read(page_bytes)? > PAGE_BYTES && !self.is_copy())
    }

    /// A file with large pages must be open nowhere else. Any other may be in use.
    pub fn compact(&mut self) -> Result<()> {
        let result = self.check_room_to_compact().and_then(|()| match self.has_large_pages()? {
            true => self.repage(),
            false => self.pack_indexes().and_then(|()| self.vacuum()).and_then(|()| self.shrink()),
        });
        result.map_err(|error| error.within(format_args!("cannot compact {}", self.path.display())))
    }

    /// SQLite builds a copy, and then keeps a journal of the pages that it overwrites with it.
    fn check_room_to_compact(&self) -> Result<()> {
        let Some(room) = self.room()? else { return Ok(()) };
        let whole = self.content_bytes()?;
        let copy = (whole.saturating_sub(room.reusable_bytes) as f64 * GROWTH) as u64;
        let journal = if self.has_large_pages()? { copy.max(whole) } else { copy };
        let needed = copy + journal + room.disk.reserve_bytes();
        if room.disk.free_bytes >= needed {
            return Ok(());
        }
        let [needed, free] = [needed, room.disk.free_bytes].map(HumanBytes);
        Err(Error::new(format!("that takes {needed} on its disk, which has {free} free"))
            .with_hint(
                "nothing was changed; free some space, or remove old data with `trackbox db prune`",
            ))
    }

    fn pack_indexes(&mut self) -> Result<()> {
        let mut layers = rtree::LARGE_LAYERS.into_iter();
        layers.try_for_each(|layer: Layer| self.write(|writer| reindex(writer.db, layer)))
    }

    /// The copy goes beside the file, where its room was checked, and not into memory or /var/tmp.
    fn vacuum(&self) -> Result<()> {
        let file = Self::companion(&self.path, "");
        if let Some(folder) = file.parent().and_then(|folder| folder.to_str()) {
            self.connection.pragma_update(None, "temp_store_directory", folder)?;
        }
        Ok(self.connection.execute_batch("VACUUM")?)
    }

    fn shrink(&self) -> Result<()> {
        if self.empty_wal()? {
            return Ok(());
        }
        Err(Error::new("another program goes on reading it as it was, so it cannot shrink yet")
            .with_hint("close QGIS or that program; nothing else is left to do"))
    }

    /// The page size cannot change while there is a write-ahead log.
    fn repage(&mut self) -> Result<()> {
        let in_use = |by: &str, hint: &str| {
            Error::new(format!("its pages can be made smaller only while {by}")).with_hint(hint)
        };
        let _lock = match CollectorLock::was_ever_taken(&self.path) {
            true => Some(CollectorLock::take(&self.path)?.ok_or_else(|| {
                let hint = format!("{STOP_COLLECTOR}, and start it afterwards");
                in_use("no collector is running on it", &hint)
            })?),
            false => None,
        };
        self.set_patience(Duration::from_secs(2))?;
        take_for_ourselves(&self.connection).map_err(|error| match error.kind() {
            Kind::Locked => in_use(
                "no other program has it open",
                "nothing was changed; close QGIS, `trackbox serve` or that program, and try again",
            ),
            _ => error,
        })?;
        let result = (|| {
            self.write(|writer| {
                rtree::start_anew(writer.db)?;
                rtree::LARGE_LAYERS.into_iter().try_for_each(|layer| reindex(writer.db, layer))
            })?;
            self.connection.pragma_update(None, "page_size", PAGE_BYTES)?;
            self.vacuum()
        })();
        self.connection.pragma_update(None, "locking_mode", "NORMAL")?;
        result.and(prepare_for_writing(&mut self.connection, &self.path))
    }
}

/// Folds the write-ahead log in and ends it, and keeps all others out from then on.
fn take_for_ourselves(db: &Connection) -> Result<()> {
    db.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    db.value::<String>("PRAGMA journal_mode = DELETE", [])?;
    Ok(db.execute_batch("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")?)
}
