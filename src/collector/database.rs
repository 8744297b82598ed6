//! The collector's hold on its file: one collector at a time, and a new file if it is damaged.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, Kind, Result};
use crate::fleet::Thresholds;
use crate::model::Timestamp;
use crate::store::{SharedStore, Store, Topic};
use crate::threads::locked;

/// A file up to this size is looked over at each start. In a larger one, which would take too
/// long, damage shows when a write meets it.
const INSPECTED_BYTES: u64 = 16 << 20;

pub(super) struct Database {
    pub store: SharedStore,
    pub path: PathBuf,
    thresholds: Mutex<Option<Thresholds>>,
    /// Whether a replacement was begun, and could not be finished.
    is_closed: AtomicBool,
    /// The lock lasts as long as this is open, and ends with the process however that ends.
    _lock: File,
}

impl Database {
    pub fn open(path: &Path) -> Result<Self> {
        // What is no database at all may be ours and ruined, or a slip of the name.
        let is_named_so = path
            .extension()
            .is_some_and(|end| ["sqlite", "sqlite3", "db"].iter().any(|name| end == *name));
        let was_ours = is_named_so || Store::companion(path, ".lock").exists();
        let first_try = match Store::open_for_logging(path) {
            Err(error) if error.kind() != Kind::Damaged || !was_ours => return Err(error),
            result => result.ok(),
        };
        let lock = lock(path)?;
        let store = match first_try {
            Some(store) if Store::bytes_on_disk(path) > INSPECTED_BYTES || !store.is_damaged() => {
                store
            }
            damaged => {
                damaged.into_iter().try_for_each(|mut store| store.abandon())?;
                start_anew(path)?
            }
        };
        Ok(Self {
            store: SharedStore::new(store),
            path: path.to_owned(),
            thresholds: Mutex::default(),
            is_closed: AtomicBool::new(false),
            _lock: lock,
        })
    }

    pub fn set_thresholds(&self, thresholds: Option<Thresholds>) {
        *locked(&self.thresholds) = thresholds;
        self.store.lock().set_thresholds(thresholds);
    }

    /// Goes on in a new file, because this one is damaged or somebody has removed it.
    pub fn replace(&self) -> Result<()> {
        self.reopen(start_anew)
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
        let mut store = self.store.lock();
        self.is_closed.store(true, Ordering::Relaxed);
        store.abandon()?;
        *store = open(&self.path)?;
        store.set_thresholds(*locked(&self.thresholds));
        self.is_closed.store(false, Ordering::Relaxed);
        Ok(())
    }

    /// Where fixes go at shutdown if the database will not take them.
    pub fn rescue_path(&self) -> PathBuf {
        Store::companion(&self.path, ".rescued")
    }
}

fn lock(database: &Path) -> Result<File> {
    let path = Store::companion(database, ".lock");
    let file = File::open(&path)
        .or_else(|_| File::create(&path))
        .map_err(|cause| Error::file("create", &path, cause))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Error::new(format!(
            "another collector is already running on {}",
            database.display()
        ))
        .with_hint("stop it first, or add this port to its configuration as another [[source]]")),
        Err(TryLockError::Error(cause)) => Err(Error::file("lock", &path, cause)),
    }
}

/// Moves the file and its log aside, under a name that is free, and creates a new one.
fn start_anew(path: &Path) -> Result<Store> {
    let real = Store::companion(path, "");
    let with = |base: &Path, suffix: &str| {
        PathBuf::from([base.as_os_str(), suffix.as_ref()].join("".as_ref()))
    };
    let mut names = (1_u64..).map(|number| with(&real, &format!(".damaged-{number}")));
    let aside =
        names.find(|name| !name.exists() && !with(name, "-wal").exists()).unwrap_or_default();
    let was_there = real.exists();
    // The log first: left behind by a power cut, it would be taken for the new file's.
    for suffix in ["-wal", "-shm", ""] {
        let from = with(&real, suffix);
        if from.exists() {
            fs::rename(&from, with(&aside, suffix))
                .map_err(|cause| Error::file("move", &from, cause))?;
        }
    }
    if was_there {
        tracing::error!(
            "{} is damaged: it was moved to {}, and logging goes on in a new file",
            path.display(),
            aside.display()
        );
    } else {
        tracing::error!("{} has vanished: logging goes on in a new file", path.display());
    }
    let mut store = Store::open_for_logging(path)?;
    store.write(|writer| writer.remember(Topic::Succession, "", &Timestamp::now()))?;
    Ok(store)
}
