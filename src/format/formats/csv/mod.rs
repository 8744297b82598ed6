//! Reads and writes CSV.

mod read;
mod write;

pub(crate) use read::{READER, explain_table};
pub(crate) use write::Csv;
