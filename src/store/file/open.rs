//! The ways to open a file, and how each sets up its connection.
//!
//! A file's *format* is the version of its schema, and to *migrate* is to upgrade that. The WAL is
//! SQLite's write-ahead log. The *collector* is the long-running process that logs fixes.

use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::companions;
use super::disk_space::{RELEASE_RESERVE_FILE_AT, release_reserve_below};
use super::schema::{
    BLANK_FORMAT, MIGRATIONS, PAGE_BYTES, format_version, migrate, migrated_copy, page_bytes,
};
use super::wal::{Checkpointer, MAX_BULK_WAL_BYTES, checkpoint_at_bytes};
use crate::error::{Error, Kind, Result};
use crate::platform::files;
use crate::platform::paths::sqlite_uri;
use crate::store::spatial::styles;
use crate::store::sql::Queries;
use crate::store::trips::TripCache;
use crate::store::{DatabaseFile, Store};

/// The instructions that SQLite's virtual machine runs between two readings of the clock.
const STEPS_PER_DEADLINE_CHECK: i32 = 2000;

/// A collector's page cache. It can be small, since a collector keeps to the same few pages.
const LOGGING_CACHE_KIB: i64 = 512;
/// The page cache for bulk work, which holds all that one transaction changes. If a page spills to
/// the WAL and then changes again, SQLite reads and rewrites all that came after it.
const BULK_CACHE_KIB: i64 = 16 * 1024;

/// How long a command waits while another program holds the lock.
pub(super) const LOCK_TIMEOUT: Duration = Duration::from_secs(30);
/// The wait of a collector, which has other work and tries again by itself, and of a brief read.
const SHORT_LOCK_TIMEOUT: Duration = Duration::from_millis(500);

/// How often a blank file is tried, and how long between tries, while another program creates it.
const CREATE_TRIES: u32 = 5;
const CREATE_RETRY_PAUSE: Duration = Duration::from_millis(50);

/// Enough for all statements that are run again and again.
const CACHED_STATEMENTS: usize = 128;

