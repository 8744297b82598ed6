//! The files beside a database: its write-ahead log, a collector's lock, and its predecessors.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::platform::{files, paths};
use crate::store::Store;

impl Store {
    /// The labels under which a file is [set aside](Self::set_aside).
    pub const DAMAGED: &str = "damaged";
    pub const REPLACED: &str = "replaced";

    /// A file that belongs to the database at `path`, whichever link leads there.
    pub fn companion(path: &Path, suffix: &str) -> PathBuf {
        let mut name = paths::real(path).unwrap_or_else(|_| path.to_owned()).into_os_string();
        name.push(suffix);
        name.into()
    }

    /// Moves the file and its write-ahead log to `FILE.label-N`, and returns that name. If one of
    /// them cannot be moved, all stay.
    pub fn set_aside(path: &Path, label: &str) -> Result<PathBuf> {
        let is_free = |name: &PathBuf| !name.exists() && !Self::companion(name, "-wal").exists();
        let mut names =
            (1_u64..).map(|number| Self::companion(path, &format!(".{label}-{number}")));
        let aside = names.find(is_free).unwrap_or_default();
        // The file last: a WAL that a power cut left behind would be taken for the next file's. So
        // would the journal of a compaction that was cut off.
        let moves = ["-wal", "-shm", "-journal", ""]
            .map(|suffix| [path, &aside].map(|file| Self::companion(file, suffix)));
        let moves = Vec::from_iter(moves.into_iter().filter(|[from, _]| from.exists()));
        for (done, [from, to]) in moves.iter().enumerate() {
            if let Err(cause) = files::rename(from, to) {
                // A file that stays needs its WAL back, which has its last commits.
                moves[..done].iter().for_each(|[from, to]| drop(files::rename(to, from)));
                return Err(Error::file("move", from, cause));
            }
        }
        Ok(aside)
    }

    /// The files that were set aside under `label`, the latest first.
    pub fn predecessors(path: &Path, label: &str) -> Vec<PathBuf> {
        let stem = Self::companion(path, &format!(".{label}-"));
        let prefix = stem.file_name().unwrap_or_default().to_string_lossy();
        let entries = stem.parent().and_then(|folder| fs::read_dir(folder).ok());
        let numbered = entries.into_iter().flatten().flatten().filter_map(|entry| {
            let number =
                entry.file_name().to_string_lossy().strip_prefix(&*prefix)?.parse().ok()?;
            Some((std::cmp::Reverse::<u64>(number), entry.path()))
        });
        std::collections::BTreeMap::from_iter(numbered).into_values().collect()
    }
}

/// Lets only one collector, or one restore, at a database. It ends with the process, however that
/// ends.
pub(crate) struct CollectorLock {
    _file: File,
}

impl CollectorLock {
    /// Whether the database has, or once had, a collector. The lock's file outlasts it.
    pub fn was_ever_taken(database: &Path) -> bool {
        Store::companion(database, ".lock").exists()
    }

    /// `None` if somebody else has it.
    pub fn take(database: &Path) -> Result<Option<Self>> {
        let path = Store::companion(database, ".lock");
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

/// Whether the write-ahead log and its index must stay when we close the file. Otherwise the next
/// user to read it would create them as their own, and the collector could not write to them.
pub(super) fn must_outlast_us(database: &Path) -> bool {
    let lock = Store::companion(database, ".lock");
    lock.exists() && lock.parent().is_some_and(files::is_shared)
}

/// Takes back the write-ahead log and its index where another user has left them behind.
pub(super) fn reclaim(database: &Path) -> Result<()> {
    let [wal, index, spare] =
        ["-wal", "-shm", "-wal.part"].map(|suffix| Store::companion(database, suffix));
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
