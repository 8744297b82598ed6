//! The file's format: telling ours from other programs' databases, and migrating older ones.

use std::sync::{Arc, OnceLock};

use rusqlite::Connection;
use rusqlite_migration::{HookError, M, Migrations};

use crate::error::{Error, Result};
use crate::store::spatial::rtree;
use crate::store::spatial::styles::put_styles;
use crate::store::sql::Queries;

/// "TRBK" in ASCII. SQLite keeps it in the file's header.
const APPLICATION_ID: i64 = 0x5452_424B;

/// The scripts that lead from each format version to the next. A file's version is the number of
/// them that it has had. A released migration is never edited: add another.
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

/// The page size of a new file. Each of a collector's commits rewrites a dozen whole pages, so
/// small ones spare the SD card. Any file may come to have a collector.
pub(super) const PAGE_BYTES: i64 = 1024;

/// Whose file this is, its format version, and how many tables, indexes and the like it has.
const FILE_KIND: &str = "
    SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)
    FROM pragma_application_id, pragma_user_version";

/// The page size that this file has.
pub(super) fn page_bytes(db: &Connection) -> Result<i64> {
    Ok(db.value("PRAGMA page_size", [])?.unwrap_or(PAGE_BYTES))
}

/// The file's format version, which is 0 for a blank database. Fails for another program's file,
/// and for one that is newer than this program.
pub(super) fn format_version(db: &Connection) -> Result<usize> {
    let (owner, version, objects): (i64, i64, i64) =
        db.query_row(FILE_KIND, [], |row| row.try_into())?;
    let is_blank = owner == 0 && version == 0 && objects == 0;
    if owner != APPLICATION_ID && !is_blank {
        return Err(Error::new("it is another program's database, not a trackbox file")
            .with_hint("it was left untouched; name a new file with --db"));
    }
    usize::try_from(version).ok().filter(|&version| version <= MIGRATIONS.len()).ok_or_else(|| {
        let known = MIGRATIONS.len();
        Error::new(format!("a newer trackbox wrote it (format {version}; this one knows {known})"))
            .with_hint("it was left untouched; upgrade trackbox")
    })
}

/// A temporary database with the empty tables of the format version `format`.
pub(super) fn empty_of_format(format: usize) -> Result<Connection> {
    let mut connection = Connection::open("")?;
    Migrations::from_slice(&MIGRATIONS.map(M::up)).to_version(&mut connection, format)?;
    Ok(connection)
}

/// A temporary, read-only copy of `older` in the current format.
pub(super) fn migrated_copy(older: &Connection) -> Result<Connection> {
    let mut copy = Connection::open("")?;
    rusqlite::backup::Backup::new(older, &mut copy)?.step(-1)?;
    migrate(&mut copy)?;
    copy.pragma_update(None, "query_only", true)?;
    Ok(copy)
}

/// Brings the database to the current format, in one transaction.
pub(super) fn migrate(connection: &mut Connection) -> Result<()> {
    let version = format_version(connection)?;
    if version == MIGRATIONS.len() {
        return Ok(());
    }
    let mut steps = MIGRATIONS.map(M::up);
    let last = MIGRATIONS.len() - 1;
    // A hook can only fail with text, so its whole error, with kind, hint and cause, is put here.
    let hook_error = Arc::new(OnceLock::new());
    let error_slot = Arc::clone(&hook_error);

    steps[last] = M::up_with_hook(MIGRATIONS[last], move |db| {
        let finish = || {
            if version == 0 {
                rtree::reset_large_indexes(db)?;
            }
            put_styles(db)
        };
        finish().map_err(|error| HookError::Hook(error_slot.get_or_init(|| error).to_string()))
    });
    let result = Migrations::from_slice(&steps).to_latest(connection);
    // Makes SQLite read the schema anew, and with it the spatial indexes' node sizes.
    connection.pragma_update(None, "writable_schema", "RESET")?;
    result.map_err(|cause| hook_error.get().cloned().unwrap_or_else(|| cause.into()))
}
