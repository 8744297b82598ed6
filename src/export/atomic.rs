//! A file that appears whole or not at all, even if the power fails. Its content goes to a *draft*,
//! a hidden file in the same folder, which is renamed at the end.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::NamedTempFile;

use crate::disk::{Disk, is_same_disk};
use crate::error::{Error, Result};
use crate::platform::{files, names, paths};
use crate::store::DatabaseFile;

const PREFIX: &str = ".trackbox-";
const SUFFIX: &str = ".part";

/// An export leaves free so many times [`Disk::reserve_bytes`]. Logging goes on until half of one
/// is left, so a filling disk stops exports first.
const RESERVES_KEPT_FREE: u64 = 2;
/// A draft is marked as in use only a moment after its creation, so one this new is never removed.
const NEW_DRAFT_AGE: Duration = Duration::from_secs(1);

/// Where the bytes of an [`AtomicFile`] go.
enum Destination {
    /// The draft, and the path that it will be renamed to, with links resolved.
    Draft(NamedTempFile, PathBuf),
    /// A pipe or a device, which cannot be replaced.
    Stream(File),
}

/// A file that is being written. It takes its name at [`Self::commit`]. If it is dropped before
/// that, the draft is deleted and an existing file stays as it was.
pub(crate) struct AtomicFile {
    path: PathBuf,
    target: Destination,
    /// How much of the disk must stay free for logging. `None` unless the draft is on the
    /// database's disk.
    kept_bytes: Option<u64>,
}

impl AtomicFile {
    /// Begins the file at `path`, and creates missing folders. Fails if `path` is `database`, or if
    /// their disk is down to twice the reserve that is kept for logging.
    pub fn create(path: &Path, database: &Path) -> Result<Self> {
        let kept_bytes =
            Disk::of(database).map_or(0, |disk| RESERVES_KEPT_FREE * disk.reserve_bytes());
        Self::create_with_reserve(kept_bytes, path, database)
    }

    /// Like [`Self::create`], but leaves `kept_bytes` free on the database's disk.
    pub fn create_with_reserve(kept_bytes: u64, path: &Path, database: &Path) -> Result<Self> {
        let database_files = ["", "-wal", "-shm"]
            .map(|suffix| files::id(&DatabaseFile::companion(database, suffix)));
        if files::id(path).is_some_and(|id| database_files.contains(&Some(id))) {
            return Err(Error::new(format!("{} is the database itself", path.display()))
                .with_hint("choose another name"));
        }
        let target = Destination::open(path).map_err(|cause| Error::file("write", path, cause))?;
        let shares_disk = matches!(target, Destination::Draft(..)) && is_same_disk(path, database);
        let file =
            Self { path: path.to_owned(), target, kept_bytes: shares_disk.then_some(kept_bytes) };
        // Fail at once if the disk is too full even before the first byte.
        file.check_room(0).map_err(|cause| Error::file("write", path, cause))?;
        Ok(file)
    }

    /// Fails if `bytes` more would take the room that logging needs.
    pub fn check_room(&self, bytes: u64) -> io::Result<()> {
        if let Some(kept_bytes) = self.kept_bytes
            && let Some(disk) = Disk::of(&self.path)
            && disk.free_bytes < kept_bytes.saturating_add(bytes)
        {
            return Err(io::Error::new(
                io::ErrorKind::StorageFull,
                "the disk is nearly full, and the rest is kept for logging",
            ));
        }
        Ok(())
    }

    /// Changes the name that the file takes at the commit. `path` must be on the same disk.
    pub fn rename(&mut self, path: &Path) -> Result<()> {
        if let Destination::Draft(_, real_path) = &mut self.target {
            *real_path = prepare_path(path).map_err(|cause| Error::file("write", path, cause))?;
        }
        self.path = path.to_owned();
        Ok(())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The draft's path, for a writer that opens files itself. `None` for a pipe or a device.
    pub fn draft_path(&self) -> Option<&Path> {
        match &self.target {
            Destination::Draft(draft, _) => Some(draft.path()),
            Destination::Stream(_) => None,
        }
    }

    /// Syncs the draft to the disk, and renames it over any existing file.
    pub fn commit(self) -> Result<()> {
        let Destination::Draft(mut draft, real_path) = self.target else { return Ok(()) };
        let mut rename = || {
            draft.as_file().sync_all()?;
            files::rename(draft.path(), &real_path)?;
            // The draft's name is gone, so there is nothing to delete when it is dropped.
            draft.disable_cleanup(true);
            if let Some(folder) = real_path.parent() {
                files::sync_folder(folder);
            }
            Ok(())
        };
        rename().map_err(|cause| Error::file("write", &self.path, cause))
    }

    fn file(&mut self) -> &mut File {
        match &mut self.target {
            Destination::Draft(draft, _) => draft.as_file_mut(),
            Destination::Stream(file) => file,
        }
    }
}

/// Creates the folder, and returns the path with its links resolved.
fn prepare_path(path: &Path) -> io::Result<PathBuf> {
    names::check(path)?;
    let real_path = paths::real(path).or_else(|_| std::path::absolute(path))?;
    fs::create_dir_all(real_path.parent().unwrap_or(&real_path))?;
    Ok(real_path)
}

impl Destination {
    fn open(path: &Path) -> io::Result<Self> {
        if files::is_special(path) {
            return Ok(Self::Stream(File::options().write(true).open(path)?));
        }
        let real_path = prepare_path(path)?;
        let folder = real_path.parent().unwrap_or(&real_path);
        // The draft gets the permissions of any new file. tempfile's default would make it private.
        let mut builder = tempfile::Builder::new();
        let draft =
            builder.prefix(PREFIX).suffix(SUFFIX).make_in(folder, |name| File::create_new(name));
        // tempfile's error names the draft, which would only confuse the user.
        let draft = draft.map_err(|cause| io::Error::from(cause.kind()))?;
        // Keep the permissions of a file that is replaced. This may fail: a FAT stick has none.
        fs::metadata(path).and_then(|old| draft.as_file().set_permissions(old.permissions())).ok();
        files::mark_in_use(draft.as_file());
        Ok(Self::Draft(draft, real_path))
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.check_room(bytes.len() as u64)?;
        self.file().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file().flush()
    }
}

/// Removes the drafts that a crash or a power cut left in `folder`.
pub(crate) fn remove_stale_drafts(folder: &Path) {
    let Ok(entries) = fs::read_dir(folder) else { return };
    for entry in entries.flatten() {
        let is_draft = entry
            .file_name()
            .to_str()
            .is_some_and(|name| name.starts_with(PREFIX) && name.ends_with(SUFFIX));
        let is_new = || {
            let age = entry.metadata().and_then(|file| file.modified()).map(|time| time.elapsed());
            matches!(age, Ok(Ok(age)) if age < NEW_DRAFT_AGE)
        };
        if is_draft && !is_new() && files::is_unused(&entry.path()) {
            fs::remove_file(entry.path()).ok();
        }
    }
}
