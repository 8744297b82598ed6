//! Reads and writes GPX.

mod read;
mod write;

pub(crate) use read::READER;
pub(crate) use write::Gpx;
