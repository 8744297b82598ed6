//! Reads and writes files in every supported format. Nothing here knows the store.
//!
//! | part | its job | may use |
//! |---|---|---|
//! | [`value`] | parses numbers, times, units, coordinate systems and geometry | nothing |
//! | [`input`] | opens files: archives, gzip, text encodings, sniffing | nothing |
//! | [`reading`] | the options of a read, and the context that collects and checks its results | `value`, `input` |
//! | [`table`] | turns rows with named columns into fixes, waypoints, routes, traces and zones | `value`, `reading` |
//! | [`formats`] | each format's reader and encoder | all of the above, but no other format |
//! | [`mod@read`] | lists the readers, and picks one for a file | all of the above |
//! | [`mod@write`] | lists the encoders, as [`Format`] | `formats` |
//! | [`readback`] | reads trackbox's own exports back, without loss | `value`, `input`, `formats`, `write` |
//!
//! An import calls [`unpack`] to find the files in its input, and [`read()`] for each of them.
//! Files are recognised by their content, never by their names, except for the parts of a
//! Shapefile. An export asks its [`Format`] for an [`Encoder`].

mod formats;
mod input;
mod read;
mod readback;
mod reading;
mod table;
#[cfg(test)]
mod tests;
mod value;
mod write;

pub(crate) use formats::Encoder;
pub(crate) use formats::xml::escaped;
pub(crate) use input::archive::{Unpacked, unpack};
pub(crate) use input::encoding::parse_encoding;
pub(crate) use input::open::{OpenedFile, open};
pub(crate) use input::shapefile_parts::shapefile_parts;
pub(crate) use input::text_file::read_text;
pub(crate) use read::{read, read_for_handset};
pub(crate) use readback::{ExportedFile, ExportedRow};
pub(crate) use reading::context::CHUNK_POINTS;
pub(crate) use reading::diagnostics::Diagnostics;
pub(crate) use reading::item::{Chunk, Item};
pub(crate) use reading::options::{ColumnChoice, LinesAs, ReadOptions};
pub(crate) use value::coordinates::CoordinateChoice;
pub(crate) use value::crs::Crs;
pub(crate) use value::formula::spreadsheet_safe;
pub(crate) use value::length::LengthUnit;
pub(crate) use value::speed::FileSpeedUnit;
pub(crate) use value::written_time::DateOrder;
pub(crate) use write::{Format, is_gzip, with_suffix};
