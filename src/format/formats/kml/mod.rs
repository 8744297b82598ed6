//! Reads and writes KML. A KMZ is a zip that holds a KML file, so it needs nothing of its own.

mod read;
mod write;

pub(crate) use read::READER;
pub(crate) use write::Kml;