impl Store {
    /// Opens `path` for writing, and creates it if need be.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_for_writing(path, LOCK_TIMEOUT)
    }

    /// Like [`open`](Self::open), for a collector: with a small cache and a short wait for the
    /// lock.
    pub fn open_for_logging(path: &Path) -> Result<Self> {
        let store = Self::open_for_writing(path, SHORT_LOCK_TIMEOUT)?;
        // SQLite reads a negative cache size as KiB.
        store.read(|db| Ok(db.pragma_update(None, "cache_size", -LOGGING_CACHE_KIB)?))?;
        Ok(store)
    }

    /// Like [`open`](Self::open), for an import or a merge. Checkpoints and the computing of trips
    /// run on threads of their own.
    pub fn open_for_bulk(path: &Path) -> Result<Self> {
        let mut store = Self::open(path)?;
        let checkpoint_store = Self::open_existing(path)?;
        store.read(|db| {
            // 0 turns SQLite's own checkpoints off, since the `Checkpointer` makes them.
            db.pragma_update(None, "wal_autocheckpoint", 0)?;
            db.pragma_update(None, "cache_size", -BULK_CACHE_KIB)?;
            // Writing over the WAL is quicker than truncating it and growing it again, so the limit
            // is well above the size that the WAL reaches.
            db.pragma_update(None, "journal_size_limit", 2 * MAX_BULK_WAL_BYTES as i64)?;
            Ok(())
        })?;
        store.checkpointer = Some(Checkpointer::start(checkpoint_store)?);
        store.trip_cache.precomputes = true;
        Ok(store)
    }

    fn open_for_writing(path: &Path, lock_timeout: Duration) -> Result<Self> {
        if let Some(folder) = path.parent().filter(|folder| !folder.as_os_str().is_empty()) {
            std::fs::create_dir_all(folder)
                .map_err(|cause| Error::file("create", folder, cause))?;
        }
        let mut store = Self::open_with(path, || {
            let (mut connection, version) =
                connect(path, OpenFlags::SQLITE_OPEN_CREATE, lock_timeout)?;
            connection.pragma_update(None, "page_size", PAGE_BYTES)?;
            // Two programs may be creating the file at once; the slower one finds it done.
            let mut tries = 0;
            while let Err(error) = prepare_for_writing(&mut connection, path) {
                tries += 1;
                if tries == CREATE_TRIES || version != BLANK_FORMAT {
                    return Err(error);
                }
                std::thread::sleep(CREATE_RETRY_PAUSE);
            }
            Ok(connection)
        })?;
        store.is_writer = true;
        store.update_styles();
        Ok(store)
    }

    /// Gives the file this release's default styles for QGIS, if it has another's. No work depends
    /// on them, so a failure is left for the next opening to make up for.
    pub fn update_styles(&mut self) {
        if let Err(error) = styles::update_styles(&mut self.connection) {
            tracing::debug!("the styles in {} were not updated: {error}", self.path.display());
        }
    }

    /// Opens a file that must exist, and changes nothing unless it needs migrating. A user who may
    /// not migrate it reads a copy.
    pub fn open_existing(path: &Path) -> Result<Self> {
        Self::open_existing_or(path, |mut older| match migrate(&mut older) {
            Err(error) if error.kind() == Kind::ReadOnly => migrated_copy(&older),
            result => result.map(|()| older),
        })
    }

    /// Opens a file that must stay as it is. A file of an older format is read from a migrated
    /// copy.
    pub fn open_unchanged(path: &Path) -> Result<Self> {
        let store = Self::open_existing_or(path, |older| migrated_copy(&older))?;
        store.read(|db| Ok(db.pragma_update(None, "query_only", true)?))?;
        Ok(store)
    }

    /// Opens a file for a brief read. This changes neither the file nor its WAL, not even by
    /// a checkpoint on closing. A file of an older format is read from a migrated copy.
    pub fn open_read_only(path: &Path) -> Result<Self> {
        check_exists(path)?;
        let open = || {
            let (connection, version) = connect(path, OpenFlags::empty(), SHORT_LOCK_TIMEOUT)?;
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
            connection.pragma_update(None, "query_only", true)?;
            if version < MIGRATIONS.len() { migrated_copy(&connection) } else { Ok(connection) }
        };
        let named = |error: Error| error.within(format_args!("cannot open {}", path.display()));
        Ok(Self::from_connection(open().map_err(named)?, path))
    }

    /// An empty store that vanishes when it is closed. Errors call it `name`.
    pub fn open_scratch(name: &Path) -> Result<Self> {
        // With an empty path, SQLite makes a temporary database.
        Self::scratch_from(Connection::open("")?, name)
    }

    /// Opens a backup only to read it, and takes no lock, which a network share may not offer.
    pub fn open_backup(path: &Path) -> Result<Self> {
        let open = || {
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            let file = Connection::open_with_flags(sqlite_uri(path)? + "?immutable=1", flags)?;
            let format = format_version(&file)?;
            let current = if format < MIGRATIONS.len() { migrated_copy(&file)? } else { file };
            let mut store = Self::from_connection(current, path);
            store.format = format;
            Ok(store)
        };
        open().map_err(|error: Error| error.within(format_args!("cannot open {}", path.display())))
    }

    /// Makes a store of a temporary database, with no journal and no checks of foreign keys.
    pub(super) fn scratch_from(mut connection: Connection, name: &Path) -> Result<Self> {
        migrate(&mut connection)?;
        connection.pragma_update(None, "foreign_keys", false)?;
        connection.pragma_update(None, "journal_mode", "OFF")?;
        let mut store = Self::from_connection(connection, name);
        // `name` is no path, so no roads file lies beside it.
        store.trip_cache = TripCache::default();
        Ok(store)
    }

    /// Opens a file that must exist. If its format is older, `upgrade` returns the connection to
    /// use.
    fn open_existing_or(
        path: &Path,
        upgrade: impl FnOnce(Connection) -> Result<Connection>,
    ) -> Result<Self> {
        check_exists(path)?;
        let mut format = MIGRATIONS.len();
        let mut store = Self::open_with(path, || {
            let (connection, version) = connect(path, OpenFlags::empty(), LOCK_TIMEOUT)?;
            format = version;
            if version < MIGRATIONS.len() { upgrade(connection) } else { Ok(connection) }
        })?;
        store.format = format;
        Ok(store)
    }

    /// Removes two things that could keep the file from opening, and then calls `connect`. On a
    /// full disk it deletes the file that holds space in reserve, and it takes back a WAL that
    /// another user has left behind.
    fn open_with(path: &Path, connect: impl FnOnce() -> Result<Connection>) -> Result<Self> {
        release_reserve_below(path, RELEASE_RESERVE_FILE_AT);
        let connection = companions::reclaim(path)
            .and_then(|()| connect())
            .map_err(|error| error.within(format_args!("cannot open {}", path.display())))?;
        Ok(Self::from_connection(connection, path))
    }

    fn from_connection(connection: Connection, path: &Path) -> Self {
        connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
        Self {
            connection,
            path: path.to_owned(),
            format: MIGRATIONS.len(),
            trip_cache: TripCache::for_file(path),
            open_batches: Default::default(),
            checkpointer: None,
            is_writer: false,
        }
    }

    /// Decides again whether the WAL stays on closing. Call this after taking the file's first
    /// collector lock. See [`companions::must_keep_wal`].
    pub fn keep_wal_if_shared(&self) -> Result<()> {
        self.read(|db| keep_wal_if_shared(db, &self.path))
    }

    /// Sets how long a write waits while another program holds the lock.
    pub fn set_lock_timeout(&self, lock_timeout: Duration) -> Result<()> {
        self.read(|db| Ok(db.busy_timeout(lock_timeout)?))
    }

    /// Closes the file without a checkpoint, so that it can be moved. The store is of no more use.
    pub fn abandon(&mut self) -> Result<()> {
        self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        self.connection = Connection::open_in_memory()?;
        self.trip_cache.invalidate();
        Ok(())
    }

    /// Makes every query fail once `deadline` has passed.
    pub fn set_deadline(&mut self, deadline: Instant) -> Result<()> {
        let is_over = move || Instant::now() > deadline;
        Ok(self.connection.progress_handler(STEPS_PER_DEADLINE_CHECK, Some(is_over))?)
    }

    /// Whether this is a temporary, migrated copy of a file of an older format. Such a copy does
    /// not follow later changes to the file.
    pub fn is_migrated_copy(&self) -> bool {
        self.connection.path().is_none_or(str::is_empty)
    }
}

