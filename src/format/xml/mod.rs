//! What GPX and KML share.

mod read;
mod write;

pub(super) use read::{ElementReader, attribute, has_element, walk};
pub(crate) use write::escaped;
pub(super) use write::{DECLARATION, element, title};
