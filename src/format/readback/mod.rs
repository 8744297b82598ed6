//! Reads back a file that trackbox exported, column for column, so that a correction can be applied
//! to it.
//!
//! An import guesses what another program's file means. This guesses nothing: writing the rows
//! again in the same format gives the same bytes. A file with anything that such a copy would
//! lose, such as a column that a user has added, is an error.

mod file;
mod row;
mod tables;
mod xml;

pub(crate) use file::ExportedFile;
pub(crate) use row::ExportedRow;
