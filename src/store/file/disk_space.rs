//! Free space on the database's disk. The *reserve* ([`Disk::reserve_bytes`]) is the free space
//! that trackbox tries to leave, and the margins here are multiples of it. Deleting old rows
//! (*pruning*) needs room to write too. So a collector also holds some space in the *reserve file*,
//! `FILE.reserve`, which is deleted when the disk fills.

use std::fs::{self, File};
use std::path::Path;

use rusqlite::Connection;

use super::DatabaseFile;
use crate::disk::Disk;
use crate::error::Result;
use crate::model::{DAY_MS, HOUR_MS, Timestamp};
use crate::platform::files;
use crate::store::failure::disk_full;
use crate::store::sql::Queries;

/// What one fix adds to the file, with its index entries.
const BYTES_PER_FIX: f64 = 260.0;
/// The reserve file need only hold a write-ahead log.
const LARGEST_RESERVE_FILE_BYTES: u64 = 8 * 1024 * 1024;
/// The reserve file is deleted when the free space is less than this share of the reserve.
pub(super) const RELEASE_RESERVE_FILE_AT: f64 = 0.25;
const WEEK_MS: i64 = 7 * DAY_MS;

/// About how many fixes were stored since a time, and the time of the first. Ids are dense enough
/// to be counted by subtraction, which is quick however many there are.
const FIXES_SINCE: &str = "
    SELECT (SELECT max(id) FROM fixes) - min(id), min(time)
    FROM fixes
    WHERE id IN (
        -- Each vehicle's first fix since that time.
        SELECT (
            SELECT id FROM fixes
            WHERE vehicle = vehicles.name AND time >= ?
            ORDER BY time
            LIMIT 1
        )
        FROM vehicles
    )";

/// The space into which a database can grow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct DiskSpace {
    pub disk: Disk,
    /// The free pages inside the file, such as pruning leaves.
    pub reusable_bytes: u64,
}

impl DiskSpace {
    /// The bytes that logging can still use. It leaves half of the reserve for pruning.
    pub fn usable_bytes(self) -> u64 {
        self.disk.free_bytes.saturating_sub(self.disk.reserve_bytes() / 2) + self.reusable_bytes
    }

    /// Whether the disk is about to fill.
    pub fn is_nearly_full(self) -> bool {
        self.usable_bytes() < self.disk.reserve_bytes()
    }

    /// The bytes that exports must leave free, if the file has yet to grow by `growth_bytes`.
    pub fn min_free_bytes_for_exports(self, growth_bytes: u64) -> u64 {
        let reserve = self.disk.reserve_bytes();
        // One reserve always stays free. A second one and the growth may also lie in free pages.
        reserve + (reserve + growth_bytes).saturating_sub(self.reusable_bytes)
    }
}

/// The result of a `pragma` that counts pages, in bytes.
fn pages_in_bytes(db: &Connection, pragma: &str) -> Result<u64> {
    let pages: i64 = db.value(pragma, [])?.unwrap_or(0);
    let page_bytes: i64 = db.value("PRAGMA page_size", [])?.unwrap_or(0);
    Ok((pages * page_bytes).unsigned_abs())
}

/// The size that the file has after a checkpoint.
pub(in crate::store) fn content_bytes(db: &Connection) -> Result<u64> {
    pages_in_bytes(db, "PRAGMA page_count")
}

/// Fails if growing to `content_bytes` would take the half of the reserve that is left for pruning.
pub(in crate::store) fn check_growth(path: &Path, content_bytes: u64) -> Result<()> {
    let growth_bytes =
        content_bytes.saturating_sub(fs::metadata(path).map_or(0, |file| file.len()));
    match Disk::of(path) {
        Some(disk) if disk.free_bytes < growth_bytes + disk.reserve_bytes() / 2 => Err(disk_full()),
        _ => Ok(()),
    }
}

/// Deletes the reserve file if the disk's free space is less than `share` of its reserve.
pub(in crate::store) fn release_reserve_below(database: &Path, share: f64) {
    let file = DatabaseFile::companion(database, ".reserve");
    let is_short = |disk: Disk| (disk.free_bytes as f64) < share * disk.reserve_bytes() as f64;
    if file.exists() && Disk::of(database).is_some_and(is_short) {
        fs::remove_file(file).ok();
    }
}

impl DatabaseFile<'_> {
    /// The space left for the file, or `None` if the system does not tell.
    pub fn disk_space(&self) -> Result<Option<DiskSpace>> {
        let reusable_bytes = self.store.read(|db| pages_in_bytes(db, "PRAGMA freelist_count"))?;
        Ok(Disk::of(&self.store.path).map(|disk| DiskSpace { disk, reusable_bytes }))
    }

    /// The size that the file has after a checkpoint, and so at most that of a copy.
    pub fn content_bytes(&self) -> Result<u64> {
        self.store.read(content_bytes)
    }

    /// Creates the reserve file while the disk has room, and deletes it once the disk is nearly
    /// full.
    pub fn maintain_reserve_file(database: &Path) {
        release_reserve_below(database, RELEASE_RESERVE_FILE_AT);
        let path = Self::companion(database, ".reserve");
        let Some(disk) = Disk::of(database) else { return };
        let bytes = disk.reserve_bytes().min(LARGEST_RESERVE_FILE_BYTES);
        let is_there = path.metadata().is_ok_and(|file| file.len() >= bytes);
        // Two reserves must remain, so that creating the file never makes the disk nearly full.
        if !is_there && disk.free_bytes > 2 * disk.reserve_bytes() + bytes {
            // Allocated and never written, so it costs the card nothing. Where the file system
            // cannot do that, the margins alone must do.
            File::create(path).and_then(|file| files::allocate(&file, bytes)).ok();
        }
    }

    /// Deletes the reserve file, to make room for the last fixes before a shutdown. The next start
    /// creates it again if there is room.
    pub fn delete_reserve_file(database: &Path) {
        fs::remove_file(Self::companion(database, ".reserve")).ok();
    }

    /// How fast the file has grown, in bytes a day, over the week up to `newest`.
    pub fn growth_bytes_per_day(&self, newest: Timestamp) -> Result<f64> {
        let week: Option<(Option<i64>, Option<Timestamp>)> = self
            .store
            .read(|db| db.first(FIXES_SINCE, [newest.plus_ms(-WEEK_MS)], |row| row.try_into()))?;
        let Some((Some(fixes), Some(since))) = week else { return Ok(0.0) };
        // At least an hour, so that the first few fixes are not extrapolated to a whole day.
        let elapsed_ms = newest.ms_since(since).max(HOUR_MS);
        Ok(BYTES_PER_FIX * fixes as f64 * DAY_MS as f64 / elapsed_ms as f64)
    }
}
