//! A file that appears whole or not at all, even if the power goes.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::NamedTempFile;

use crate::disk::{Disk, is_same_disk};
use crate::error::{Error, Result};
use crate::platform::{files, names, paths};
use crate::store::Store;

const PREFIX: &str = ".trackbox-";
const SUFFIX: &str = ".part";

enum Destination {
    /// To be renamed to the path, which has its links resolved.
    Draft(NamedTempFile, PathBuf),
    /// A pipe or a device, which cannot be replaced.
    Stream(File),
}

pub(crate) struct AtomicFile {
    path: PathBuf,
    target: Destination,
    /// What must stay free, if this is on the database's disk.
    kept_bytes: Option<u64>,
}

impl AtomicFile {
    /// Creates missing folders. It refuses to take the place of `database`, or the room that
    /// logging needs.
    pub fn create(path: &Path, database: &Path) -> Result<Self> {
        let kept_bytes = Disk::of(database).map_or(0, |disk| 2 * disk.reserve_bytes());
        Self::create_keeping(kept_bytes, path, database)
    }

    /// The same, where logging needs `kept_bytes` of the database's disk.
    pub fn create_keeping(kept_bytes: u64, path: &Path, database: &Path) -> Result<Self> {
        let own_files =
            ["", "-wal", "-shm"].map(|suffix| files::id(&Store::companion(database, suffix)));
        if files::id(path).is_some_and(|id| own_files.contains(&Some(id))) {
            return Err(Error::new(format!("{} is the database itself", path.display()))
                .with_hint("choose another name"));
        }
        let target = Destination::open(path).map_err(|cause| Error::file("write", path, cause))?;
        let is_rival = matches!(target, Destination::Draft(..)) && is_same_disk(path, database);
        let file =
            Self { path: path.to_owned(), target, kept_bytes: is_rival.then_some(kept_bytes) };
        file.check_room(0).map_err(|cause| Error::file("write", path, cause)).map(|()| file)
    }

    /// Fails if `bytes` more would take the room that logging needs.
    pub fn check_room(&self, bytes: u64) -> io::Result<()> {
        match self.kept_bytes.and_then(|kept| Some((kept, Disk::of(&self.path)?))) {
            Some((kept, disk)) if disk.free_bytes < kept.saturating_add(bytes) => {
                Err(io::Error::new(
                    io::ErrorKind::StorageFull,
                    "the disk is nearly full, and the rest is kept for logging",
                ))
            }
            _ => Ok(()),
        }
    }

    /// Makes this a file of another name, on the same disk.
    pub fn rename(&mut self, path: &Path) -> Result<()> {
        if let Destination::Draft(_, real) = &mut self.target {
            *real = prepare_place(path).map_err(|cause| Error::file("write", path, cause))?;
        }
        self.path = path.to_owned();
        Ok(())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Where the content gathers, for a writer that wants a name.
    pub fn draft_path(&self) -> Option<&Path> {
        match &self.target {
            Destination::Draft(draft, _) => Some(draft.path()),
            Destination::Stream(_) => None,
        }
    }

    pub fn commit(self) -> Result<()> {
        let Destination::Draft(mut draft, real) = self.target else { return Ok(()) };
        let mut rename = || {
            draft.as_file().sync_all()?;
            files::rename(draft.path(), &real)?;
            draft.disable_cleanup(true);
            real.parent().into_iter().for_each(files::sync_folder);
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
fn prepare_place(path: &Path) -> io::Result<PathBuf> {
    names::check(path)?;
    let real = paths::real(path).or_else(|_| std::path::absolute(path))?;
    fs::create_dir_all(real.parent().unwrap_or(&real)).map(|()| real)
}

impl Destination {
    fn open(path: &Path) -> io::Result<Self> {
        if files::is_special(path) {
            return Ok(Self::Stream(File::options().write(true).open(path)?));
        }
        let real = prepare_place(path)?;
        let folder = real.parent().unwrap_or(&real);
        // Created as any new file is, since a temporary one would be private.
        let mut builder = tempfile::Builder::new();
        let draft =
            builder.prefix(PREFIX).suffix(SUFFIX).make_in(folder, |name| File::create_new(name));
        let draft = draft.map_err(|cause| io::Error::from(cause.kind()))?;
        // A FAT stick has no modes, so this is a courtesy.
        fs::metadata(path).and_then(|old| draft.as_file().set_permissions(old.permissions())).ok();
        files::mark_in_use(draft.as_file());
        Ok(Self::Draft(draft, real))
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

/// Removes the drafts that a power cut left in `folder`.
pub(crate) fn sweep(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let is_draft = entry
            .file_name()
            .to_str()
            .is_some_and(|name| name.starts_with(PREFIX) && name.ends_with(SUFFIX));
        // A draft in use is marked, except in the moment after its creation.
        let is_new = || {
            let age = entry.metadata().and_then(|file| file.modified()).map(|time| time.elapsed());
            matches!(age, Ok(Ok(age)) if age < Duration::from_secs(1))
        };
        if is_draft && !is_new() && files::is_unused(&entry.path()) {
            fs::remove_file(entry.path()).ok();
        }
    }
}
