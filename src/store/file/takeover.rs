//! What a database takes over from the file that it replaces, after damage or in a restore.

use std::path::Path;

use rusqlite::Connection;

use super::damaged::{copy_rows, open_damaged};
use crate::error::Result;
use crate::model::Vehicle;
use crate::store::batches::identity;
use crate::store::records::zones::digest_of_zones;
use crate::store::remembered::recall;
use crate::store::sql::Queries;
use crate::store::{Store, Topic, Writer};

/// Clears the digest of the zones in each record of a backup whose zones differ from this file's,
/// since this file may never have had them. The parameters are the topic and this file's digest.
const CLEAR_OTHER_ZONE_DIGESTS: &str = "
    UPDATE memos SET value = json_set(value, '$.zones', '')
    WHERE topic = ? AND value ->> 'zones' <> ?";

impl Store {
    /// Takes over from the file at `path`, as far as that can be read: its corrections, which are
    /// left pending, its outbox, and its record of export files.
    ///
    /// `is_new` says that this database was just created, rather than restored from a backup. It
    /// then also takes the old file's identity, and its state of each vehicle.
    pub fn take_over_from(&mut self, path: &Path, is_new: bool) -> Result<()> {
        // A restore may replace anything, also another program's file.
        let Ok(opened) = open_damaged(path) else { return Ok(()) };
        let (earlier, _) = Self::open_bookkeeping(opened.as_ref(), path)?;
        self.write(|writer| writer.take_over(&earlier.connection, is_new && opened.is_some()))
    }
}

impl Writer<'_> {
    fn take_over(&mut self, earlier: &Connection, is_new: bool) -> Result<()> {
        self.take_over_state(earlier, is_new)?;
        self.take_over_outbox(earlier, is_new)?;
        self.take_over_job_files(earlier)?;
        self.adopt(earlier, &Vehicle::clone, true).map(drop)
    }

    fn take_over_state(&mut self, earlier: &Connection, is_new: bool) -> Result<()> {
        use Topic::*;
        let topics: &[_] = if is_new {
            &[Rollover, Dialect, Horizon, Inherited, Salvage, Undelivered, Forward, Backup]
        } else {
            &[Forward, Backup]
        };
        for topic in topics {
            let select = format!("SELECT * FROM memos WHERE topic = '{}'", topic.as_str());
            copy_rows(earlier, &select, self.db, "memos")?;
        }

        self.db.run(CLEAR_OTHER_ZONE_DIGESTS, (Backup.as_str(), digest_of_zones(self.db)?))?;
        // With the old identity, the new file's backups keep their name if nothing was lost.
        if let Some(identity) = recall::<String>(earlier, Identity, "")?.filter(|_| is_new) {
            self.remember(Identity, "", &identity)?;
        }
        Ok(())
    }

    fn take_over_outbox(&mut self, earlier: &Connection, is_new: bool) -> Result<()> {
        // A message that is in a backup, and no longer in its database, has been sent since.
        if !is_new && identity(earlier)? == identity(self.db)? {
            self.db.run("DELETE FROM outbox", [])?;
        }
        copy_rows(earlier, "SELECT * FROM outbox", self.db, "outbox").map(drop)
    }

    fn take_over_job_files(&mut self, earlier: &Connection) -> Result<()> {
        // Where both know a path, the replaced file knows what was written there last.
        let files: Vec<(String, String)> =
            earlier.rows("SELECT path, digest FROM job_files", [], |row| row.try_into())?;
        for (path, digest) in files {
            self.db.run("DELETE FROM job_files WHERE path = ? AND digest <> ?", (path, digest))?;
        }
        // Corrections after this file's last get other ids here, so the export files must have
        // those applied again.
        let last_correction: i64 =
            self.db.value("SELECT max(id) FROM corrections", [])?.unwrap_or(0);
        let select = format!(
            "SELECT path, digest, previous_digest, bytes, job, layer, vehicle, from_time, to_time,
                 0 AS is_mirror,
                 min(corrected, {last_correction}) AS corrected,
                 contents
             FROM job_files"
        );
        copy_rows(earlier, &select, self.db, "job_files").map(drop)
    }
}
