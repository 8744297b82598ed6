//! KML. A KMZ is a zip that holds one.

mod read;
mod write;

pub(super) use read::READER;
pub(super) use write::Kml;
