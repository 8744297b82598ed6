//! All that differs between Linux, macOS and Windows. No other module asks which one it is on.
//!
//! The folders `unix` and `windows` have the same modules with the same items, which are documented
//! in `unix`. [`advice`], [`modem`], [`names`] and [`paths`] need no calls of one system alone, so
//! they are compiled and tested on every system.

pub(crate) mod advice;
pub(crate) mod modem;
pub(crate) mod names;
pub(crate) mod paths;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::io::{self, Read};
use std::net::TcpStream;
use std::path::Path;

#[cfg(unix)]
pub(crate) use unix::{channel, files, port_users, process, serial, terminal};
#[cfg(windows)]
pub(crate) use windows::{channel, files, port_users, process, serial, terminal};

/// A file's identity, which is the same under all of its names: on Unix, its device and inode.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FileId {
    pub disk: u64,
    pub file: u64,
}

/// The size of a file system, and how much of it this user may still fill.
pub(crate) struct DiskSpace {
    pub total_bytes: u64,
    pub free_bytes: u64,
}

/// A simulated device's end of its connection: a pseudo-terminal or a loopback socket. The program
/// at the other end is the *reader*. A read here times out after a moment.
pub(crate) trait SimulatedPort: Read + Send {
    /// What a reader gives as `--port`.
    fn name(&self) -> String;

    /// The baud rate that the reader has set. `None` if the connection has no rate.
    fn baud(&self) -> io::Result<Option<u32>> {
        Ok(None)
    }

    /// Sends bytes to the reader. As on a real serial line, they are lost if nobody reads.
    fn send(&mut self, bytes: &[u8]) -> io::Result<()>;

    /// Creates a symbolic link to the reader's end.
    fn link(&self, _name: &Path) -> io::Result<()> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "only a pseudo-terminal can have a link"))
    }
}

/// What the collector, the long-running process that logs fixes, tells the service manager about
/// itself.
#[derive(Debug, Clone, Copy)]
pub(crate) enum ServiceState {
    Ready,
    Alive,
    Stopping,
}

/// Reads from a socket that has a timeout. On Windows, a read that times out just as bytes arrive
/// may lose them, so there the waiting is done by `peek`, which consumes none.
pub(crate) fn read_socket(socket: &mut TcpStream, buffer: &mut [u8]) -> io::Result<usize> {
    if cfg!(windows) {
        socket.peek(buffer)?;
    }
    socket.read(buffer)
}
