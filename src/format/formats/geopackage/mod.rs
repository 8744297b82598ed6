//! Reads and writes GeoPackage, which is an SQLite file with a table for each layer.

mod blob;
mod index;
mod read;
mod write;

pub(crate) use blob::parse_geometry;
pub(crate) use read::READER;
pub(crate) use write::GeoPackage;
