//! What arrives in the inbox together, and whether all of it is there.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use walkdir::WalkDir;

use crate::format::shapefile_parts;
use crate::platform::files;
use crate::store::DatabaseFile;

/// The endings that copying programs give to a file until it is whole.
pub(super) const PARTIAL_ENDINGS: [&str; 6] =
    [".part", ".partial", ".filepart", ".crdownload", ".tmp", "~"];

/// What is imported as one: a file, a Shapefile with its parts, or a folder.
#[derive(PartialEq)]
pub(super) struct Arrival {
    /// Each with its size and its time of change.
    files: Vec<(PathBuf, u64, Option<SystemTime>)>,
}

pub(super) fn has_ending(path: &Path, endings: &[&str]) -> bool {
    endings.iter().any(|end| path.as_os_str().as_encoded_bytes().ends_with(end.as_bytes()))
}

/// What moves when `path` does: a Shapefile's parts, or else just itself.
pub(super) fn with_parts(path: &Path) -> Vec<PathBuf> {
    let parts = Vec::from_iter(shapefile_parts(path).into_values());
    if parts.is_empty() || path.is_dir() { vec![path.to_owned()] } else { parts }
}

impl Arrival {
    pub fn at(path: &Path) -> Self {
        let entries =
            with_parts(path).into_iter().flat_map(|part| WalkDir::new(part).sort_by_file_name());
        let files = entries.flatten().filter_map(|entry| {
            let file = fs::metadata(entry.path()).ok().filter(fs::Metadata::is_file)?;
            let bytes = DatabaseFile::bytes_on_disk(entry.path());
            Some((entry.into_path(), bytes, file.modified().ok()))
        });
        Self { files: files.collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// Whether more of it is likely to come, though nothing has changed for a moment.
    pub fn is_unfinished(&self, being_written: &HashSet<PathBuf>) -> bool {
        // A copying program may create a file long before it has the first byte.
        let is_empty = self.files.iter().all(|&(_, bytes, _)| bytes == 0);
        is_empty
            || self.files.iter().any(|(path, ..)| {
                let parts = shapefile_parts(path);
                let lacks = |extension| !parts.is_empty() && !parts.contains_key(extension);
                being_written.contains(path)
                    || files::has_writer(path)
                    || has_ending(path, &PARTIAL_ENDINGS)
                    || ["shp", "dbf", "prj"].into_iter().any(lacks)
            })
    }
}
