//! All that differs between Linux, macOS and Windows. No other module asks which one it is on.
//!
//! `unix` and `windows` have the same modules with the same items, and those in `unix` say what
//! each is for. What differs only in words or in the handling of names is beside them, where it is
//! compiled and tested on every system.

pub(crate) mod advice;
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
pub(crate) use unix::{channel, files, process, serial, terminal};
#[cfg(windows)]
pub(crate) use windows::{channel, files, process, serial, terminal};

/// What tells a file from every other, whatever its names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FileId {
    pub disk: u64,
    pub file: u64,
}

/// A simulated device's end of its cable. A read waits only for a moment.
pub(crate) trait Cable: Read + Send {
    /// What a reader gives as `--port`.
    fn name(&self) -> String;

    /// The rate that the reader has set, where that can be told.
    fn baud(&self) -> io::Result<Option<u32>> {
        Ok(None)
    }

    /// Like a real line, it keeps nothing for a reader that is not there.
    fn send(&mut self, bytes: &[u8]) -> io::Result<()>;

    /// Gives the reader's end a second name.
    fn link(&self, _name: &Path) -> io::Result<()> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "only a pseudo-terminal can have a link"))
    }
}

/// What a collector tells the service manager.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Stage {
    Ready,
    Alive,
    Stopping,
}

/// Reads from a socket that has a timeout. On Windows, a read that times out just as bytes arrive
/// may lose them, so the waiting is done by a call that takes none.
pub(crate) fn read_socket(socket: &mut TcpStream, buffer: &mut [u8]) -> io::Result<usize> {
    if cfg!(windows) {
        socket.peek(buffer)?;
    }
    socket.read(buffer)
}
