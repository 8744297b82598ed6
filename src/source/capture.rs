//! Logs every byte that passes a port to a text file, for a bug report.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use crate::error::{Error, Result};
use crate::handset::hex;

/// An open capture file, which its clones share.
///
/// Each line has the seconds since the start, `>` for sent or `<` for received, and the bytes
/// in hex and as text. A `#` line is a note.
#[derive(Debug, Clone)]
pub(crate) struct Capture {
    file: Arc<File>,
    path: PathBuf,
    start: Instant,
}

/// Which way bytes passed the port.
#[derive(Debug, Clone, Copy)]
pub(super) enum Direction {
    Sent,
    Received,
}

impl PartialEq for Capture {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path
    }
}

impl Capture {
    /// Opens the file for appending, so that a mistyped path overwrites nothing.
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::options().create(true).append(true).open(path);
        let file = file.map_err(|cause| Error::file("write", path, cause))?;
        Ok(Self { file: Arc::new(file), path: path.to_owned(), start: Instant::now() })
    }

    pub(super) fn note(&self, text: impl std::fmt::Display) -> io::Result<()> {
        self.write(format!("# {text}\n"))
    }

    pub(super) fn log_bytes(&self, direction: Direction, bytes: &[u8]) -> io::Result<()> {
        let arrow = match direction {
            Direction::Sent => '>',
            Direction::Received => '<',
        };
        let seconds = self.start.elapsed().as_secs_f64();
        let printable = |&byte: &u8| if (b' '..=b'~').contains(&byte) { byte.into() } else { '.' };
        let text: String = bytes.iter().map(printable).collect();
        self.write(format!("{seconds:9.3} {arrow} {}  |{text}|\n", hex(bytes)))
    }

    fn write(&self, line: String) -> io::Result<()> {
        let failed = |cause| io::Error::other(Error::file("write", &self.path, cause));
        (&*self.file).write_all(line.as_bytes()).map_err(failed)
    }
}
