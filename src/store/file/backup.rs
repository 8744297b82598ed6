//! Backups: making a verified copy, and restoring one.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use rusqlite::{Connection, OpenFlags};

use super::DatabaseFile;
use super::check::damage_in;
use super::companions::CollectorLock;
use super::open::{LOCK_TIMEOUT, connect};
use super::schema::BLANK_FORMAT;
use crate::error::{Error, Kind, Result};
use crate::platform::paths::sqlite_uri;
use crate::platform::{advice, files};
use crate::store::{DAMAGE_HINT, Store};

/// Copies `source` into the empty file at `path`, and checks the copy. It is made from the rows, so
/// it holds no bytes of deleted ones. It has no write-ahead log, so it can be read from a network
/// share or a read-only stick.
fn copy(source: &Connection, path: &Path) -> Result<()> {
    // `VACUUM INTO` counts as a write, though it leaves `source` as it is.
    source.pragma_update(None, "query_only", false)?;
    // No other program opens the copy before it is finished, so it needs no locks, which a network
    // share may not offer.
    let target = sqlite_uri(path)? + "?nolock=1";
    source.execute("VACUUM INTO ?", [&target])?;
    let copy = Connection::open(target)?;
    if !damage_in(&copy)?.damage.is_empty() {
        return Err(Error::new("the database is damaged")
            .with_hint(DAMAGE_HINT)
            .of_kind(Kind::Damaged));
    }
    copy.close().map_err(|(_, cause)| cause.into())
}

impl DatabaseFile<'_> {
    /// Writes a verified backup into the empty file at `path`.
    pub fn copy_to(&self, path: &Path) -> Result<()> {
        copy(&self.store.connection, path)
    }

    /// Replaces the database at `path` with a copy of `backup`. If there was a database, the copy
    /// [takes over](super::DatabaseFileMut::take_over_from) from it, and the corrections (erasures,
    /// renames and undos) made since the backup are stored but not yet carried out.
    ///
    /// Returns the name under which the old database was set aside, and the id of the last
    /// correction that the backup had applied.
    pub fn restore(backup: &Path, path: &Path) -> Result<(Option<PathBuf>, i64)> {
        // A missing backup gets the system's clear error, rather than SQLite's vague one.
        fs::metadata(backup)?;
        let (source, version) = connect(backup, OpenFlags::empty(), LOCK_TIMEOUT)?;
        if version == BLANK_FORMAT {
            return Err(Error::new("it is empty").with_hint("name a file that `db backup` wrote"));
        }
        let real_path = std::path::absolute(Self::real_path(path))?;
        let folder = real_path.parent().unwrap_or(&real_path);
        fs::create_dir_all(folder).map_err(|cause| Error::file("create", folder, cause))?;
        let _lock = CollectorLock::take(path)?.ok_or_else(|| {
            Error::new(format!("a collector is running on {}", path.display()))
                .with_hint(advice::STOP_COLLECTOR)
        })?;

        // The copy is made under a temporary name, and renamed only once it is complete.
        let draft = tempfile::TempPath::try_from_path(Self::companion(path, ".restoring"))?;
        // A restore that was cut off may have left a write-ahead log and its index, which SQLite
        // would apply to the new draft.
        for suffix in ["-wal", "-shm"] {
            fs::remove_file(Self::companion(&draft, suffix)).ok();
        }
        let file = File::create(&draft).map_err(|cause| Error::file("write", &draft, cause))?;
        copy(&source, &draft)?;
        let old_metadata = real_path.metadata();
        let mut restored = Store::open(&draft)?;
        let last_correction = restored.corrections().last_applied()?;
        if old_metadata.is_ok() {
            let is_new = false;
            restored.file_mut().take_over_from(&real_path, is_new)?;
        }
        drop(restored);
        // A file that root restores must still belong to the service's user. For any other user,
        // changing the owner fails and is skipped.
        let owner = old_metadata.as_ref().cloned().or_else(|_| folder.metadata())?;
        files::give_owner(&file, &owner);
        if let Ok(metadata) = &old_metadata {
            file.set_permissions(metadata.permissions())?;
        }
        file.sync_all()?;

        let aside = Self::set_aside(path, Self::REPLACED)?;
        files::rename(&draft, &real_path)
            .map_err(|cause| Error::file("write", &real_path, cause))?;
        files::sync_folder(folder);
        Ok((old_metadata.is_ok().then_some(aside), last_correction))
    }
}
