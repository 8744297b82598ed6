//! Damaged databases: checking for damage, and asking the collector to deal with it.
//!
//! A collector *sets aside* a damaged file: it renames the file to `FILE.damaged-N`, logs to a new
//! one, and copies the readable rows over. The files that were set aside are listed and deleted
//! here.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::error::{Error, Kind, Result};
use crate::store::{CollectorLock, DAMAGE_HINT, DatabaseFile, Store};

/// The result of a full check of a database.
pub(crate) struct CheckReport {
    /// A description of each flaw. One may have several lines.
    pub flaws: Vec<String>,
    /// If there are flaws, an error that sums them up and names the remedy.
    pub verdict: Result<()>,
}

/// Checks the file, its spatial indexes and its statistics.
pub(crate) fn check(store: &Store) -> Result<CheckReport> {
    let flaws = store.file().check()?;
    let name = store.path().display();
    let verdict = if !flaws.damage.is_empty() {
        Err(Error::new(format!("{name} is damaged")).with_hint(DAMAGE_HINT).of_kind(Kind::Damaged))
    } else if !flaws.stale.is_empty() {
        Err(Error::new(format!("the indexes or statistics of {name} are wrong"))
            .with_hint("run `trackbox db rebuild`"))
    } else {
        Ok(())
    };
    Ok(CheckReport { flaws: [flaws.damage, flaws.stale].concat(), verdict })
}

/// Runs SQLite's integrity check. That takes long, so it uses a connection of its own, and does not
/// hold up the collector's writer.
pub(crate) fn is_damaged(database: &Path) -> bool {
    match Store::open_existing(database) {
        Ok(store) => store.file().fails_integrity_check(),
        Err(error) => error.kind() == Kind::Damaged,
    }
}

/// An empty file of this name asks the collector to check the database for damage.
fn check_request_path(database: &Path) -> PathBuf {
    DatabaseFile::companion(database, ".suspect")
}

/// If `error` is about damage and the database has ever had a collector, asks that collector to
/// check the file, now or at its next start. The returned error's hint then says so.
pub(crate) fn refer_to_collector(database: &Path, error: Error) -> Error {
    if error.kind() != Kind::Damaged || !CollectorLock::was_ever_taken(database) {
        return error;
    }
    if fs::write(check_request_path(database), "").is_err() {
        return error;
    }
    error.with_hint(format!(
        "its collector will set it aside and salvage it; without one, {DAMAGE_HINT}"
    ))
}

/// Removes the request of [`refer_to_collector`], and returns whether there was one.
pub(crate) fn take_check_request(database: &Path) -> bool {
    fs::remove_file(check_request_path(database)).is_ok()
}

/// The damaged files that `database` has replaced, the latest first.
pub(crate) fn set_aside_files(database: &Path) -> Vec<PathBuf> {
    DatabaseFile::files_set_aside(database, DatabaseFile::DAMAGED)
}

/// Makes room on a disk that is about to fill, by deleting the damaged files that were last written
/// longer ago than `retention`. All their rows have expired.
pub(crate) fn delete_expired_files(database: &Path, retention: Duration) {
    for file in set_aside_files(database) {
        let Ok(modified) = file.metadata().and_then(|metadata| metadata.modified()) else {
            continue;
        };
        if modified.elapsed().is_ok_and(|age| age > retention) {
            tracing::error!(
                "the disk is about to fill, so {}, which is past retention, is deleted",
                file.display()
            );
            // SQLite's two files beside it, and then the file itself.
            for suffix in ["-wal", "-shm", ""] {
                fs::remove_file(DatabaseFile::companion(&file, suffix)).ok();
            }
        }
    }
}
