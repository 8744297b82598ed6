//! Reads as much of a damaged file as SQLite still can, apart from the layers.
//!
//! What matters most there are the *corrections* (stored erasures, renames and undos), and the
//! *batches* by which they name their rows. Without them, erased rows could come back.

use std::path::Path;

use rusqlite::{Connection, OpenFlags};

use super::DatabaseFile;
use super::open::{LOCK_TIMEOUT, connect};
use super::schema::empty_of_format;
use crate::error::{Error, Kind, Result};
use crate::store::Store;
use crate::store::batches::unmeasured;
use crate::store::corrections::LoggedCorrection;
use crate::store::sql::{Queries, copy_rows};

/// The tables, of all format versions, that are not layers and cannot be computed from the layers.
const BOOKKEEPING_TABLES: [&str; 11] = [
    "memos",
    "amendments",
    "export_files",
    "outbox",
    "thinned",
    "batches",
    "overlaps",
    "corrections",
    "checksums",
    "pulled_traces",
    "job_files",
];

/// If a row of one of these tables is lost, a correction may be missed. Format 8 and earlier kept
/// corrections in `amendments`.
const CORRECTION_TABLES: [&str; 3] = ["amendments", "corrections", "batches"];

/// A file that SQLite can open, though any query on it may fail.
pub(super) struct DamagedFile {
    pub connection: Connection,
    /// Its format version. The file is not migrated.
    format: usize,
}

/// Opens a file that may be damaged. Returns `None` if SQLite cannot even read its schema.
pub(super) fn open_damaged(path: &Path) -> Result<Option<DamagedFile>> {
    let cannot_open = |error: Error| error.within(format_args!("cannot open {}", path.display()));
    std::fs::metadata(path).map_err(|cause| cannot_open(cause.into()))?;
    match connect(path, OpenFlags::empty(), LOCK_TIMEOUT) {
        Ok((connection, format)) => Ok(Some(DamagedFile { connection, format })),
        Err(error) if error.kind() == Kind::Damaged => Ok(None),
        Err(error) => Err(cannot_open(error)),
    }
}

impl DatabaseFile<'_> {
    /// A temporary store with all that can be read of the [`BOOKKEEPING_TABLES`] of `damaged`, in
    /// the current format, and with empty layers. Also returns whether every correction could be
    /// read.
    pub(super) fn open_bookkeeping(
        damaged: Option<&DamagedFile>,
        name: &Path,
    ) -> Result<(Store, bool)> {
        let Some(DamagedFile { connection: damaged, format }) = damaged else {
            return Ok((Store::open_scratch(name)?, false));
        };
        let scratch = empty_of_format(*format)?;
        let mut has_all_corrections = true;
        for table in BOOKKEEPING_TABLES {
            if scratch.table_exists(None, table)? {
                // The migrations may have put rows of their own there.
                scratch.run(&format!("DELETE FROM {table}"), [])?;
                let is_complete =
                    copy_rows(damaged, &format!("SELECT * FROM {table}"), &scratch, table)?;
                if !is_complete && CORRECTION_TABLES.contains(&table) {
                    has_all_corrections = false;
                }
            }
        }
        scratch.run("DELETE FROM memos WHERE NOT json_valid(value)", [])?;
        let mut store = Store::scratch_from(scratch, name)?;
        store.write(|writer| {
            for id in writer.db.column::<i64>("SELECT id FROM corrections", [])? {
                if LoggedCorrection::all_where(writer.db, "id = ?", [id]).is_err() {
                    writer.db.run("DELETE FROM corrections WHERE id = ?", [id])?;
                    has_all_corrections = false;
                }
            }
            // A batch's extent is the period of its rows, and is brought up to date only now and
            // then. The temporary store has no such rows, so the rest is measured in the damaged
            // file, if that can be done.
            let (extents, _) = unmeasured(damaged).unwrap_or_default();
            extents
                .into_iter()
                .try_for_each(|(batch, extent)| writer.batches().extend(batch, extent))
        })?;
        Ok((store, has_all_corrections))
    }
}
