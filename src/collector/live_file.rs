//! The collector's hold on its file: one collector at a time, and a new file if it is damaged.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, Kind, Result};
use crate::fleet::Thresholds;
use crate::store::{CollectorLock, SharedStore, Store};
use crate::threads::locked;

/// A file up to this size is looked over at each start. In a larger one, which would take too
/// long, damage shows when a thread meets it.
const INSPECTED_BYTES: u64 = 16 << 20;

pub(super) struct LiveFile {
    pub store: SharedStore,
    pub path: PathBuf,
    thresholds: Mutex<Option<Thresholds>>,
    /// Whether a replacement was begun, and could not be finished.
    is_closed: AtomicBool,
    /// Whether a thread has met what looks like damage.
    is_suspect: AtomicBool,
    /// Whether a damaged file's rows may still be on their way into this one.
    is_incomplete: AtomicBool,
    /// Held while the file is exchanged. A reader that connected just then could pair the old file
    /// with the new one's write-ahead log.
    exchange: Mutex<()>,
    _lock: CollectorLock,
}

impl LiveFile {
    pub fn open(path: &Path) -> Result<Self> {
        // What is no database at all may be ours and ruined, or a slip of the name.
        let is_named_so = path
            .extension()
            .is_some_and(|end| ["sqlite", "sqlite3", "db"].iter().any(|name| end == *name));
        let was_ours = is_named_so || CollectorLock::was_ever_taken(path);
        let first_try = match Store::open_for_logging(path) {
            Err(error) if error.kind() != Kind::Damaged || !was_ours => return Err(error),
            result => result.ok(),
        };
        let lock = CollectorLock::take(path)?.ok_or_else(|| {
            Error::new(format!("another collector is already running on {}", path.display()))
                .with_hint(
                    "stop it first, or add this port to its configuration as another [[source]]",
                )
        })?;
        let store = match first_try {
            Some(store) if Store::bytes_on_disk(path) > INSPECTED_BYTES || !store.is_damaged() => {
                store
            }
            damaged => {
                damaged.into_iter().try_for_each(|mut store| store.abandon())?;
                start_anew(path)?
            }
        };
        store.keep_wal_if_shared()?;
        Ok(Self {
            store: SharedStore::new(store),
            path: path.to_owned(),
            thresholds: Mutex::default(),
            is_closed: AtomicBool::new(false),
            is_suspect: AtomicBool::new(false),
            is_incomplete: AtomicBool::new(!Store::predecessors(path, Store::DAMAGED).is_empty()),
            exchange: Mutex::default(),
            _lock: lock,
        })
    }

    pub fn set_thresholds(&self, thresholds: Option<Thresholds>) {
        *locked(&self.thresholds) = thresholds;
        self.store.lock().set_thresholds(thresholds);
    }

    /// Goes on in a new file, because this one is damaged or somebody has removed it.
    pub fn replace(&self) -> Result<()> {
        self.set_incomplete(true);
        self.reopen(start_anew)
    }

    /// Has the file looked over if `error` speaks of damage.
    pub fn heed(&self, error: &Error) {
        self.is_suspect.fetch_or(error.kind() == Kind::Damaged, Ordering::Relaxed);
    }

    /// Whether a thread or a command has met damage since the last call.
    pub fn take_suspicion(&self) -> bool {
        let is_reported = std::fs::remove_file(suspicion_path(&self.path)).is_ok();
        self.is_suspect.swap(false, Ordering::Relaxed) || is_reported
    }

    /// While this holds, nothing is exported, sent or pruned.
    pub fn is_incomplete(&self) -> bool {
        self.is_incomplete.load(Ordering::Relaxed)
    }

    pub fn set_incomplete(&self, is_incomplete: bool) {
        self.is_incomplete.store(is_incomplete, Ordering::Relaxed);
    }

    /// Makes sure that there is a file to write to.
    pub fn keep_open(&self) -> Result<()> {
        if !self.path.try_exists().unwrap_or(true) {
            return self.replace();
        }
        if self.is_closed.load(Ordering::Relaxed) {
            self.reopen(Store::open_for_logging)
        } else {
            Ok(())
        }
    }

    fn reopen(&self, open: fn(&Path) -> Result<Store>) -> Result<()> {
        let (mut store, _exchange) = (self.store.lock(), locked(&self.exchange));
        self.is_closed.store(true, Ordering::Relaxed);
        store.abandon()?;
        *store = open(&self.path)?;
        store.set_thresholds(*locked(&self.thresholds));
        self.is_closed.store(false, Ordering::Relaxed);
        Ok(())
    }

    /// A connection of its own, which takes no turn with the writer.
    pub fn open_to_look(&self) -> Result<Store> {
        let _exchange = locked(&self.exchange);
        Store::open_to_look(&self.path)
    }

    /// Where fixes go at shutdown if the database will not take them.
    pub fn rescue_path(&self) -> PathBuf {
        Store::companion(&self.path, ".rescued")
    }
}

fn suspicion_path(database: &Path) -> PathBuf {
    Store::companion(database, ".suspect")
}

/// Asks the file's collector, now or at its next start, to look it over. Tells whether it has one.
pub(crate) fn report_damage(database: &Path) -> bool {
    CollectorLock::was_ever_taken(database) && std::fs::write(suspicion_path(database), "").is_ok()
}

/// Sets the file aside, and creates a new one.
fn start_anew(path: &Path) -> Result<Store> {
    let was_there = path.exists();
    let aside = Store::set_aside(path, Store::DAMAGED)?;
    if was_there {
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
