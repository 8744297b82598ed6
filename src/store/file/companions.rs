//! The *companions* of a database, which are the files beside it whose names begin with its own:
//! its write-ahead log (WAL), the collector's lock, and earlier databases that were set aside.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use super::DatabaseFile;
use crate::error::{Error, Result};
use crate::platform::{files, paths};

impl DatabaseFile<'_> {
    /// The label of a file that was [set aside](Self::set_aside) because it is damaged.
    pub const DAMAGED: &'static str = "damaged";
    /// The label of a file that a restore has set aside.
    pub const REPLACED: &'static str = "replaced";

    /// The database's path with links resolved, or `path` itself if that fails.
    pub(super) fn real_path(path: &Path) -> PathBuf {
        paths::real(path).unwrap_or_else(|_| path.to_owned())
    }

    /// The database's real path with `suffix` appended, so the same whichever link leads there.
    pub fn companion(path: &Path, suffix: &str) -> PathBuf {
        let mut name = Self::real_path(path).into_os_string();
        name.push(suffix);
        name.into()
    }

    /// Where the database's roads are, if it has any.
    pub fn roads(path: &Path) -> PathBuf {
        Self::companion(path, ".roads")
    }

    /// Moves the file and its write-ahead log to `FILE.label-N`, and returns that name. If one of
    /// them cannot be moved, all stay.
    pub fn set_aside(path: &Path, label: &str) -> Result<PathBuf> {
        let is_free = |name: &PathBuf| !name.exists() && !Self::companion(name, "-wal").exists();
        let mut names =
            (1_u64..).map(|number| Self::companion(path, &format!(".{label}-{number}")));
        let aside = names.find(is_free).unwrap_or_default();
        // The database itself (the empty suffix) moves last. Otherwise a power cut could leave its
        // WAL or journal behind, and SQLite would apply those to the next database of that name.
        let mut moves = Vec::new();
        for suffix in ["-wal", "-shm", "-journal", ""] {
            let from = Self::companion(path, suffix);
            if from.exists() {
                moves.push((from, Self::companion(&aside, suffix)));
            }
        }
        for (done, (from, to)) in moves.iter().enumerate() {
            if let Err(cause) = files::rename(from, to) {
                // The database stays, so it needs its WAL back, which holds the last commits.
                for (original, moved) in &moves[..done] {
                    files::rename(moved, original).ok();
                }
                return Err(Error::file("move", from, cause));
            }
        }
        Ok(aside)
    }

    /// The files that were set aside under `label`, the latest first.
    pub fn files_set_aside(path: &Path, label: &str) -> Vec<PathBuf> {
        let stem = Self::companion(path, &format!(".{label}-"));
        let prefix = stem.file_name().unwrap_or_default().to_string_lossy();
        let Some(Ok(entries)) = stem.parent().map(fs::read_dir) else { return Vec::new() };
        let mut by_number = BTreeMap::<u64, PathBuf>::new();
        for entry in entries.flatten() {
            let name = entry.file_name();
            if let Some(suffix) = name.to_string_lossy().strip_prefix(&*prefix)
                && let Ok(number) = suffix.parse()
            {
                by_number.insert(number, entry.path());
            }
        }
        by_number.into_values().rev().collect()
    }
}

/// An exclusive lock on `FILE.lock`, so that only one collector or restore works on a database. The
/// system releases it when the process ends, even by a crash.
pub(crate) struct CollectorLock {
    _file: File,
}

impl CollectorLock {
    /// Whether the database has, or once had, a collector: the lock's file is never deleted.
    pub fn was_ever_taken(database: &Path) -> bool {
        DatabaseFile::companion(database, ".lock").exists()
    }

    /// Takes the lock, or returns `None` if another process holds it.
    pub fn take(database: &Path) -> Result<Option<Self>> {
        let path = DatabaseFile::companion(database, ".lock");
        let file = File::open(&path)
            .or_else(|_| File::create(&path))
            .map_err(|cause| Error::file("create", &path, cause))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self { _file: file })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(cause)) => Err(Error::file("lock", &path, cause)),
        }
    }
}

/// Whether the WAL and its index must stay when the database is closed. In a shared folder, the
/// next user to read it would otherwise create them as their own, and the collector could not write
/// to them.
pub(super) fn must_keep_wal(database: &Path) -> bool {
    let lock = DatabaseFile::companion(database, ".lock");
    lock.exists() && lock.parent().is_some_and(files::is_shared)
}

/// Takes back the write-ahead log and its index where another user has left them behind.
pub(super) fn reclaim(database: &Path) -> Result<()> {
    let [wal, index, spare] =
        ["-wal", "-shm", "-wal.part"].map(|suffix| DatabaseFile::companion(database, suffix));
    let was_foreign = files::reclaim(database, [&wal, &index, &spare]).map_err(|cause| {
        Error::from(cause).within(format_args!("{} is another user's", wal.display())).with_hint(
            "close their program, and give the -wal and -shm files the database's owner with chown",
        )
    })?;
    if was_foreign {
        tracing::warn!("took back {}, which another user had left behind", wal.display());
    }
    Ok(())
}
