//! Streams a layer from the store into one of several formats.

mod atomic;
mod copy;
mod relay;
#[cfg(test)]
mod tests;

use std::io::Write;
use std::path::PathBuf;

use flate2::Compression;
use flate2::write::GzEncoder;

pub(crate) use atomic::{AtomicFile, sweep};
pub(crate) use copy::copy_rows;

use self::relay::relay;
use crate::disk::flushing;
use crate::error::{Error, Result};
use crate::format::{Encoder, Format, is_gzip};
use crate::layer::{Feature, Layer, Sink};
use crate::store::{Filter, Store};

/// Output is passed on between two reads of the database, or when this much has gathered.
const BUFFER_BYTES: usize = 8 << 20;

/// A file goes to the disk in pieces of this size, while the rest is still being worked out.
const FLUSH_BYTES: u64 = 8 << 20;

/// Which features, in which format.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Export {
    pub layer: Layer,
    pub filter: Filter,
    pub format: Format,
}

impl Export {
    /// Returns the number of features.
    pub fn write(&self, store: &Store, out: &mut (dyn Write + Send)) -> Result<u64> {
        let Self { layer, ref filter, format } = *self;
        // Only fixes come in numbers that are worth a second thread.
        match format.plain_encoder(layer).filter(|_| layer == Layer::Fixes) {
            Some(encoder) => Stream::run(encoder, out, |stream| relay(store, filter, stream)),
            None => Stream::run(format.encoder(layer, store), out, |stream| {
                store.scan(layer, filter, stream)
            }),
        }
    }

    /// Fills `file`, compressed if its name ends in `.gz`, and leaves committing it to the caller.
    pub fn write_file(&self, store: &Store, file: &mut AtomicFile) -> Result<u64> {
        fill(file, |out| self.write(store, out))
    }
}

/// Lets `write` fill `file`, through gzip if its name ends in `.gz`.
fn fill(
    file: &mut AtomicFile,
    write: impl FnOnce(&mut (dyn Write + Send)) -> Result<u64>,
) -> Result<u64> {
    let path = file.path().to_owned();
    let result = flushing(file.draft_path().map(PathBuf::from), FLUSH_BYTES, || {
        if !is_gzip(&path) {
            return write(file);
        }
        let mut encoder = GzEncoder::new(file, Compression::default());
        write(&mut encoder).and_then(|count| Ok(encoder.try_finish().map(|()| count)?))
    });
    result.map_err(|error: Error| error.within(format_args!("cannot export to {}", path.display())))
}

struct Stream<'a, E: ?Sized> {
    encoder: Box<E>,
    buffer: Vec<u8>,
    out: &'a mut (dyn Write + Send),
    count: u64,
}

impl<'a, E: Encoder + ?Sized> Stream<'a, E> {
    /// Writes the features that `fill` gives it, and returns their number.
    fn run(
        encoder: Box<E>,
        out: &'a mut (dyn Write + Send),
        fill: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<u64> {
        let mut stream = Self { encoder, buffer: Vec::new(), out, count: 0 };
        stream.encoder.begin(&mut stream.buffer)?;
        fill(&mut stream)?;
        stream.encoder.end(&mut stream.buffer)?;
        stream.between_reads()?;
        stream.encoder.hand_over(stream.out)?;
        stream.out.flush()?;
        Ok(stream.count)
    }
}

impl<E: Encoder + ?Sized> Sink for Stream<'_, E> {
    fn feature(&mut self, feature: &Feature) -> Result<()> {
        self.count += 1;
        self.encoder.feature(&mut self.buffer, feature)?;
        if self.buffer.len() >= BUFFER_BYTES { self.between_reads() } else { Ok(()) }
    }

    fn between_reads(&mut self) -> Result<()> {
        self.out.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}
