//! Opens a file that trackbox exported, and picks the reader for its format.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;

use super::row::ExportedRow;
use super::{tables, xml};
use crate::error::{Error, Result};
use crate::format::input::sniff::{self, GZIP_MAGIC, SQLITE_MAGIC};
use crate::format::write::Format;
use crate::layer::Layer;

/// Enough of a file's start to tell its format by.
const HEAD_BYTES: u64 = 256;

/// An exported file that is open for reading.
pub(crate) struct ExportedFile {
    pub format: Format,
    input: Box<dyn BufRead>,
}

impl ExportedFile {
    /// Tells the format from the content, since the settings of a scheduled export may give a
    /// `format` that differs from the file's extension.
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = BufReader::new(File::open(path)?);
        let is_packed = file.fill_buf()?.starts_with(GZIP_MAGIC);
        let mut input: Box<dyn Read> =
            if is_packed { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
        let mut head = Vec::new();
        input.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        let format = match &head[..] {
            head if head.starts_with(SQLITE_MAGIC) => Format::Gpkg,
            head if head.starts_with(br#"{"type":"FeatureCollection""#) => Format::Geojson,
            // GeoJSON with a feature a line has no header, so an export without rows is empty.
            [] | [b'{', ..] => Format::Geojsonl,
            head @ [b'<', ..] if sniff::contains(head, "<gpx ") => Format::Gpx,
            head @ [b'<', ..] if sniff::contains(head, "<kml ") => Format::Kml,
            head if head.starts_with(b"id,") => Format::Csv,
            _ => return Err(Error::new("it is not as trackbox writes it")),
        };
        let input = Box::new(BufReader::new(std::io::Cursor::new(head).chain(input)));
        Ok(Self { format, input })
    }

    /// Gives `visit` each row, in the file's order.
    pub fn read(
        self,
        layer: Layer,
        mut visit: impl FnMut(ExportedRow) -> Result<()>,
    ) -> Result<()> {
        match self.format {
            Format::Geojson => tables::read_collection(self.input, layer, &mut visit),
            Format::Geojsonl => tables::read_features(self.input, layer, &mut visit),
            Format::Csv => tables::read_csv(self.input, layer, &mut visit),
            Format::Gpkg => tables::read_geopackage(self.input, layer, &mut visit),
            Format::Gpx | Format::Kml => xml::read(self.input, layer, &mut visit),
        }
    }
}
