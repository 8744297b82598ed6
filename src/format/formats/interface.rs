//! What a format provides: a [`FileReader`] to be imported, and an [`Encoder`] to be exported.

use std::io::Write;

use crate::error::Result;
use crate::format::input::open::OpenedFile;
use crate::format::reading::context::ReadContext;
use crate::format::reading::options::ReadOptions;
use crate::layer::Feature;

/// How to recognise and read one format.
pub(crate) struct FileReader {
    /// What messages call the format.
    pub name: &'static str,
    /// Whether a file that begins with these bytes is in this format.
    pub recognises: fn(&[u8], &ReadOptions) -> bool,
    /// Adds the file's content to the context. Before it returns an error, it adds all that it
    /// could read up to there.
    pub read: fn(OpenedFile, &mut ReadContext) -> Result<()>,
}

/// Turns the features of one layer into a format's bytes, which it appends to `out`.
///
/// The calls come in this order: `begin`, `feature` for each feature, `end`, `write_spooled`. The
/// caller may empty `out` between any two of them.
pub(crate) trait Encoder {
    fn begin(&mut self, out: &mut Vec<u8>) -> Result<()>;
    fn feature(&mut self, out: &mut Vec<u8>, feature: &Feature) -> Result<()>;
    fn end(&mut self, out: &mut Vec<u8>) -> Result<()>;

    /// A format that cannot be streamed builds a temporary file, and copies that file to the output
    /// here.
    fn write_spooled(&mut self, _out: &mut dyn Write) -> Result<()> {
        Ok(())
    }
}
