//! Streams a layer from the store into one of several formats.

mod atomic;
#[cfg(test)]
mod tests;

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

pub(crate) use atomic::{AtomicFile, sweep};

use crate::error::{Error, Result};
use crate::format::{Encoder, Format, is_gzip};
use crate::layer::{Feature, Layer, Sink};
use crate::store::{Filter, Store};

/// Output is passed on between two reads of the database, or when this much has gathered.
const BUFFER_BYTES: usize = 8 << 20;

/// Which features, in which format.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Export {
    pub layer: Layer,
    pub filter: Filter,
    pub format: Format,
}

impl Export {
    /// Returns the number of features.
    pub fn write(&self, store: &Store, out: &mut dyn Write) -> Result<u64> {
        let encoder = self.format.encoder(self.layer, store);
        let mut stream = Stream { encoder, buffer: Vec::new(), out, count: 0 };
        stream.encoder.begin(&mut stream.buffer)?;
        store.scan(self.layer, &self.filter, &mut stream)?;
        stream.encoder.end(&mut stream.buffer)?;
        stream.between_reads()?;
        stream.encoder.hand_over(stream.out)?;
        stream.out.flush()?;
        Ok(stream.count)
    }

    /// Fills `file`, compressed if its name ends in `.gz`, and leaves committing it to the caller.
    pub fn write_file(&self, store: &Store, file: &mut AtomicFile) -> Result<u64> {
        let path = file.path().to_owned();
        let result = if is_gzip(&path) {
            let mut encoder = GzEncoder::new(file, Compression::default());
            self.write(store, &mut encoder)
                .and_then(|count| Ok(encoder.try_finish().map(|()| count)?))
        } else {
            self.write(store, file)
        };
        result.map_err(|error: Error| {
            error.within(format_args!("cannot export to {}", path.display()))
        })
    }
}

struct Stream<'a> {
    encoder: Box<dyn Encoder + 'a>,
    buffer: Vec<u8>,
    out: &'a mut dyn Write,
    count: u64,
}

impl Sink for Stream<'_> {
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
