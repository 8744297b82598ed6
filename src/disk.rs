//! The disk that a path is on: its free space, whether it is mounted, and flushing a large file to
//! it while that is still being written.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::platform::{DiskSpace, advice, files, paths};

const MIB: u64 = 1024 * 1024;
/// How often the thread of [`with_background_flush`] looks at the size of its file.
const FLUSH_POLL_INTERVAL: Duration = Duration::from_millis(8);

/// The size of a file system, and how much of it this user may still fill.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Disk {
    pub total_bytes: u64,
    pub free_bytes: u64,
}

/// `path`, or the nearest folder above it that exists, with its links resolved.
fn existing_part(path: &Path) -> Option<PathBuf> {
    std::path::absolute(path).ok()?.ancestors().find_map(|part| paths::real(part).ok())
}

/// The id of the file system that `path` is on, or would be created on.
fn device(path: &Path) -> Option<u64> {
    Some(files::id(&existing_part(path)?)?.disk)
}

impl Disk {
    /// The disk that `path` is on, or would be created on. `None` if its size cannot be found.
    pub fn of(path: &Path) -> Option<Self> {
        let DiskSpace { total_bytes, free_bytes } =
            files::disk_space(&existing_part(path)?).ok()?;
        (total_bytes > 0).then_some(Self { total_bytes, free_bytes })
    }

    /// The unit in which margins of free space are given: a sixteenth of the disk, from 1 to 64
    /// MiB. Exports stop when two units are left. Logging stops when half a unit is left, which
    /// deleting old rows needs to work in.
    pub fn reserve_bytes(self) -> u64 {
        (self.total_bytes / 16).clamp(MIB, 64 * MIB)
    }
}

pub(crate) fn is_same_disk(a: &Path, b: &Path) -> bool {
    device(a) == device(b)
}

/// Fails if `path` is meant to be on a removable drive that is not there. Without its USB stick, a
/// mount point is an ordinary folder on the system's disk. Files written there would be hidden once
/// the stick is mounted again.
pub(crate) fn check_mounted(path: &Path) -> Result<()> {
    let absolute = std::path::absolute(path).ok();
    let resolved = existing_part(path);
    // On Windows, not even the root of a missing drive exists.
    let has_no_drive = absolute.is_some() && resolved.is_none();
    let contains_path =
        |root: &&Path| absolute.iter().chain(&resolved).any(|name| name.starts_with(root));
    let mount_root = files::MOUNT_ROOTS.iter().map(Path::new).find(contains_path);
    // With nothing mounted, a path under `/media` is on the same disk as the folder above `/media`.
    let is_unmounted =
        mount_root.and_then(Path::parent).is_some_and(|above| is_same_disk(path, above));
    if has_no_drive || is_unmounted {
        return Err(Error::new(format!(
            "cannot write {}: nothing is mounted there",
            path.display()
        ))
        .with_hint(advice::MOUNT));
    }
    Ok(())
}

/// Runs `work`, and fails unless the drive of `path` is [mounted](check_mounted) both before and
/// after. A file that `work` opens is therefore on that drive, and writing to it fails if the drive
/// is removed later.
pub(crate) fn while_mounted<T>(path: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    check_mounted(path)?;
    let result = work();
    check_mounted(path).and(result)
}

/// Runs `work`, which writes to `file` and ends with an fsync. Meanwhile a second thread flushes
/// the file whenever it has grown by `step_bytes`, which leaves the final fsync little to wait for.
/// It is still that final fsync which makes the file durable, or reports a failure. So if
/// `file` is `None` or cannot be opened, or no thread can be started, `work` simply runs alone.
pub(crate) fn with_background_flush<T>(
    file: Option<PathBuf>,
    step_bytes: u64,
    work: impl FnOnce() -> T,
) -> T {
    let Some(Ok(file)) = file.map(|path| File::options().write(true).open(path)) else {
        return work();
    };
    std::thread::scope(|scope| {
        // The sender is dropped when `work` returns, which ends the thread.
        let (_sender, end) = channel::<()>();
        let flush = move || {
            let mut flushed_bytes = 0;
            while end.recv_timeout(FLUSH_POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let bytes = file.metadata().map_or(0, |file| file.len());
                if bytes >= flushed_bytes + step_bytes && file.sync_data().is_ok() {
                    flushed_bytes = bytes;
                }
            }
        };
        std::thread::Builder::new().spawn_scoped(scope, flush).ok();
        work()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mount_point_without_its_stick_is_not_written_to() {
        for root in files::MOUNT_ROOTS {
            assert!(check_mounted(&Path::new(root).join("no-such-stick/day.csv")).is_err());
        }
        assert!(check_mounted(Path::new("/var/lib/trackbox/day.csv")).is_ok());
    }
}
