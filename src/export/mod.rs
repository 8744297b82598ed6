//! Exports a layer to a file or a stream, in any of the formats.

mod atomic;
mod copy;
mod stream;
#[cfg(test)]
mod tests;

use std::io::Write;

pub(crate) use atomic::{AtomicFile, remove_stale_drafts};
pub(crate) use copy::copy_rows;

use self::stream::{Stream, fill_file};
use crate::error::Result;
use crate::format::Format;
use crate::layer::Layer;
use crate::read::LayerReader;
use crate::store::Filter;

/// Which features, in which format.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Export {
    pub layer: Layer,
    /// The features of each filter in turn, such as one for each of several vehicles.
    pub filters: Vec<Filter>,
    pub format: Format,
}

impl Export {
    /// Writes the export to `out`, and returns the number of features.
    pub fn write(&self, reader: &dyn LayerReader, out: &mut (dyn Write + Send)) -> Result<u64> {
        let Self { layer, ref filters, format } = *self;
        // Only fixes come in numbers that are worth a second thread.
        match format.sendable_encoder(layer).filter(|_| layer == Layer::Fixes) {
            Some(encoder) => Stream::run(encoder, out, |stream| {
                filters.iter().try_for_each(|filter| reader.scan_fixes(filter, stream))
            }),
            None => Stream::run(format.encoder(layer, reader), out, |stream| {
                filters.iter().try_for_each(|filter| reader.scan(layer, filter, stream))
            }),
        }
    }

    /// Fills `file`, compressed if its name ends in `.gz`, and leaves committing it to the caller.
    pub fn write_file(&self, reader: &dyn LayerReader, file: &mut AtomicFile) -> Result<u64> {
        fill_file(file, |out| self.write(reader, out))
    }
}
