//! GeoPackage: an SQLite file with a table for each layer.

mod blob;
mod read;
mod redact;
mod write;

pub(super) use blob::geometry_of;
pub(super) use read::{READER, as_lines, is_geopackage};
pub(super) use redact::redact;
pub(super) use write::GeoPackage;
