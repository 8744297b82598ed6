//! GPX.

mod read;
mod write;

pub(super) use read::READER;
pub(super) use write::Gpx;
