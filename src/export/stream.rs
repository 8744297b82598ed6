//! Passes features through an encoder to the output, which may be a file in gzip.

use std::io::Write;
use std::path::PathBuf;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::atomic::AtomicFile;
use crate::disk::with_background_flush;
use crate::error::{Error, Result};
use crate::format::{Encoder, is_gzip};
use crate::layer::{Feature, Sink};

/// Encoded features are written between two reads of the database, or when so many bytes are
/// buffered.
const BUFFER_BYTES: usize = 8 << 20;

/// A file is flushed to the disk each time it has grown by this much, while the export goes on.
const FLUSH_BYTES: u64 = 8 << 20;

/// Calls `write` to fill `file`, through gzip if its name ends in `.gz`. Returns what `write` does.
pub(super) fn fill_file(
    file: &mut AtomicFile,
    write: impl FnOnce(&mut (dyn Write + Send)) -> Result<u64>,
) -> Result<u64> {
    let path = file.path().to_owned();
    let result = with_background_flush(file.draft_path().map(PathBuf::from), FLUSH_BYTES, || {
        if !is_gzip(&path) {
            return write(file);
        }
        let mut encoder = GzEncoder::new(file, Compression::default());
        let count = write(&mut encoder)?;
        encoder.try_finish()?;
        Ok(count)
    });
    result.map_err(|error: Error| error.within(format_args!("cannot export to {}", path.display())))
}

/// A [`Sink`] that encodes features into a buffer, so that a slow output seldom holds up an open
/// read of the database.
pub(super) struct Stream<'a, E: ?Sized> {
    encoder: Box<E>,
    buffer: Vec<u8>,
    out: &'a mut (dyn Write + Send),
    count: u64,
}

impl<'a, E: Encoder + ?Sized> Stream<'a, E> {
    /// Writes a whole document of the features that `feed` gives to the sink. Returns their number.
    pub fn run(
        encoder: Box<E>,
        out: &'a mut (dyn Write + Send),
        feed: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<u64> {
        let mut stream = Self { encoder, buffer: Vec::new(), out, count: 0 };
        stream.encoder.begin(&mut stream.buffer)?;
        feed(&mut stream)?;
        stream.encoder.end(&mut stream.buffer)?;
        stream.write_buffer()?;
        stream.encoder.write_spooled(stream.out)?;
        stream.out.flush()?;
        Ok(stream.count)
    }

    /// Empties the buffer into the output.
    fn write_buffer(&mut self) -> Result<()> {
        self.out.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}

impl<E: Encoder + ?Sized> Sink for Stream<'_, E> {
    fn feature(&mut self, feature: &Feature) -> Result<()> {
        self.count += 1;
        self.encoder.feature(&mut self.buffer, feature)?;
        if self.buffer.len() >= BUFFER_BYTES { self.write_buffer() } else { Ok(()) }
    }

    fn between_reads(&mut self) -> Result<()> {
        self.write_buffer()
    }
}
