//! GeoJSON.

mod read;
mod write;

pub(crate) use read::{LinesAs, read_geojson};
pub(super) use write::GeoJson;
