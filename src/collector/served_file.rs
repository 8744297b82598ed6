//! The web server's access to a database file, and to the status of the collector that writes it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime};

use super::shared::Shared;
use super::status::overview::Overview;
use super::status::socket::ask_collector;
use crate::error::Result;
use crate::read::LayerReader;
use crate::serve::DataSource;
use crate::store::{DatabaseFile, Store};
use crate::threads::locked;

/// The database that a web server shows, from inside its collector or from another process.
pub(crate) struct ServedFile {
    path: PathBuf,
    /// `None` outside the collector. Its status is then fetched over the status socket.
    collector: Option<Arc<Shared>>,
    migrated_copy: Mutex<Option<MigratedCopy>>,
}

/// A database of an older format is read through a temporary, migrated copy. Making one is too slow
/// for each request, so it is kept until the original changes.
struct MigratedCopy {
    store: Store,
    original_modified: ModifiedTimes,
}

/// When a database and its write-ahead log were last written. `None` for a missing or empty file.
#[derive(PartialEq)]
struct ModifiedTimes {
    database: Option<SystemTime>,
    wal: Option<SystemTime>,
}

impl ModifiedTimes {
    fn of(database: &Path) -> Self {
        let modified = |file: &Path| {
            let metadata = file.metadata().ok()?;
            // Merely opening a database may create an empty log, which is no change.
            if metadata.len() > 0 { metadata.modified().ok() } else { None }
        };
        let wal = DatabaseFile::companion(database, "-wal");
        Self { database: modified(database), wal: modified(&wal) }
    }
}

impl ServedFile {
    /// For a server that is not a task of the collector.
    pub fn at(path: &Path) -> Self {
        Self { path: path.to_owned(), collector: None, migrated_copy: Mutex::default() }
    }

    pub(super) fn of_collector(shared: &Arc<Shared>) -> Self {
        Self { collector: Some(Arc::clone(shared)), ..Self::at(&shared.database.path) }
    }

    /// Runs `work` on the cached [`MigratedCopy`] if its original has not changed since, or else on
    /// a new connection. No connection to the database itself is kept, so the file may be replaced
    /// at any time.
    fn with_store<T>(
        &self,
        deadline: Instant,
        work: impl FnOnce(&Store) -> Result<T>,
    ) -> Result<T> {
        let work = |store: &mut Store| store.set_deadline(deadline).and_then(|()| work(store));
        let mut cached = locked(&self.migrated_copy);
        if let Some(copy) = cached.as_mut()
            && copy.original_modified == ModifiedTimes::of(copy.store.path())
        {
            return work(&mut copy.store);
        }
        *cached = None;
        let mut store = match &self.collector {
            Some(shared) => shared.database.open_reader()?,
            None => Store::open_read_only(&self.path)?,
        };
        if store.is_migrated_copy() {
            let original_modified = ModifiedTimes::of(store.path());
            return work(&mut cached.insert(MigratedCopy { store, original_modified }).store);
        }
        // This connection is not shared, so the other thread need not wait.
        drop(cached);
        work(&mut store)
    }

    fn overview(&self, store: &Store) -> Result<Overview> {
        match &self.collector {
            Some(shared) => Overview::new(Some(shared.status()), store),
            None => Overview::new(ask_collector(&self.path)?, store),
        }
    }
}

impl DataSource for ServedFile {
    fn read(
        &self,
        deadline: Instant,
        work: &mut dyn FnMut(&dyn LayerReader) -> Result<()>,
    ) -> Result<()> {
        self.with_store(deadline, |store| work(store))
    }

    /// As `trackbox status --json` prints it.
    fn status(&self, deadline: Instant) -> Result<Vec<u8>> {
        self.with_store(deadline, |store| Ok(serde_json::to_vec(&self.overview(store)?)?))
    }

    fn roads_file(&self) -> Option<PathBuf> {
        Some(DatabaseFile::roads(&self.path)).filter(|path| path.exists())
    }

    fn metrics(&self, deadline: Instant) -> Result<String> {
        self.with_store(deadline, |store| Ok(self.overview(store)?.metrics(store.path())))
    }
}
