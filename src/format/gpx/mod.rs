//! GPX.

mod read;
mod write;

pub(crate) use read::read_gpx;
pub(super) use write::Gpx;
