//! Opening a file: telling ours from others', migrating it, and setting up the connection.

use std::path::Path;
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};
use rusqlite_migration::{HookError, M, Migrations};

use super::companions;
use super::room::spend_reserve;
use super::wal::fold_at_bytes;
use crate::error::{Error, Kind, Result};
use crate::platform::files;
use crate::platform::paths::sqlite_uri;
use crate::store::Store;
use crate::store::spatial::rtree;
use crate::store::spatial::styles::put_styles;
use crate::store::sql::Queries;

const APPLICATION_ID: i64 = 0x5452_424B;

/// A released migration is never edited: add another.
pub(in crate::store) const MIGRATIONS: [&str; 9] = [
    include_str!("../../../migrations/1-spatialite.sql"),
    include_str!("../../../migrations/2-layers.sql"),
    include_str!("../../../migrations/3-bookkeeping.sql"),
    include_str!("../../../migrations/4-safekeeping.sql"),
    include_str!("../../../migrations/5-office.sql"),
    include_str!("../../../migrations/6-descriptions.sql"),
    include_str!("../../../migrations/7-outbox.sql"),
    include_str!("../../../migrations/8-thinning.sql"),
    include_str!("../../../migrations/9-corrections.sql"),
];

/// Each of a collector's commits rewrites a dozen whole pages, so small ones spare the SD card. Any
/// file may come to have a collector.
pub(super) const PAGE_BYTES: i64 = 1024;

/// A collector keeps coming back to the same few pages.
const LOGGING_CACHE_KIB: i64 = 512;

const LOCK_PATIENCE: Duration = Duration::from_secs(30);
/// A collector has other things to do than wait for a lock, and tries again by itself.
const LOGGING_LOCK_PATIENCE: Duration = Duration::from_millis(500);

