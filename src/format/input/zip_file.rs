//! Checks on a zip: what its errors mean to a user, and the limits of one that is a workbook.

use std::io::{Read, Seek};

use zip::ZipArchive;
use zip::result::ZipError;

use super::expansion::ExpansionLimit;
use crate::error::{Error, Result};

/// The member that makes a zip an .xlsx workbook.
pub(super) const WORKBOOK_MEMBER: &str = "xl/workbook.xml";
/// The limit for one tag or text, as in other XML.
const MAX_PIECE_BYTES: usize = 4 << 20;
/// The limit for each part that the reader of workbooks keeps in memory: all but the sheets.
const MAX_HELD_PART_BYTES: usize = 128 << 20;

/// Fails if a workbook is past a limit. The crate that reads workbooks has none of its own, so each
/// part is unpacked here first, and thrown away.
pub(super) fn check_workbook(
    archive: &mut ZipArchive<impl Read + Seek>,
    expansion: &ExpansionLimit,
) -> Result<()> {
    let mut buffer = vec![0; 1 << 16];
    for index in 0..archive.len() {
        let name = archive
            .name_for_index(index)
            .and_then(|name| name.ok())
            .unwrap_or_default()
            .to_lowercase();
        let is_xml = name.ends_with(".xml") || name.ends_with(".rels");
        let is_streamed = name.starts_with("xl/worksheets/") || !is_xml;
        let mut part = expansion.count_unpacked("zip", archive.by_index(index).map_err(zip_error)?);
        let mut part_bytes = 0;
        let mut bytes_since_tag = 0;
        while let length @ 1.. = part.read(&mut buffer)? {
            part_bytes += length;
            bytes_since_tag = match memchr::memrchr(b'<', &buffer[..length]) {
                Some(tag) => length - tag,
                None => bytes_since_tag + length,
            };
            if is_xml && bytes_since_tag > MAX_PIECE_BYTES {
                return Err(
                    Error::new("a tag or text is longer than 4 MiB").with_hint("save it as CSV")
                );
            }
            if !is_streamed && part_bytes > MAX_HELD_PART_BYTES {
                return Err(
                    Error::new("its texts or styles take over 128 MiB").with_hint("save it as CSV")
                );
            }
        }
    }
    Ok(())
}

pub(super) fn zip_error(cause: ZipError) -> Error {
    let error = match cause {
        ZipError::UnsupportedArchive(_) | ZipError::CompressionMethodNotSupported(_) => {
            Error::new(format!("it is encrypted or packed in an unusual way ({cause})"))
                .with_hint("unpack it, and import the folder")
        }
        _ => Error::new(format!("its zip data is cut short or damaged ({cause})"))
            .with_hint("copy or pack it again"),
    };
    error.with_cause(cause)
}
