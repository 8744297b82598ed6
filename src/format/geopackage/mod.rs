//! GeoPackage: an SQLite file with a table for each layer.

mod blob;
mod read;
mod write;

pub(super) use blob::geometry_of;
pub(super) use read::{READER, is_geopackage};
pub(super) use write::GeoPackage;
