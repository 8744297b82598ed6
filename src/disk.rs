//! The disk that a path is on: its room, whether it is there at all, and keeping it busy.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::platform::{advice, files, paths};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Disk {
    pub total_bytes: u64,
    pub free_bytes: u64,
}

/// `path`, or the nearest folder above it that exists, with its links resolved.
fn existing_part(path: &Path) -> Option<PathBuf> {
    std::path::absolute(path).ok()?.ancestors().find_map(|part| paths::real(part).ok())
}

fn device(path: &Path) -> Option<u64> {
    Some(files::id(&existing_part(path)?)?.disk)
}

impl Disk {
    /// `None` for a file system that does not tell.
    pub fn of(path: &Path) -> Option<Self> {
        let [total_bytes, free_bytes] = files::total_and_free_bytes(&existing_part(path)?).ok()?;
        (total_bytes > 0).then_some(Self { total_bytes, free_bytes })
    }

    /// The unit of all margins. Exports stop with two of these free, and logging with a half,
    /// which is left for pruning to work in.
    pub fn reserve_bytes(self) -> u64 {
        (self.total_bytes / 16).clamp(1 << 20, 64 << 20)
    }
}

pub(crate) fn is_same_disk(a: &Path, b: &Path) -> bool {
    device(a) == device(b)
}

/// Without its stick, a mount point is a folder on the SD card, where files would be lost to view.
pub(crate) fn check_mounted(path: &Path) -> Result<()> {
    let names = [std::path::absolute(path).ok(), existing_part(path)];
    let is_above = |root: &&Path| names.iter().flatten().any(|name| name.starts_with(root));
    let outside = files::MOUNT_ROOTS.iter().map(Path::new).find(is_above).and_then(Path::parent);
    let has_no_drive = matches!(names, [Some(_), None]);
    if has_no_drive || outside.is_some_and(|outside| is_same_disk(path, outside)) {
        return Err(Error::new(format!(
            "cannot write {}: nothing is mounted there",
            path.display()
        ))
        .with_hint(advice::MOUNT));
    }
    Ok(())
}

/// Runs `work`, whose result counts only if the stick was there before it and after it. A file that
/// is begun like this is on the stick, and cannot be completed without it.
pub(crate) fn while_mounted<T>(path: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    check_mounted(path)?;
    let result = work();
    check_mounted(path).and(result)
}

/// Runs `work`, which writes to `file` and ends in a sync, and meanwhile has the disk take what is
/// there whenever the file has grown by `step_bytes`. That leaves the sync little to wait for. It
/// is still that sync which makes the file durable, or reports a failure.
pub(crate) fn flushing<T>(file: Option<PathBuf>, step_bytes: u64, work: impl FnOnce() -> T) -> T {
    let Some(Ok(file)) = file.map(|path| File::options().write(true).open(path)) else {
        return work();
    };
    std::thread::scope(|scope| {
        let (_working, end) = channel::<()>();
        let flush = move || {
            let mut flushed = 0;
            while end.recv_timeout(Duration::from_millis(8)) == Err(RecvTimeoutError::Timeout) {
                let bytes = file.metadata().map_or(0, |file| file.len());
                if bytes >= flushed + step_bytes && file.sync_data().is_ok() {
                    flushed = bytes;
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