impl Store {
    /// Opens `path` for writing, and creates it if need be.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_for_writing(path, LOCK_PATIENCE)
    }

    /// The same, for a collector.
    pub fn open_for_logging(path: &Path) -> Result<Self> {
        let store = Self::open_for_writing(path, LOGGING_LOCK_PATIENCE)?;
        store.read(|db| Ok(db.pragma_update(None, "cache_size", -LOGGING_CACHE_KIB)?))?;
        Ok(store)
    }

    fn open_for_writing(path: &Path, patience: Duration) -> Result<Self> {
        if let Some(folder) = path.parent().filter(|folder| !folder.as_os_str().is_empty()) {
            std::fs::create_dir_all(folder)
                .map_err(|cause| Error::file("create", folder, cause))?;
        }
        let mut store = Self::opened(path, || {
            let (mut connection, version) = connect(path, OpenFlags::SQLITE_OPEN_CREATE, patience)?;
            connection.pragma_update(None, "page_size", PAGE_BYTES)?;
            // Two programs may be creating the file at once; the slower one finds it done.
            let mut tries = 0;
            while let Err(error) = prepare_for_writing(&mut connection, path) {
                tries += 1;
                if tries == 5 || version != 0 {
                    return Err(error);
                }
                std::thread::sleep(Duration::from_millis(50));
            }
            Ok(connection)
        })?;
        store.is_writer = true;
        Ok(store)
    }

    /// Opens a file that must exist, and changes nothing unless it needs migrating. A user who may
    /// not migrate it reads a copy.
    pub fn open_existing(path: &Path) -> Result<Self> {
        Self::open_existing_or(path, |mut older| match migrate(&mut older) {
            Err(error) if error.kind() == Kind::ReadOnly => migrated_copy(&older),
            result => result.map(|()| older),
        })
    }

    /// Opens a file that must stay as it is. One from an earlier version is read from a copy.
    pub fn open_unchanged(path: &Path) -> Result<Self> {
        let store = Self::open_existing_or(path, |older| migrated_copy(&older))?;
        store.read(|db| Ok(db.pragma_update(None, "query_only", true)?))?;
        Ok(store)
    }

    /// Opens a file for a moment's reading, and touches neither it nor the files beside it, not even
    /// by folding in the write-ahead log on closing. One from an earlier version is read from a copy.
    pub fn open_to_look(path: &Path) -> Result<Self> {
        check_exists(path)?;
        let open = || {
            let (connection, version) = connect(path, OpenFlags::empty(), LOGGING_LOCK_PATIENCE)?;
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
            connection.pragma_update(None, "query_only", true)?;
            if version < MIGRATIONS.len() { migrated_copy(&connection) } else { Ok(connection) }
        };
        let named = |error: Error| error.within(format_args!("cannot open {}", path.display()));
        Ok(Self::around(open().map_err(named)?, path))
    }

    /// An empty store that vanishes when it is closed. Errors call it `name`.
    pub fn open_scratch(name: &Path) -> Result<Self> {
        Self::scratch_around(Connection::open("")?, name)
    }

    /// Opens a backup only to read it, and takes no lock, which a network share may not offer.
    pub fn open_backup(path: &Path) -> Result<Self> {
        let open = || {
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            let file = Connection::open_with_flags(sqlite_uri(path)? + "?immutable=1", flags)?;
            let format = format_version(&file)?;
            let current = if format < MIGRATIONS.len() { migrated_copy(&file)? } else { file };
            let mut store = Self::around(current, path);
            store.format = format;
            Ok(store)
        };
        open().map_err(|error: Error| error.within(format_args!("cannot open {}", path.display())))
    }

    pub(super) fn scratch_around(mut connection: Connection, name: &Path) -> Result<Self> {
        migrate(&mut connection)?;
        connection.pragma_update(None, "foreign_keys", false)?;
        connection.pragma_update(None, "journal_mode", "OFF")?;
        Ok(Self::around(connection, name))
    }

    fn open_existing_or(
        path: &Path,
        upgrade: impl FnOnce(Connection) -> Result<Connection>,
    ) -> Result<Self> {
        check_exists(path)?;
        let mut format = MIGRATIONS.len();
        let mut store = Self::opened(path, || {
            let (connection, version) = connect(path, OpenFlags::empty(), LOCK_PATIENCE)?;
            format = version;
            if version < MIGRATIONS.len() { upgrade(connection) } else { Ok(connection) }
        })?;
        store.format = format;
        Ok(store)
    }

    fn opened(path: &Path, connect: impl FnOnce() -> Result<Connection>) -> Result<Self> {
        spend_reserve(path, 0.25);
        let connection = companions::reclaim(path)
            .and_then(|()| connect())
            .map_err(|error| error.within(format_args!("cannot open {}", path.display())))?;
        Ok(Self::around(connection, path))
    }

    fn around(connection: Connection, path: &Path) -> Self {
        connection.set_prepared_statement_cache_capacity(128);
        Self {
            connection,
            path: path.to_owned(),
            format: MIGRATIONS.len(),
            trip_cache: Default::default(),
            open_batches: Default::default(),
            checkpointer: None,
            is_writer: false,
        }
    }

    /// For a file that has only just got its collector. See [`companions::must_outlast_us`].
    pub fn keep_wal_if_shared(&self) -> Result<()> {
        self.read(|db| keep_wal_if_shared(db, &self.path))
    }

    /// Sets how long a write waits while another program holds the lock.
    pub fn set_patience(&self, patience: Duration) -> Result<()> {
        self.read(|db| Ok(db.busy_timeout(patience)?))
    }

    /// Lets go of the file without touching it again, so that it can be moved.
    pub fn abandon(&mut self) -> Result<()> {
        self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        self.connection = Connection::open_in_memory()?;
        self.trip_cache.doubt();
        Ok(())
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

/// Connects, and returns the format version. Until the file is known to be ours, nothing is
/// written to it, not even its own pending WAL.
pub(super) fn connect(
    path: &Path,
    create: OpenFlags,
    patience: Duration,
) -> Result<(Connection, usize)> {
    let has_wal = Store::companion(path, "-wal").exists();
    let attempt = |parameters: &str| {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE
            | OpenFlags::SQLITE_OPEN_NO_MUTEX
            | OpenFlags::SQLITE_OPEN_URI;
        let connection =
            Connection::open_with_flags(sqlite_uri(path)? + parameters, flags | create)?;
        connection.busy_timeout(patience)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, has_wal)?;
        let version = format_version(&connection)?;
        connection.pragma_update(None, "synchronous", "FULL")?;
        Ok((connection, version))
    };
    attempt("").or_else(|error: Error| {
        // On a read-only medium SQLite cannot create the WAL's index. Without a WAL, it need not.
        let folder = Store::companion(path, "").parent().map(Path::to_owned).unwrap_or_default();
        let is_frozen = !files::may_write_in(&folder);
        let is_whole = !has_wal && !Store::companion(path, "-journal").exists();
        let may_read =
            create.is_empty() && is_whole && matches!(error.kind(), Kind::Other | Kind::ReadOnly);
        if may_read && is_frozen { attempt("?immutable=1") } else { Err(error) }
    })
}

