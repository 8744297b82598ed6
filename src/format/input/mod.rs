//! Opens files. It finds the members of archives, removes gzip, converts text to UTF-8, and tells
//! from the first bytes what a file is.
//!
//! Nothing here parses a format, or uses another part of `format`.

pub(super) mod archive;
pub(super) mod encoding;
mod expansion;
pub(super) mod open;
pub(super) mod shapefile_parts;
pub(super) mod sniff;
pub(super) mod stream;
pub(super) mod text_file;
mod zip_file;
