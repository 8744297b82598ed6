//! The formats that can be read.

use super::intake::Intake;
use super::open::Opened;
use super::options::ReadOptions;
use super::{csv, geojson, geopackage, gpx, kml, nmea, shapefile};
use crate::error::Result;

pub(super) struct FileReader {
    pub name: &'static str,
    /// Whether a file that begins with these bytes is in this format.
    pub recognises: fn(&[u8], &ReadOptions) -> bool,
    pub read: fn(Opened, &mut Intake) -> Result<()>,
}

/// The first to recognise a file reads it. Sentences can hide in almost anything, so whatever is
/// left is searched for them.
const READERS: &[FileReader] = &[
    gpx::READER,
    kml::READER,
    geojson::READER,
    geopackage::READER,
    shapefile::READER,
    csv::READER,
    nmea::READER,
];

pub(super) fn reader_of(head: &[u8], options: &ReadOptions) -> &'static FileReader {
    READERS.iter().find(|reader| (reader.recognises)(head, options)).unwrap_or(&nmea::READER)
}

/// For a message on a file that is none of them.
pub(super) fn what_is_read() -> String {
    let names = Vec::from_iter(READERS.iter().map(|reader| reader.name));
    format!("import reads {}, each also in gzip, zip or tar", names.join(", "))
}
