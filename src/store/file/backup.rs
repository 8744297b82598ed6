//! Backups: making a verified copy, and restoring one.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, OpenFlags};

use super::check::damage_in;
use super::open::connect;
use crate::error::{Error, Kind, Result};
use crate::platform::paths::sqlite_uri;
use crate::platform::{advice, files};
use crate::store::{CollectorLock, DAMAGE_HINT, Store};

/// Copies `source` into the empty file at `path`, and checks the copy. It is made from the rows, so
/// it holds no bytes of deleted ones. It has no write-ahead log, so it can be read from a network
/// share or a read-only stick.
fn copy(source: &Connection, path: &Path) -> Result<()> {
    source.pragma_update(None, "query_only", false)?;
    // The copy is nobody else's until it is whole, so it needs no locks, which a share may not offer.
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

impl Store {
    pub fn copy_to(&self, path: &Path) -> Result<()> {
        copy(&self.connection, path)
    }

    /// Puts a copy of `backup` in the place of the database at `path`. If there was one, the copy
    /// [succeeds](Self::succeed) it, and it is kept under the name that this returns. The
    /// corrections that were made since the backup are left pending, and this also returns the number
    /// of the last one before them.
    pub fn restore(backup: &Path, path: &Path) -> Result<(Option<PathBuf>, i64)> {
        fs::metadata(backup)?;
        let (source, version) = connect(backup, OpenFlags::empty(), Duration::from_secs(30))?;
        if version == 0 {
            return Err(Error::new("it is empty").with_hint("name a file that `db backup` wrote"));
        }
        let real = std::path::absolute(Self::companion(path, ""))?;
        let folder = real.parent().unwrap_or(&real);
        fs::create_dir_all(folder).map_err(|cause| Error::file("create", folder, cause))?;
        let _lock = CollectorLock::take(path)?.ok_or_else(|| {
            Error::new(format!("a collector is running on {}", path.display()))
                .with_hint(advice::STOP_COLLECTOR)
        })?;

        let draft = tempfile::TempPath::try_from_path(Self::companion(path, ".restoring"))?;
        // A restore that was cut off may have left these, and they would be taken for this draft's.
        for suffix in ["-wal", "-shm"] {
            fs::remove_file(Self::companion(&draft, suffix)).ok();
        }
        let file = File::create(&draft).map_err(|cause| Error::file("write", &draft, cause))?;
        copy(&source, &draft)?;
        let before = real.metadata();
        let mut restored = Self::open(&draft)?;
        let known = restored.last_applied()?;
        if before.is_ok() {
            restored.succeed(&real, false)?;
        }
        drop(restored);
        // Restored by root, it must still be the service's. Anybody else cannot give it away.
        let owner = before.as_ref().cloned().or_else(|_| folder.metadata())?;
        files::give_owner(&file, &owner);
        before.iter().try_for_each(|before| file.set_permissions(before.permissions()))?;
        file.sync_all()?;

        let aside = Self::set_aside(path, Self::REPLACED)?;
        files::rename(&draft, &real).map_err(|cause| Error::file("write", &real, cause))?;
        files::sync_folder(folder);
        Ok((before.is_ok().then_some(aside), known))
    }
}
