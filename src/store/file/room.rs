//! Room on the database's disk, and the reserve that lets pruning work when there is none.

use std::fs::{self, File};
use std::path::Path;

use rusqlite::Connection;

use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::model::{DAY_MS, HOUR_MS, Timestamp};
use crate::platform::files;
use crate::store::Store;
use crate::store::sql::Queries;

/// With its indexes.
const BYTES_A_FIX: f64 = 260.0;
/// The reserve file need only hold a write-ahead log.
const LARGEST_RESERVE_FILE_BYTES: u64 = 8 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Room {
    pub disk: Disk,
    /// What pruning has freed inside the file.
    pub reusable_bytes: u64,
}

impl Room {
    /// What logging can still use.
    pub fn usable_bytes(self) -> u64 {
        self.disk.free_bytes.saturating_sub(self.disk.reserve_bytes() / 2) + self.reusable_bytes
    }

    /// Whether the disk is about to fill.
    pub fn is_tight(self) -> bool {
        self.usable_bytes() < self.disk.reserve_bytes()
    }

    /// What exports must leave free, if the file has yet to grow by `growth_bytes`.
    pub fn kept_from_exports(self, growth_bytes: u64) -> u64 {
        let reserve = self.disk.reserve_bytes();
        reserve + (reserve + growth_bytes).saturating_sub(self.reusable_bytes)
    }
}

fn pages_in_bytes(db: &Connection, pragma: &str) -> Result<u64> {
    let [pages, size] = [pragma, "PRAGMA page_size"].map(|sql| db.value::<i64>(sql, []));
    Ok((pages?.unwrap_or(0) * size?.unwrap_or(0)).unsigned_abs())
}

/// The size that the file has once its write-ahead log is folded in.
pub(in crate::store) fn content_bytes(db: &Connection) -> Result<u64> {
    pages_in_bytes(db, "PRAGMA page_count")
}

/// Fails if growing to `content_bytes` would take the room that pruning needs.
pub(in crate::store) fn check_growth(path: &Path, content_bytes: u64) -> Result<()> {
    let to_come = content_bytes.saturating_sub(fs::metadata(path).map_or(0, |file| file.len()));
    match Disk::of(path) {
        Some(disk) if disk.free_bytes < to_come + disk.reserve_bytes() / 2 => Err(disk_full()),
        _ => Ok(()),
    }
}

pub(in crate::store) fn disk_full() -> Error {
    Error::new("the disk is full")
        .with_hint("free some space, or remove old data with `trackbox db prune`")
}

/// Gives up the reserve file if less than `share` of the reserve is free.
pub(in crate::store) fn spend_reserve(database: &Path, share: f64) {
    let file = Store::companion(database, ".reserve");
    let is_short = |disk: Disk| (disk.free_bytes as f64) < share * disk.reserve_bytes() as f64;
    if file.exists() && Disk::of(database).is_some_and(is_short) {
        fs::remove_file(file).ok();
    }
}

impl Store {
    pub fn room(&self) -> Result<Option<Room>> {
        let reusable_bytes = self.read(|db| pages_in_bytes(db, "PRAGMA freelist_count"))?;
        Ok(Disk::of(&self.path).map(|disk| Room { disk, reusable_bytes }))
    }

    /// The size of a copy.
    pub fn content_bytes(&self) -> Result<u64> {
        self.read(content_bytes)
    }

    /// Holds some space in a file of its own, for the day on which another program fills the disk,
    /// and gives it up on that day.
    pub fn keep_reserve(database: &Path) {
        spend_reserve(database, 0.25);
        let path = Self::companion(database, ".reserve");
        let Some(disk) = Disk::of(database) else { return };
        let bytes = disk.reserve_bytes().min(LARGEST_RESERVE_FILE_BYTES);
        let is_there = path.metadata().is_ok_and(|file| file.len() >= bytes);
        if !is_there && disk.free_bytes > 2 * disk.reserve_bytes() + bytes {
            // Allocated and never written, so it costs the card nothing. Where the file system
            // cannot do that, the margins alone must do.
            File::create(path).and_then(|file| files::allocate(&file, bytes)).ok();
        }
    }

    /// For the last fixes before a shutdown. The next start makes it anew, if there is room.
    pub fn give_up_reserve(database: &Path) {
        fs::remove_file(Self::companion(database, ".reserve")).ok();
    }

    /// How fast the file has grown over the last week of its data.
    pub fn bytes_a_day(&self, newest: Timestamp) -> Result<f64> {
        // Ids are dense enough to be counted by subtraction, however many there are.
        let sql = "SELECT (SELECT max(id) FROM fixes) - min(id), min(time) FROM fixes WHERE id IN (
                       SELECT (SELECT id FROM fixes WHERE vehicle = name AND time >= ?
                               ORDER BY time LIMIT 1)
                       FROM vehicles)";
        let week: Option<(Option<i64>, Option<Timestamp>)> =
            self.read(|db| db.first(sql, [newest.plus_ms(-7 * DAY_MS)], |row| row.try_into()))?;
        let Some((Some(fixes), Some(since))) = week else { return Ok(0.0) };
        Ok(BYTES_A_FIX * fixes as f64 * DAY_MS as f64 / newest.ms_since(since).max(HOUR_MS) as f64)
    }
}
