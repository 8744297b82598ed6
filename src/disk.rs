//! The disk that a path is on: how much room it has, and whether it is there at all.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// Under these, a folder is there to have something mounted on it.
const MOUNT_ROOTS: [&str; 3] = ["/media", "/run/media", "/mnt"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Disk {
    pub total_bytes: u64,
    pub free_bytes: u64,
}

/// `path`, or the nearest folder above it that exists, with its links resolved.
fn existing_part(path: &Path) -> Option<PathBuf> {
    std::path::absolute(path).ok()?.ancestors().find_map(|part| part.canonicalize().ok())
}

fn device(path: &Path) -> Option<u64> {
    Some(existing_part(path)?.metadata().ok()?.dev())
}

impl Disk {
    /// `None` for a file system that does not tell.
    pub fn of(path: &Path) -> Option<Self> {
        let counts = rustix::fs::statvfs(existing_part(path)?).ok()?;
        let [total_bytes, free_bytes] =
            [counts.f_blocks, counts.f_bavail].map(|blocks| blocks.saturating_mul(counts.f_frsize));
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
    match MOUNT_ROOTS.iter().map(Path::new).find(is_above).and_then(Path::parent) {
        Some(outside) if is_same_disk(path, outside) => {
            Err(Error::new(format!("cannot write {}: nothing is mounted there", path.display()))
                .with_hint("plug in the stick, and mount it"))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mount_point_without_its_stick_is_not_written_to() {
        assert!(check_mounted(Path::new("/run/media/no-such-stick/day.csv")).is_err());
        assert!(check_mounted(Path::new("/var/lib/trackbox/day.csv")).is_ok());
    }
}
