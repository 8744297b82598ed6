//! A record of every byte on a line, for a bug report.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use crate::error::{Error, Result};
use crate::handset::hex;

/// Each line has the seconds since the start, `>` for sent or `<` for received, and the bytes
/// in hex and as text. A `#` line is a note.
#[derive(Debug, Clone)]
pub(crate) struct Capture {
    file: Arc<File>,
    path: PathBuf,
    start: Instant,
}

impl PartialEq for Capture {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path
    }
}

impl Capture {
    /// Appends, so that a slip of the name destroys nothing.
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::options().create(true).append(true).open(path);
        let file = file.map_err(|cause| Error::file("write", path, cause))?;
        Ok(Self { file: Arc::new(file), path: path.to_owned(), start: Instant::now() })
    }

    pub(super) fn note(&self, text: impl std::fmt::Display) -> io::Result<()> {
        self.write(format!("# {text}\n"))
    }

    pub(super) fn bytes(&self, direction: char, bytes: &[u8]) -> io::Result<()> {
        let seconds = self.start.elapsed().as_secs_f64();
        let printable = |&byte: &u8| if (b' '..=b'~').contains(&byte) { byte.into() } else { '.' };
        let text: String = bytes.iter().map(printable).collect();
        self.write(format!("{seconds:9.3} {direction} {}  |{text}|\n", hex(bytes)))
    }

    fn write(&self, line: String) -> io::Result<()> {
        let failed = |cause| io::Error::other(Error::file("write", &self.path, cause));
        (&*self.file).write_all(line.as_bytes()).map_err(failed)
    }
}
