//! What a database takes over from the file that it replaces, after damage or in a restore.

use std::path::Path;

use rusqlite::Connection;

use super::damaged::open_damaged;
use super::{DatabaseFile, DatabaseFileMut};
use crate::error::Result;
use crate::model::Vehicle;
use crate::store::batches::{IDENTITY, identity};
use crate::store::prune::HORIZON;
use crate::store::records::zones::digest_of_zones;
use crate::store::{BACKUPS, DIALECT, INHERITED, ROLLOVER, SALVAGES, UNDELIVERED, Writer};

impl DatabaseFileMut<'_> {
    /// Takes over from the file at `path`, as far as that can be read: its corrections, which are
    /// left pending, its outbox, and its record of export files.
    ///
    /// `is_new` says that this database was just created, rather than restored from a backup. It
    /// then also takes the old file's identity, and its state of each vehicle.
    pub fn take_over_from(&mut self, path: &Path, is_new: bool) -> Result<()> {
        // A restore may replace anything, also another program's file.
        let Ok(opened) = open_damaged(path) else { return Ok(()) };
        let (earlier, _) = DatabaseFile::open_bookkeeping(opened.as_ref(), path)?;
        let is_new = is_new && opened.is_some();
        let earlier = &earlier.connection;
        self.store.write(|writer| {
            // A message that is in a backup, and no longer in its database, has been sent since.
            let is_own_backup = !is_new && identity(earlier).ok() == Some(identity(writer.db)?);
            take_over_state(writer, earlier, is_new)?;
            writer.outbox().take_over(earlier, is_own_backup)?;
            writer.job_files().take_over(earlier)?;
            writer.adopter().adopt(earlier, &Vehicle::clone, true).map(drop)
        })
    }
}

fn take_over_state(writer: &Writer, earlier: &Connection, is_new: bool) -> Result<()> {
    if is_new {
        ROLLOVER.take_over(writer, earlier)?;
        DIALECT.take_over(writer, earlier)?;
        HORIZON.take_over(writer, earlier)?;
        INHERITED.take_over(writer, earlier)?;
        SALVAGES.take_over(writer, earlier)?;
        UNDELIVERED.take_over(writer, earlier)?;
        // With the old identity, the new file's backups keep their name if nothing was lost.
        for ((), identity) in IDENTITY.salvage(earlier) {
            IDENTITY.set(writer, &(), &identity)?;
        }
    }
    BACKUPS.take_over(writer, earlier)?;
    // Where a backup's zones differ from this file's, this file may never have had them.
    let own_zones = digest_of_zones(writer.db)?;
    for (path, mut backup) in BACKUPS.read_all(writer.db)? {
        if backup.zones != own_zones {
            backup.zones.clear();
            BACKUPS.set(writer, &path, &backup)?;
        }
    }
    Ok(())
}
