//! A local connection to a running collector (the process that logs fixes), found by a path. Here
//! it is a Unix socket.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

/// A socket's path may have only some hundred bytes.
const LONGEST_PATH_BYTES: usize = 100;

/// The bits of a file's mode that let its owner, its group and all others read it.
const READ_BITS: u32 = 0o444;

/// The collector's end, which accepts connections.
pub(crate) struct Listener(UnixListener);

impl Listener {
    /// Listens at `path`, which must not exist yet. Whoever may read the file `same_access_as` may
    /// connect.
    pub fn bind(path: &Path, same_access_as: &Path) -> io::Result<Self> {
        let listener = with_short_path(path, |path| UnixListener::bind(path))?;
        let readers = fs::metadata(same_access_as)?.permissions().mode() & READ_BITS;
        // Connecting takes write permission, so each read bit also sets its write bit.
        fs::set_permissions(path, Permissions::from_mode(readers | readers >> 1))?;
        Ok(Self(listener))
    }

    pub fn accept(&self) -> io::Result<UnixStream> {
        let (stream, _address) = self.0.accept()?;
        Ok(stream)
    }
}

/// Connects to the listener at `path`. `None` if there is none.
pub(crate) fn connect(path: &Path) -> io::Result<Option<UnixStream>> {
    use ErrorKind::{ConnectionRefused, InvalidInput, NotFound};
    // `InvalidInput` means that the path is too long for a socket, so nothing can listen there.
    match with_short_path(path, |path| UnixStream::connect(path)) {
        Err(cause) if matches!(cause.kind(), NotFound | ConnectionRefused | InvalidInput) => {
            Ok(None)
        }
        result => result.map(Some),
    }
}

/// Calls `open` with the path, or with a short one that leads to the same place.
fn with_short_path<T>(path: &Path, open: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
    match path.parent().zip(path.file_name()) {
        Some((folder, name)) if path.as_os_str().len() > LONGEST_PATH_BYTES => {
            with_alias_of_folder(folder, |folder| open(&folder.join(name)))
        }
        _ => open(path),
    }
}

/// Calls `open` with a short path that leads to `folder`.
#[cfg(target_os = "linux")]
fn with_alias_of_folder<T>(folder: &Path, open: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
    use std::os::fd::AsRawFd;
    let folder = fs::File::open(folder)?;
    open(&Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()))
}

#[cfg(not(target_os = "linux"))]
fn with_alias_of_folder<T>(folder: &Path, open: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
    let scratch = tempfile::tempdir_in("/tmp")?;
    let link = scratch.path().join("to");
    std::os::unix::fs::symlink(std::path::absolute(folder)?, &link)?;
    open(&link)
}
