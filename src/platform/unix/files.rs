//! Files and disks: identity, free space, owners, and moving a file that may be in use.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::fs::{Access, FallocateFlags};
use rustix::process::{Flock, FlockType};

use crate::platform::{DiskSpace, FileId};

/// The bits of a file's mode that let users other than its owner write to it.
const GROUP_OR_OTHERS_WRITE: u32 = 0o022;

/// The folders under which removable drives are mounted.
pub(crate) const MOUNT_ROOTS: &[&str] =
    if cfg!(target_os = "macos") { &["/Volumes"] } else { &["/media", "/run/media", "/mnt"] };

/// The identity of the file at `path`. The file is not opened, since closing any descriptor of a
/// database would drop this process's SQLite locks on it.
pub(crate) fn id(path: &Path) -> Option<FileId> {
    path.metadata().ok().map(|file| FileId { disk: file.dev(), file: file.ino() })
}

/// The size of the disk that `path` is on, and what this user may still fill, in bytes.
pub(crate) fn disk_space(path: &Path) -> io::Result<DiskSpace> {
    let counts = rustix::fs::statvfs(path)?;
    Ok(DiskSpace {
        total_bytes: counts.f_blocks.saturating_mul(counts.f_frsize),
        free_bytes: counts.f_bavail.saturating_mul(counts.f_frsize),
    })
}

/// Reserves `bytes` of disk space for `file`, without writing to it.
pub(crate) fn allocate(file: &File, bytes: u64) -> io::Result<()> {
    Ok(rustix::fs::fallocate(file, FallocateFlags::empty(), 0, bytes)?)
}

/// Whether `path` is a pipe, a device or anything else that a file cannot replace.
pub(crate) fn is_special(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| !file.is_file())
}

/// Gives `from` the name `to` in one step, in place of any file of that name.
pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)
}

/// Makes the renames in `folder` outlast a power cut. A failure is ignored: some file systems
/// cannot sync a folder, and a rename is atomic all the same.
pub(crate) fn sync_folder(folder: &Path) {
    File::open(folder).and_then(|folder| folder.sync_all()).ok();
}

/// Whether `cause` only says that another program has the file open. On Unix that is never an
/// error.
pub(crate) fn is_held_open(_cause: &io::Error) -> bool {
    false
}

/// Lets [`is_unused`] see that `file` is open. A failure is ignored, since some file systems, as on
/// a FAT stick, may have no locks.
pub(crate) fn mark_in_use(file: &File) {
    file.try_lock_shared().ok();
}

/// Whether the file exists, and no process has it open and [marked](mark_in_use).
pub(crate) fn is_unused(path: &Path) -> bool {
    File::open(path).is_ok_and(|file| file.try_lock().is_ok())
}

/// Whether watching a folder gives an event when a file that was written to is closed.
pub(crate) const REPORTS_CLOSING: bool = cfg!(target_os = "linux");

/// Whether a program has the file open for writing. Only Windows can tell.
pub(crate) fn has_writer(_path: &Path) -> bool {
    false
}

pub(crate) fn may_write_in(folder: &Path) -> bool {
    may_write(folder)
}

fn may_write(path: &Path) -> bool {
    rustix::fs::access(path, Access::WRITE_OK).is_ok()
}

/// Whether users other than its owner may write to `path`. Files that they create beside it belong
/// to them, and may not be writable for us. On Windows that cannot happen.
pub(crate) fn is_shared(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.mode() & GROUP_OR_OTHERS_WRITE != 0)
}

/// Gives `file` the owner and group of `original`, if this user is allowed to.
pub(crate) fn give_owner(file: &File, original: &Metadata) {
    std::os::unix::fs::fchown(file, Some(original.uid()), Some(original.gid())).ok();
}

/// Makes a database writable again whose write-ahead log (`-wal`) or its index (`-shm`) was left
/// behind by another user, and tells whether that was needed. The log is replaced by a copy of our
/// own, which is made under the unused name `spare`. The index is deleted, and SQLite rebuilds it.
pub(crate) fn reclaim(database: &Path, companions: [&Path; 3]) -> io::Result<bool> {
    let [wal, index, spare] = companions;
    let is_foreign = |path: &Path| path.exists() && !may_write(path);
    if !may_write(database) || !is_foreign(wal) && !is_foreign(index) {
        return Ok(false);
    }
    // A program that still has the old files open does no harm if it only reads. One that may write
    // would corrupt the database. SQLite holds a lock on the index for as long as it is open, so
    // ask the system whether any lock would block ours.
    if is_shared(database)
        && let Ok(index) = File::open(index)
        && rustix::process::fcntl_getlk(index, &Flock::from(FlockType::WriteLock))?.is_some()
    {
        return Err(io::Error::other("a program of theirs still has the file open"));
    }
    if wal.metadata().is_ok_and(|wal| wal.len() > 0) {
        fs::copy(wal, spare)?;
        File::open(spare)?.sync_all()?;
        fs::rename(spare, wal)?;
    } else if wal.exists() {
        fs::remove_file(wal)?;
    }
    if index.exists() {
        fs::remove_file(index)?;
    }
    Ok(true)
}
