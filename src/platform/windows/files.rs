//! Files and disks. Here an open file can seldom be moved or replaced, a lock keeps others from
//! reading and writing, and a new file has its folder's permissions whoever creates it.
//!
//! The public items are those of `platform/unix/files.rs`, which documents them.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Component, Path, Prefix};
use std::time::{Duration, Instant};

use crate::platform::{DiskSpace, FileId};

const ERROR_SHARING_VIOLATION: i32 = 32;
const ERROR_LOCK_VIOLATION: i32 = 33;
const FILE_SHARE_READ: u32 = 1;
const FILE_SHARE_DELETE: u32 = 4;
const FILE_ADD_FILE: u32 = 2;
const NO_ACCESS: u32 = 0;
const NO_SHARING: u32 = 0;
/// Without it, a folder cannot be opened.
const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;

/// A virus scanner, the indexer or one of our own readers lets go of a file within this time.
const RENAME_TIMEOUT: Duration = Duration::from_secs(2);

/// None, since a removable drive has a letter of its own, which does not exist while it is
/// unplugged.
pub(crate) const MOUNT_ROOTS: &[&str] = &[];

pub(crate) fn id(path: &Path) -> Option<FileId> {
    // Asking for no access works however the file is held.
    let file =
        File::options().access_mode(NO_ACCESS).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path);
    let information = winapi_util::file::information(file.ok()?).ok()?;
    Some(FileId { disk: information.volume_serial_number(), file: information.file_index() })
}

pub(crate) fn disk_space(path: &Path) -> io::Result<DiskSpace> {
    let disk = fs4::statvfs(path)?;
    Ok(DiskSpace { total_bytes: disk.total_space(), free_bytes: disk.available_space() })
}

pub(crate) fn allocate(file: &File, bytes: u64) -> io::Result<()> {
    file.set_len(bytes)
}

pub(crate) fn is_special(path: &Path) -> bool {
    // `NUL` becomes `\\.\NUL`.
    let is_device = std::path::absolute(path).is_ok_and(|path| match path.components().next() {
        Some(Component::Prefix(start)) => matches!(start.kind(), Prefix::DeviceNS(_)),
        _ => false,
    });
    is_device || path.is_dir()
}

pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    let start = Instant::now();
    loop {
        let Err(cause) = fs::rename(from, to) else { return Ok(()) };
        if !is_held_open(&cause) && cause.kind() != ErrorKind::PermissionDenied {
            return Err(cause);
        }
        if start.elapsed() >= RENAME_TIMEOUT {
            // Of a target that is open, Windows only says that access is denied.
            return Err(open_exclusively(to).err().filter(is_held_open).unwrap_or(cause));
        }
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Does nothing. NTFS journals a rename, and has no documented way to sync a folder.
pub(crate) fn sync_folder(_folder: &Path) {}

pub(crate) fn is_held_open(cause: &io::Error) -> bool {
    matches!(cause.raw_os_error(), Some(ERROR_SHARING_VIOLATION | ERROR_LOCK_VIOLATION))
}

/// Does nothing. [`is_unused`] sees any open file here, and a shared lock would forbid our own
/// writing.
pub(crate) fn mark_in_use(_file: &File) {}

pub(crate) fn is_unused(path: &Path) -> bool {
    open_exclusively(path).is_ok()
}

fn open_exclusively(path: &Path) -> io::Result<File> {
    File::options().read(true).share_mode(NO_SHARING).open(path)
}

/// Watching a folder gives no event when a file is closed. [`has_writer`] serves instead.
pub(crate) const REPORTS_CLOSING: bool = false;

pub(crate) fn has_writer(path: &Path) -> bool {
    let sharing_all_but_writing = FILE_SHARE_READ | FILE_SHARE_DELETE;
    let file = File::options().read(true).share_mode(sharing_all_but_writing).open(path);
    file.is_err_and(|cause| is_held_open(&cause))
}

pub(crate) fn may_write_in(folder: &Path) -> bool {
    let mut options = File::options();
    options.access_mode(FILE_ADD_FILE).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(folder).is_ok()
}

/// Always `false`: a file has its folder's permissions, whichever user creates it.
pub(crate) fn is_shared(_path: &Path) -> bool {
    false
}

/// Does nothing, since access to a new file does not depend on its owner.
pub(crate) fn give_owner(_file: &File, _original: &Metadata) {}

/// Does nothing, since the files that another user leaves beside a database are writable for us.
pub(crate) fn reclaim(_database: &Path, _companions: [&Path; 3]) -> io::Result<bool> {
    Ok(false)
}
