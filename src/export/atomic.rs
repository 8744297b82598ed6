//! A file that appears whole or not at all, even if the power goes.

use std::fs::{self, File, Permissions};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::NamedTempFile;

use crate::error::{Error, Result};
use crate::store::Store;

const PREFIX: &str = ".trackbox-";
const SUFFIX: &str = ".part";

enum Target {
    /// To be renamed to the path, which has its links resolved.
    Draft(NamedTempFile, PathBuf),
    /// A pipe or a device, which cannot be replaced.
    Stream(File),
}

pub(crate) struct AtomicFile {
    path: PathBuf,
    target: Target,
}

impl AtomicFile {
    /// Creates missing folders, and refuses to take the place of `database`.
    pub fn create(path: &Path, database: &Path) -> Result<Self> {
        let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        let own_files =
            ["", "-wal", "-shm"].map(|suffix| identity(&Store::companion(database, suffix)));
        if identity(path).is_some() && own_files.contains(&identity(path)) {
            return Err(Error::new(format!("{} is the database itself", path.display()))
                .with_hint("choose another name"));
        }
        let target = Target::open(path).map_err(|cause| Error::file("write", path, cause))?;
        Ok(Self { path: path.to_owned(), target })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Where the content gathers, for a writer that wants a name.
    pub fn draft_path(&self) -> Option<&Path> {
        match &self.target {
            Target::Draft(draft, _) => Some(draft.path()),
            Target::Stream(_) => None,
        }
    }

    pub fn commit(self) -> Result<()> {
        let Target::Draft(draft, real) = self.target else { return Ok(()) };
        let rename = || {
            draft.as_file().sync_all()?;
            draft.persist(&real)?;
            // Some file systems cannot sync a folder; the rename is atomic all the same.
            real.parent().map(|folder| File::open(folder)?.sync_all());
            Ok(())
        };
        rename().map_err(|cause| Error::file("write", &self.path, cause))
    }

    /// Leaves an existing file alone if it has this very content, and tells whether it wrote.
    pub fn commit_if_changed(self) -> Result<bool> {
        let is_same =
            self.draft_path().is_some_and(|draft| same_content(draft, &self.path).unwrap_or(false));
        if is_same { Ok(false) } else { self.commit().map(|()| true) }
    }

    fn file(&mut self) -> &mut File {
        match &mut self.target {
            Target::Draft(draft, _) => draft.as_file_mut(),
            Target::Stream(file) => file,
        }
    }
}

impl Target {
    fn open(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|file| !file.is_file()) {
            return Ok(Self::Stream(File::options().write(true).open(path)?));
        }
        let real = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let folder = real.parent().unwrap_or(&real);
        fs::create_dir_all(folder)?;
        // The umask narrows this, as it does for any new file.
        let mut builder = tempfile::Builder::new();
        builder.prefix(PREFIX).suffix(SUFFIX).permissions(Permissions::from_mode(0o666));
        let draft = builder.tempfile_in(folder).map_err(|cause| io::Error::from(cause.kind()))?;
        // A FAT stick has neither modes nor, everywhere, locks. Both are courtesies.
        existing.map(|file| draft.as_file().set_permissions(file.permissions()));
        draft.as_file().try_lock_shared().ok();
        Ok(Self::Draft(draft, real))
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file().flush()
    }
}

fn same_content(a: &Path, b: &Path) -> io::Result<bool> {
    let (mut a, mut b) = (BufReader::new(File::open(a)?), BufReader::new(File::open(b)?));
    loop {
        let (left, right) = (a.fill_buf()?, b.fill_buf()?);
        let length = left.len().min(right.len());
        if length == 0 || left[..length] != right[..length] {
            return Ok(left.is_empty() && right.is_empty());
        }
        a.consume(length);
        b.consume(length);
    }
}

/// Removes the drafts that a power cut left in `folder`.
pub(crate) fn sweep(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let is_draft = entry
            .file_name()
            .to_str()
            .is_some_and(|name| name.starts_with(PREFIX) && name.ends_with(SUFFIX));
        // A draft in use is locked, except in the moment after its creation.
        let is_abandoned = |file: File| {
            let age = file.metadata().and_then(|file| file.modified()).map(|time| time.elapsed());
            !matches!(age, Ok(Ok(age)) if age < Duration::from_secs(1)) && file.try_lock().is_ok()
        };
        if is_draft && File::open(entry.path()).is_ok_and(is_abandoned) {
            fs::remove_file(entry.path()).ok();
        }
    }
}
