//! What a database takes over from the file that it replaces, after damage or in a restore.
//!
//! The layers' rows are not copied here. What is copied is the bookkeeping that the new file could
//! not work out for itself, above all the *corrections*: the stored erasures, renames and undos,
//! which must also hold for the new file's rows.

use std::path::Path;

use rusqlite::Connection;

use super::damaged::open_damaged;
use super::{DatabaseFile, DatabaseFileMut};
use crate::error::Result;
use crate::model::Vehicle;
use crate::store::batches::{IDENTITY, identity};
use crate::store::horizons::HORIZON;
use crate::store::records::zones::digest_of_zones;
use crate::store::{BACKUPS, DIALECT, INHERITED, ROLLOVER, SALVAGES, UNDELIVERED, Writer};

impl DatabaseFileMut<'_> {
    /// Takes over from the file at `path`, as far as that can be read: its corrections, which are
    /// stored but not yet carried out, its unsent `[[forward]]` messages, and its record of export
    /// files.
    ///
    /// `is_new` says that this database was just created, rather than restored from a backup. It
    /// then also takes the old file's identity, and what that file had learned about each vehicle.
    pub fn take_over_from(&mut self, path: &Path, is_new: bool) -> Result<()> {
        // A restore may replace anything, also another program's file, which has nothing to take.
        let Ok(opened) = open_damaged(path) else { return Ok(()) };
        let (replaced, _) = DatabaseFile::open_bookkeeping(opened.as_ref(), path)?;
        // `opened` is `None` if not even the schema could be read. There is then no identity to
        // take.
        let is_new = is_new && opened.is_some();
        let replaced = &replaced.connection;
        self.store.write(|writer| {
            // If this file is a backup of the replaced one, then a message that only the backup
            // still has was sent meanwhile, and must not be sent again.
            let is_own_backup = !is_new && identity(replaced).ok() == Some(identity(writer.db)?);
            take_over_state(writer, replaced, is_new)?;
            writer.outbox().take_over(replaced, is_own_backup)?;
            writer.job_files().take_over(replaced)?;
            // `adopt` copies the corrections. `Vehicle::clone` keeps each vehicle's name.
            writer.adopter().adopt(replaced, &Vehicle::clone, true).map(drop)
        })
    }
}

/// Copies the values of the table `memos` that outlive a file. A restored backup has most of its
/// own.
fn take_over_state(writer: &Writer, replaced: &Connection, is_new: bool) -> Result<()> {
    if is_new {
        ROLLOVER.take_over(writer, replaced)?;
        DIALECT.take_over(writer, replaced)?;
        HORIZON.take_over(writer, replaced)?;
        INHERITED.take_over(writer, replaced)?;
        SALVAGES.take_over(writer, replaced)?;
        UNDELIVERED.take_over(writer, replaced)?;
        // A backup may only overwrite one of the same database. With the old identity, this file's
        // backups can go on replacing the old file's, provided that no rows were lost.
        for ((), identity) in IDENTITY.salvage(replaced) {
            IDENTITY.set(writer, &(), &identity)?;
        }
    }
    BACKUPS.take_over(writer, replaced)?;
    // A backup's record holds a digest of its zones, as proof that this database once had those
    // zones and a person changed them. If they differ from this file's zones, they may have been
    // lost instead, so the proof is removed.
    let own_zones = digest_of_zones(writer.db)?;
    for (path, mut backup) in BACKUPS.read_all(writer.db)? {
        if backup.zones != own_zones {
            backup.zones.clear();
            BACKUPS.set(writer, &path, &backup)?;
        }
    }
    Ok(())
}
