//! Puts a backup in the database's place, and warns if it may be the wrong backup.

use std::path::{Path, PathBuf};

use super::backup::newer_backups_beside;
use crate::error::{Error, Result};
use crate::model::Vehicle;
use crate::store::{DatabaseFile, RowCounts, SharedStore, Store};

/// The most vehicles that a warning names for one database.
const MAX_NAMED_VEHICLES: usize = 20;

/// A database that has just been restored. It has taken over the *corrections* (erasures, renames
/// and undone imports) of the file that it replaced, so a restore does not bring erased rows back.
pub(crate) struct Restored {
    pub store: SharedStore,
    /// Where the replaced database now is, if there was one.
    pub replaced: Option<PathBuf>,
    /// The number of the backup's own last correction. Later ones came from the replaced file.
    pub last_own_correction: i64,
}

/// Replaces `database` with a copy of `backup`. Fails if a collector is running on it.
pub(crate) fn restore(backup: &Path, database: &Path) -> Result<Restored> {
    let in_context =
        |error: Error| error.within(format_args!("cannot restore {}", backup.display()));
    // With no suffix, `companion` gives the file's real path.
    if DatabaseFile::companion(backup, "") == DatabaseFile::companion(database, "") {
        return Err(in_context(Error::new("it is the database itself").with_hint("name a backup")));
    }
    let (replaced, last_own_correction) =
        DatabaseFile::restore(backup, database).map_err(in_context)?;
    for newer in newer_backups_beside(backup) {
        tracing::warn!("{} is newer, and may be a later backup", newer.display());
    }
    let store = SharedStore::new(Store::open_existing(database)?);
    // Carries out the corrections that were taken over from the replaced file.
    store.corrector().finish()?;
    Ok(Restored { store, replaced, last_own_correction })
}

/// Counts the rows of the `replaced` file that the `restored` database lacks. Warns if `backup` is
/// a backup of some other database.
pub(crate) fn compare_with_replaced(
    restored: &Store,
    backup: &Path,
    replaced: &Path,
) -> Result<RowCounts> {
    let backup_store = Store::open_backup(backup)?;
    let replaced_store = Store::open_unchanged(replaced)?;
    if !replaced_store.file().is_related_to(&backup_store)? {
        tracing::warn!(
            "{} is a backup of another database: it has {}, and the file that it replaces has {}; \
             if that was a mistake, run `trackbox db restore {}`",
            backup.display(),
            list_of(&backup_store.layers().vehicles()?),
            list_of(&replaced_store.layers().vehicles()?),
            replaced.display()
        );
    }
    restored.file().lacking_from(&replaced_store)
}

fn list_of(vehicles: &[Vehicle]) -> String {
    let names: Vec<_> =
        vehicles.iter().take(MAX_NAMED_VEHICLES).map(|name| format!("\"{name}\"")).collect();
    if names.is_empty() { "no vehicle".into() } else { names.join(", ") }
}
