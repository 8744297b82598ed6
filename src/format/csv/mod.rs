//! CSV.

mod read;
mod write;

pub(super) use read::{READER, explain_table};
pub(crate) use write::spreadsheet_safe;
pub(super) use write::{Csv, without_guard};