fn check_exists(path: &Path) -> Result<()> {
    std::fs::metadata(path).map(drop).map_err(|cause| {
        let is_missing = cause.kind() == std::io::ErrorKind::NotFound;
        let error = Error::file("open", path, cause);
        let hint = "name the database with --db, or its settings with --config; \
                    `trackbox run` and `trackbox import` create one";
        if is_missing { error.with_hint(hint) } else { error }
    })
}

/// Connects, and also returns the format version. Until the file is known to be ours, nothing is
/// written to it, not even by a checkpoint of its own WAL. `create` is `SQLITE_OPEN_CREATE`, or
/// empty if the file must exist.
pub(super) fn connect(
    path: &Path,
    create: OpenFlags,
    lock_timeout: Duration,
) -> Result<(Connection, usize)> {
    let has_wal = DatabaseFile::companion(path, "-wal").exists();
    let attempt = |parameters: &str| {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE
            | OpenFlags::SQLITE_OPEN_NO_MUTEX
            | OpenFlags::SQLITE_OPEN_URI;
        let connection =
            Connection::open_with_flags(sqlite_uri(path)? + parameters, flags | create)?;
        connection.busy_timeout(lock_timeout)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, has_wal)?;
        let version = format_version(&connection)?;
        connection.pragma_update(None, "synchronous", "FULL")?;
        Ok((connection, version))
    };
    attempt("").or_else(|error: Error| {
        // On a read-only medium SQLite cannot create the WAL's index. A file that has no WAL needs
        // no such index, and can be opened as immutable.
        let folder = DatabaseFile::real_path(path).parent().map(Path::to_owned).unwrap_or_default();
        let is_read_only_folder = !files::may_write_in(&folder);
        let is_self_contained = !has_wal && !DatabaseFile::companion(path, "-journal").exists();
        let may_read = create.is_empty()
            && is_self_contained
            && matches!(error.kind(), Kind::Other | Kind::ReadOnly);
        if may_read && is_read_only_folder { attempt("?immutable=1") } else { Err(error) }
    })
}

fn keep_wal_if_shared(db: &Connection, path: &Path) -> Result<()> {
    let keeps_wal = companions::must_keep_wal(path);
    Ok(db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, keeps_wal).map(drop)?)
}

/// Turns on the WAL, limits its size, and migrates the file.
pub(super) fn prepare_for_writing(connection: &mut Connection, path: &Path) -> Result<()> {
    keep_wal_if_shared(connection, path)?;
    connection.pragma_update(None, "journal_mode", "WAL")?;
    let wal_bytes = checkpoint_at_bytes(path) as i64;
    connection.pragma_update(None, "wal_autocheckpoint", wal_bytes / page_bytes(connection)?)?;
    // Twice the usual size, so that only a WAL that has grown unusually large is truncated.
    connection.pragma_update(None, "journal_size_limit", 2 * wal_bytes)?;
    migrate(connection)
}

/// A connection that leaves the write-ahead log in place must still empty it, so that a file at
/// rest is whole by itself.
impl Drop for Store {
    fn drop(&mut self) {
        // Ends the checkpointer's thread, and closes its connection.
        self.checkpointer = None;
        let keeps_wal = self.connection.db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE);
        if self.is_writer && keeps_wal == Ok(true) {
            // Closing must not wait for readers.
            self.connection.busy_timeout(Duration::ZERO).ok();
            self.connection.value::<i64>("PRAGMA wal_checkpoint(TRUNCATE)", []).ok();
        }
    }
}
