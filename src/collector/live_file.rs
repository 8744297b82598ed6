//! The database file that a running collector logs to. Only one collector may use the file at a
//! time.
//!
//! If the file is damaged, it is *set aside*: renamed to `FILE.damaged-N`, so that logging can go
//! on in a new file. The recovery task later *salvages* it, which copies its readable rows to the
//! new file. A file that was deleted is replaced by a new one too.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, Kind, Result};
use crate::fleet::Thresholds;
use crate::maintenance::damage;
use crate::store::{CollectorLock, DatabaseFile, SharedStore, Store};
use crate::threads::locked;

/// A file up to this size is checked for damage at each start. A larger one would take too long,
/// so its damage shows only when a query fails.
const MAX_CHECKED_BYTES: u64 = 16 << 20;

/// The collector's write connection, and the lock that keeps other collectors off the file.
///
/// `path` never changes, but the file there and the connection in `store` may be replaced whenever
/// `store` is not locked.
pub(super) struct LiveFile {
    pub store: SharedStore,
    pub path: PathBuf,
    /// The configured thresholds for detecting trips and stops, which each new connection needs.
    thresholds: Mutex<Option<Thresholds>>,
    /// Whether `store` has lost its connection, because a replacement was begun and then failed.
    is_disconnected: AtomicBool,
    /// Whether a thread has met an error that points to damage.
    needs_check: AtomicBool,
    /// See [`Self::is_incomplete`].
    is_incomplete: AtomicBool,
    /// Held while the file is replaced, and while a reader connects. A reader that connected during
    /// a replacement could pair the old file with the new file's write-ahead log.
    replacing: Mutex<()>,
    _lock: CollectorLock,
}

impl LiveFile {
    /// Opens or creates the database. A damaged one is set aside for the recovery task to salvage.
    pub fn open(path: &Path) -> Result<Self> {
        // A file that SQLite cannot open may be a ruined database, or some other file that was
        // named by mistake. It is moved only if its name or an old lock file shows it to be ours.
        let may_set_aside = has_database_extension(path) || CollectorLock::was_ever_taken(path);
        let opened = match Store::open_for_logging(path) {
            Ok(store) => Some(store),
            Err(error) if error.kind() == Kind::Damaged && may_set_aside => None,
            Err(error) => return Err(error),
        };
        let lock = CollectorLock::take(path)?.ok_or_else(|| {
            Error::new(format!("another collector is already running on {}", path.display()))
                .with_hint(
                    "stop it first, or add this port to its configuration as another [[source]]",
                )
        })?;
        let store = match opened {
            Some(mut store)
                if DatabaseFile::bytes_on_disk(path) <= MAX_CHECKED_BYTES
                    && store.file().fails_quick_check() =>
            {
                store.abandon()?;
                set_aside_and_create(path)?
            }
            Some(store) => store,
            None => set_aside_and_create(path)?,
        };
        store.keep_wal_if_shared()?;
        Ok(Self {
            store: SharedStore::new(store),
            path: path.to_owned(),
            thresholds: Mutex::default(),
            is_disconnected: AtomicBool::new(false),
            needs_check: AtomicBool::new(false),
            is_incomplete: AtomicBool::new(!damage::set_aside_files(path).is_empty()),
            replacing: Mutex::default(),
            _lock: lock,
        })
    }

    pub fn set_thresholds(&self, thresholds: Option<Thresholds>) {
        *locked(&self.thresholds) = thresholds;
        self.store.lock().trips().set_thresholds(thresholds);
    }

    /// Continues in a new, empty file, because the present one is damaged or has been deleted.
    pub fn replace(&self) -> Result<()> {
        self.set_incomplete(true);
        self.reopen(set_aside_and_create)
    }

    /// Asks the recovery task to check the file, if `error` points to damage.
    pub fn request_check_if_damaged(&self, error: &Error) {
        if error.kind() == Kind::Damaged {
            self.needs_check.store(true, Ordering::Relaxed);
        }
    }

    /// Whether a thread, or a command in another process, has asked for a check for damage since
    /// the last call.
    pub fn take_check_request(&self) -> bool {
        let by_command = damage::take_check_request(&self.path);
        let by_thread = self.needs_check.swap(false, Ordering::Relaxed);
        by_thread || by_command
    }

    /// Whether the rows of a damaged file have yet to be salvaged into this one. Until they are,
    /// nothing is exported, synced or pruned.
    pub fn is_incomplete(&self) -> bool {
        self.is_incomplete.load(Ordering::Relaxed)
    }

    pub fn set_incomplete(&self, is_incomplete: bool) {
        self.is_incomplete.store(is_incomplete, Ordering::Relaxed);
    }

    /// Makes sure that `store` is connected to a file at `path`.
    pub fn ensure_open(&self) -> Result<()> {
        if matches!(self.path.try_exists(), Ok(false)) {
            return self.replace();
        }
        if self.is_disconnected.load(Ordering::Relaxed) {
            return self.reopen(Store::open_for_logging);
        }
        Ok(())
    }

    /// Closes the connection in `store`, and puts the result of `open` in its place.
    fn reopen(&self, open: fn(&Path) -> Result<Store>) -> Result<()> {
        let mut store = self.store.lock();
        let _replacing = locked(&self.replacing);
        self.is_disconnected.store(true, Ordering::Relaxed);
        store.abandon()?;
        *store = open(&self.path)?;
        store.trips().set_thresholds(*locked(&self.thresholds));
        self.is_disconnected.store(false, Ordering::Relaxed);
        Ok(())
    }

    /// A separate, read-only connection, whose queries do not hold up the writer.
    pub fn open_reader(&self) -> Result<Store> {
        let _replacing = locked(&self.replacing);
        Store::open_read_only(&self.path)
    }

    /// The file that gets the buffered fixes at shutdown, if the database cannot be written.
    pub fn rescue_path(&self) -> PathBuf {
        DatabaseFile::companion(&self.path, ".rescued")
    }
}

fn has_database_extension(path: &Path) -> bool {
    let Some(extension) = path.extension() else { return false };
    ["sqlite", "sqlite3", "db"].iter().any(|usual| extension == *usual)
}

/// Renames the damaged file at `path`, if it still exists, and creates an empty database there.
fn set_aside_and_create(path: &Path) -> Result<Store> {
    let existed = path.exists();
    let aside = DatabaseFile::set_aside(path, DatabaseFile::DAMAGED)?;
    if existed {
        tracing::error!(
            "{} is damaged: it was moved to {}, and logging goes on in a new file",
            path.display(),
            aside.display()
        );
    } else {
        tracing::error!("{} has vanished: logging goes on in a new file", path.display());
    }
    Store::open_for_logging(path)
}
