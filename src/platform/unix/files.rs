//! Files and disks: identity, room, owners, and moving a file that may be in use.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::fs::{Access, FallocateFlags};
use rustix::process::{Flock, FlockType};

use crate::platform::FileId;

/// Under these, a folder is there to have something mounted on it.
pub(crate) const MOUNT_ROOTS: &[&str] =
    if cfg!(target_os = "macos") { &["/Volumes"] } else { &["/media", "/run/media", "/mnt"] };

/// It opens nothing, since closing a database's file would drop SQLite's locks on it.
pub(crate) fn id(path: &Path) -> Option<FileId> {
    path.metadata().ok().map(|file| FileId { disk: file.dev(), file: file.ino() })
}

/// The size of the disk that `path` is on, and what this user may still fill, in bytes.
pub(crate) fn total_and_free_bytes(path: &Path) -> io::Result<[u64; 2]> {
    let counts = rustix::fs::statvfs(path)?;
    Ok([counts.f_blocks, counts.f_bavail].map(|blocks| blocks.saturating_mul(counts.f_frsize)))
}

/// Takes room for `file` without writing to it.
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

/// Makes the renames in `folder` outlast a power cut. Some file systems cannot, and a rename is
/// atomic all the same.
pub(crate) fn sync_folder(folder: &Path) {
    File::open(folder).and_then(|folder| folder.sync_all()).ok();
}

/// Whether `cause` only says that another program has the file open.
pub(crate) fn is_held_open(_cause: &io::Error) -> bool {
    false
}

/// Lets [`is_unused`] see that `file` is open. A FAT stick may have no locks, so it is a courtesy.
pub(crate) fn mark_in_use(file: &File) {
    file.try_lock_shared().ok();
}

pub(crate) fn is_unused(path: &Path) -> bool {
    File::open(path).is_ok_and(|file| file.try_lock().is_ok())
}

/// Whether a watcher of a folder hears when a file that was written to is closed.
pub(crate) const REPORTS_CLOSING: bool = cfg!(target_os = "linux");

/// Whether a program has the file open for writing, where that can be asked.
pub(crate) fn has_writer(_path: &Path) -> bool {
    false
}

pub(crate) fn may_write_in(folder: &Path) -> bool {
    may_write(folder)
}

fn may_write(path: &Path) -> bool {
    rustix::fs::access(path, Access::WRITE_OK).is_ok()
}

/// Whether other users may write to `path`, and what they create there is theirs alone.
pub(crate) fn is_shared(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.mode() & 0o022 != 0)
}

/// Gives `file` the owner of `like`, if we may give it away.
pub(crate) fn give_owner(file: &File, like: &Metadata) {
    std::os::unix::fs::fchown(file, Some(like.uid()), Some(like.gid())).ok();
}

/// Takes back a database's write-ahead log and its index where another user has left them behind,
/// and tells whether it did. `spare` is a free name beside them.
pub(crate) fn reclaim(database: &Path, [wal, index, spare]: [&Path; 3]) -> io::Result<bool> {
    let is_foreign = |path: &Path| path.exists() && !may_write(path);
    if !may_write(database) || !is_foreign(wal) && !is_foreign(index) {
        return Ok(false);
    }
    // A mere reader may go on with the old ones. A writer that did would ruin the file.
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
