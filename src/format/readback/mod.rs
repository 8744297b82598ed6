//! Reads back a file that trackbox exported, column for column, so that a correction (such as a
//! vehicle's new name, or an erased period) can be applied to it.
//!
//! An import guesses what another program's file means. This module guesses nothing: writing the
//! rows again in the same format gives the same bytes. A file with anything that rewriting it would
//! lose, such as a column that a user has added, is an error.

mod file;
mod row;
mod tables;
mod xml;

pub(crate) use file::ExportedFile;
pub(crate) use row::ExportedRow;
