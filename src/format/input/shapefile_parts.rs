//! Finds and loads the *parts* of a Shapefile: the files that share its name and differ in their
//! extensions.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// The extensions of all parts. Those after the first four are indexes and metadata, which are not
/// read.
const EXTENSIONS: [&str; 12] =
    ["shp", "dbf", "prj", "cpg", "shx", "qix", "sbn", "sbx", "qpj", "qmd", "cst", "shp.xml"];

/// The limit for all the parts that are in memory at once.
const MAX_BYTES: u64 = 128 << 20;

/// The content of a Shapefile's parts, by their extensions.
pub(crate) type Parts = BTreeMap<&'static str, Vec<u8>>;

/// If `name` is that of a part: the name without its extension, and the extension in lower case.
pub(crate) fn split_part_name(name: &str) -> Option<(&str, &'static str)> {
    EXTENSIONS.into_iter().find_map(|extension| {
        let (stem, end) = name.split_at_checked(name.len().checked_sub(extension.len())?)?;
        Some((stem.strip_suffix('.')?, extension)).filter(|_| end.eq_ignore_ascii_case(extension))
    })
}

/// All the parts on disk of the Shapefile that `path` is a part of, by their extensions.
pub(crate) fn shapefile_parts(path: &Path) -> BTreeMap<&'static str, PathBuf> {
    let mut parts = BTreeMap::new();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let Some((stem, own_extension)) = split_part_name(&name) else { return parts };
    parts.insert(own_extension, path.to_owned());
    for extension in EXTENSIONS.into_iter().filter(|&extension| extension != own_extension) {
        let spellings = [extension.to_owned(), extension.to_uppercase()];
        let candidates =
            spellings.map(|spelling| path.with_file_name(format!("{stem}.{spelling}")));
        if let Some(found) = candidates.into_iter().find(|candidate| candidate.is_file()) {
            parts.insert(extension, found);
        }
    }
    parts
}

/// Reads a part into memory, and adds its size to `held_bytes`. Fails if that exceeds the limit.
pub(crate) fn read_part(input: impl Read, held_bytes: &mut u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let room = MAX_BYTES.saturating_sub(*held_bytes);
    // One byte more than fits is enough to show that the part is too large.
    *held_bytes += input.take(room + 1).read_to_end(&mut bytes)? as u64;
    if *held_bytes > MAX_BYTES {
        return Err(
            Error::new("Shapefiles are read up to 128 MiB").with_hint("save it as a GeoPackage")
        );
    }
    Ok(bytes)
}
