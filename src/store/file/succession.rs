//! What a database takes over from the file whose place it takes, after damage or a restore.

use std::path::Path;
use std::time::Duration;

use rusqlite::types::Value;
use rusqlite::{Connection, OpenFlags, params_from_iter};

use super::open::{connect, empty_of_format};
use crate::error::{Error, Kind, Result};
use crate::model::Vehicle;
use crate::store::batches::{identity, unmeasured};
use crate::store::corrections::Entry;
use crate::store::records::zones::digest_of_zones;
use crate::store::remembered::recall;
use crate::store::sql::Queries;
use crate::store::{Store, Topic, Writer};

/// The tables that are not layers and cannot be worked out from those, in any format.
const BOOKKEEPING: [&str; 11] = [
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

/// `None` if SQLite makes nothing of it. Otherwise also returns its format.
pub(super) fn open_damaged(path: &Path) -> Result<Option<(Connection, usize)>> {
    let cannot = |error: Error| error.within(format_args!("cannot open {}", path.display()));
    std::fs::metadata(path).map_err(|cause| cannot(cause.into()))?;
    match connect(path, OpenFlags::empty(), Duration::from_secs(30)) {
        Ok(opened) => Ok(Some(opened)),
        Err(error) if error.kind() == Kind::Damaged => Ok(None),
        Err(error) => Err(cannot(error)),
    }
}

/// The rows up to the first failure, and whether there was none.
pub(super) fn readable_rows(
    db: &Connection,
    sql: &str,
    params: impl rusqlite::Params,
) -> (Vec<Vec<Value>>, bool) {
    let mut rows = Vec::new();
    let result = db.rows(sql, params, |row| {
        // Text that is not UTF-8 is left as bytes, which fit no column.
        let value = |at| {
            let value = row.get_ref(at)?;
            Ok(Value::try_from(value).unwrap_or(Value::Blob(Vec::new())))
        };
        rows.push((0..row.as_ref().column_count()).map(value).collect::<rusqlite::Result<_>>()?);
        Ok(())
    });
    (rows, result.is_ok())
}

/// Copies the rows that `select` can read into `table`, except those whose key it has.
fn copy_rows(source: &Connection, select: &str, target: &Connection, table: &str) -> Result<bool> {
    let (rows, is_whole) = readable_rows(source, select, []);
    for row in rows {
        let marks = vec!["?"; row.len()].join(", ");
        target.run(
            &format!("INSERT OR IGNORE INTO {table} VALUES ({marks})"),
            params_from_iter(row),
        )?;
    }
    Ok(is_whole)
}

impl Store {
    /// A scratch store with all that can be read of the bookkeeping of `damaged`, and no layer's
    /// rows. Also tells whether every correction could be read.
    pub(super) fn open_bookkeeping(
        damaged: Option<&(Connection, usize)>,
        name: &Path,
    ) -> Result<(Self, bool)> {
        let Some((damaged, format)) = damaged else {
            return Ok((Self::open_scratch(name)?, false));
        };
        let scratch = empty_of_format(*format)?;
        let mut has_all = true;
        for table in BOOKKEEPING {
            if scratch.table_exists(None, table)? {
                scratch.run(&format!("DELETE FROM {table}"), [])?;
                let is_whole =
                    copy_rows(damaged, &format!("SELECT * FROM {table}"), &scratch, table)?;
                has_all &= is_whole || !["amendments", "corrections", "batches"].contains(&table);
            }
        }
        scratch.run("DELETE FROM memos WHERE NOT json_valid(value)", [])?;
        let mut store = Self::scratch_around(scratch, name)?;
        store.write(|writer| {
            for number in writer.db.column::<i64>("SELECT id FROM corrections", [])? {
                if Entry::all_where(writer.db, "id = ?", [number]).is_err() {
                    writer.db.run("DELETE FROM corrections WHERE id = ?", [number])?;
                    has_all = false;
                }
            }
            let (extents, _) = unmeasured(damaged).unwrap_or_default();
            extents.into_iter().try_for_each(|(batch, extent)| writer.extend_batch(batch, extent))
        })?;
        Ok((store, has_all))
    }

    /// Takes over from the file at `path`, as far as that can be read: its corrections, which are
    /// left pending, its waiting alerts, and the record of its export files. A database that `is_new`
    /// also takes its identity, and what it remembered of its vehicles.
    pub fn succeed(&mut self, path: &Path, is_new: bool) -> Result<()> {
        // A restore may replace anything, also another program's file.
        let Ok(opened) = open_damaged(path) else { return Ok(()) };
        let (earlier, _) = Self::open_bookkeeping(opened.as_ref(), path)?;
        self.write(|writer| writer.succeed(&earlier.connection, is_new && opened.is_some()))
    }
}

impl Writer<'_> {
    fn succeed(&mut self, earlier: &Connection, is_new: bool) -> Result<()> {
        use Topic::*;
        let topics: &[_] = match is_new {
            true => &[Rollover, Dialect, Horizon, Inherited, Salvage, Undelivered, Forward, Backup],
            false => &[Forward, Backup],
        };
        for topic in topics.iter().map(|topic| topic.as_str()) {
            copy_rows(
                earlier,
                &format!("SELECT * FROM memos WHERE topic = '{topic}'"),
                self.db,
                "memos",
            )?;
        }
        // This file may never have had the zones of those backups.
        self.db.run(
            "UPDATE memos SET value = json_set(value, '$.zones', '')
             WHERE topic = ? AND value ->> 'zones' <> ?",
            (Backup.as_str(), digest_of_zones(self.db)?),
        )?;
        // So that its backups keep their name, if nothing was lost.
        if let Some(identity) = recall::<String>(earlier, Identity, "")?.filter(|_| is_new) {
            self.remember(Identity, "", &identity)?;
        }
        // The alerts in a backup that its database no longer has were sent since.
        if !is_new && identity(earlier)? == identity(self.db)? {
            self.db.run("DELETE FROM outbox", [])?;
        }
        copy_rows(earlier, "SELECT * FROM outbox", self.db, "outbox")?;

        // The numbers of corrections differ from here on, so those files and backups have them
        // all again.
        let known: i64 = self.db.value("SELECT max(id) FROM corrections", [])?.unwrap_or(0);
        for (path, digest) in earlier.rows("SELECT path, digest FROM job_files", [], |row| {
            <(String, String)>::try_from(row)
        })? {
            self.db.run("DELETE FROM job_files WHERE path = ? AND digest <> ?", (path, digest))?;
        }
        let files = format!(
            "SELECT path, digest, previous_digest, bytes, job, layer, vehicle, from_time, to_time,
                 0, min(corrected, {known}), contents
             FROM job_files"
        );
        copy_rows(earlier, &files, self.db, "job_files")?;
        self.adopt(earlier, &Vehicle::clone, true).map(drop)
    }
}
