//! The reading and writing of XML that GPX and KML share.

mod read;
mod write;

pub(crate) use read::attribute;
pub(super) use read::{ElementReader, has_element, walk};
pub(crate) use write::escaped;
pub(super) use write::{DECLARATION, element, title};
