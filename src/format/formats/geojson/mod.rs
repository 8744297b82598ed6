//! Reads and writes GeoJSON.

mod read;
mod write;

pub(crate) use read::READER;
pub(crate) use write::GeoJson;