fn format_version(db: &Connection) -> Result<usize> {
    let sql = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)
               FROM pragma_application_id, pragma_user_version";
    let (owner, version, objects): (i64, i64, i64) = db.query_row(sql, [], |row| row.try_into())?;
    if owner != APPLICATION_ID && (owner, version, objects) != (0, 0, 0) {
        return Err(Error::new("it is another program's database, not a trackbox file")
            .with_hint("it was left untouched; name a new file with --db"));
    }
    usize::try_from(version).ok().filter(|&version| version <= MIGRATIONS.len()).ok_or_else(|| {
        let known = MIGRATIONS.len();
        Error::new(format!("a newer trackbox wrote it (format {version}; this one knows {known})"))
            .with_hint("it was left untouched; upgrade trackbox")
    })
}

fn keep_wal_if_shared(db: &Connection, path: &Path) -> Result<()> {
    let keeps_wal = companions::must_outlast_us(path);
    Ok(db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, keeps_wal).map(drop)?)
}

pub(super) fn page_bytes(db: &Connection) -> Result<i64> {
    Ok(db.value("PRAGMA page_size", [])?.unwrap_or(PAGE_BYTES))
}

pub(super) fn prepare_for_writing(connection: &mut Connection, path: &Path) -> Result<()> {
    keep_wal_if_shared(connection, path)?;
    connection.pragma_update(None, "journal_mode", "WAL")?;
    let wal_bytes = fold_at_bytes(path) as i64;
    connection.pragma_update(None, "wal_autocheckpoint", wal_bytes / page_bytes(connection)?)?;
    connection.pragma_update(None, "journal_size_limit", 2 * wal_bytes)?;
    migrate(connection)
}

/// A connection that leaves the write-ahead log in place must still empty it, so that a file at
/// rest is whole by itself.
impl Drop for Store {
    fn drop(&mut self) {
        self.checkpointer = None;
        let keeps_wal = self.connection.db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE);
        if self.is_writer && keeps_wal == Ok(true) {
            self.connection.busy_timeout(Duration::ZERO).ok();
            self.connection.value::<i64>("PRAGMA wal_checkpoint(TRUNCATE)", []).ok();
        }
    }
}

/// A temporary database with the tables of that format.
pub(super) fn empty_of_format(format: usize) -> Result<Connection> {
    let mut connection = Connection::open("")?;
    Migrations::from_slice(&MIGRATIONS.map(M::up)).to_version(&mut connection, format)?;
    Ok(connection)
}

fn migrated_copy(older: &Connection) -> Result<Connection> {
    let mut copy = Connection::open("")?;
    rusqlite::backup::Backup::new(older, &mut copy)?.step(-1)?;
    migrate(&mut copy)?;
    copy.pragma_update(None, "query_only", true)?;
    Ok(copy)
}

fn migrate(connection: &mut Connection) -> Result<()> {
    let version = format_version(connection)?;
    if version == MIGRATIONS.len() {
        return Ok(());
    }
    let mut steps = MIGRATIONS.map(M::up);
    let last = MIGRATIONS.len() - 1;
    steps[last] = M::up_with_hook(MIGRATIONS[last], move |db| {
        let fitted = if version == 0 { rtree::start_anew(db) } else { Ok(()) };
        fitted.and_then(|()| put_styles(db)).map_err(|error| HookError::Hook(error.to_string()))
    });
    let result = Migrations::from_slice(&steps).to_latest(connection);
    // Makes SQLite read the schema anew, and with it the spatial indexes' node sizes.
    connection.pragma_update(None, "writable_schema", "RESET")?;
    Ok(result?)
}
