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
pub(in crate::store) const MIGRATIONS: [&str; 10] = [
    // SpatiaLite's metadata tables.
    include_str!("../../../migrations/1-spatialite.sql"),
    // The layers: fixes, waypoints, routes, traces, trips and so on.
    include_str!("../../../migrations/2-layers.sql"),
    // A handset's raw replies, the state of computing trips, and the log of changes.
    include_str!("../../../migrations/3-bookkeeping.sql"),
    // The database's identity, and priority for live fixes when trips are computed.
    include_str!("../../../migrations/4-safekeeping.sql"),
    // Names for the places where trips begin and end, and the first record of erasures and renames.
    include_str!("../../../migrations/5-office.sql"),
    // A description for each waypoint.
    include_str!("../../../migrations/6-descriptions.sql"),
    // The messages that wait for `[[forward]]` targets.
    include_str!("../../../migrations/7-outbox.sql"),
    // The periods in which most fixes of a parked vehicle were left out.
    include_str!("../../../migrations/8-thinning.sql"),
    // Where each row came from, and erasures, renames and undos that every copy follows.
    include_str!("../../../migrations/9-corrections.sql"),
    // Mileage along roads, and addresses.
    include_str!("../../../migrations/10-roads.sql"),
];

/// The format version of a database that has had no migration, and so has no tables yet.
pub(super) const BLANK_FORMAT: usize = 0;

/// The page size of a new file. `trackbox run` commits often, and each commit rewrites a dozen
/// whole pages, so small pages spare the SD card. A file that an import creates gets them too,
/// since `trackbox run` may log into it later.
pub(super) const PAGE_BYTES: i64 = 1024;

/// Whose file this is, its format version, and how many tables, indexes and the like it has.
const FILE_KIND: &str = "
    SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)
    FROM pragma_application_id, pragma_user_version";

/// The page size that this file has.
pub(super) fn page_bytes(db: &Connection) -> Result<i64> {
    Ok(db.value("PRAGMA page_size", [])?.unwrap_or(PAGE_BYTES))
}

/// The file's format version, which is [`BLANK_FORMAT`] for a blank database. Fails for another
/// program's file, and for one that is newer than this program.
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
    let all_pages = -1;
    rusqlite::backup::Backup::new(older, &mut copy)?.step(all_pages)?;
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
            // Setting the node size of a spatial index empties that index. So it is done only in a
            // new file, which has no rows yet.
            if version == BLANK_FORMAT {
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
