//! A nameless temporary file for rows and tracks that must wait until more of the imported file has
//! been read. It stays in memory until it outgrows a few megabytes.

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use tempfile::SpooledTempFile;

use crate::error::{Error, Result};
use crate::platform::advice::TEMP_VARIABLE;

const MEMORY_BYTES: usize = 4 << 20;
const MAX_BYTES: u64 = 8 << 30;

/// A queue of numbers and texts: first it is written, and then read once.
pub(crate) struct Spool {
    file: BufWriter<SpooledTempFile>,
    bytes: u64,
}

/// Reads a [`Spool`] back. The caller asks for the same kinds of value as it wrote, in that order.
pub(crate) struct SpoolReader(BufReader<SpooledTempFile>);

fn temp_file_error(cause: io::Error) -> Error {
    Error::from(cause)
        .within("cannot keep its rows in a temporary file")
        .with_hint(format!("set {TEMP_VARIABLE} to a folder with room"))
}

impl Default for Spool {
    fn default() -> Self {
        Self { file: BufWriter::new(SpooledTempFile::new(MEMORY_BYTES)), bytes: 0 }
    }
}

impl Spool {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.bytes += bytes.len() as u64;
        if self.bytes > MAX_BYTES {
            return Err(Error::new("8 GiB of it leave its dates, speeds or vehicles undecided")
                .with_hint(
                    "give --date-order, --speed-unit and --column vehicle=HEADER, or split it",
                ));
        }
        self.file.write_all(bytes).map_err(temp_file_error)
    }

    /// A NaN comes back as `None`.
    pub fn push_number(&mut self, number: Option<f64>) -> Result<()> {
        self.write(&number.unwrap_or(f64::NAN).to_ne_bytes())
    }

    /// `count` is the length of something that was in memory, and is limited to far below 4 GiB.
    pub fn push_count(&mut self, count: usize) -> Result<()> {
        self.write(&u32::try_from(count).map_err(Error::wrap)?.to_ne_bytes())
    }

    pub fn push_text(&mut self, text: &str) -> Result<()> {
        self.push_count(text.len())?;
        self.write(text.as_bytes())
    }

    pub fn into_reader(self) -> Result<SpoolReader> {
        let mut file =
            self.file.into_inner().map_err(|cause| temp_file_error(cause.into_error()))?;
        file.rewind().map_err(temp_file_error)?;
        Ok(SpoolReader(BufReader::new(file)))
    }
}

impl SpoolReader {
    fn bytes<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.0.read_exact(&mut bytes).map_err(temp_file_error)?;
        Ok(bytes)
    }

    pub fn number(&mut self) -> Result<Option<f64>> {
        Ok(Some(f64::from_ne_bytes(self.bytes()?)).filter(|number| !number.is_nan()))
    }

    pub fn count(&mut self) -> Result<usize> {
        Ok(u32::from_ne_bytes(self.bytes()?) as usize)
    }

    pub fn text(&mut self) -> Result<String> {
        let mut bytes = vec![0; self.count()?];
        self.0.read_exact(&mut bytes).map_err(temp_file_error)?;
        String::from_utf8(bytes).map_err(Error::wrap)
    }
}
