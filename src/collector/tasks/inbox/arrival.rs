//! An *arrival*: the files that are dropped into the inbox folder together, and whether all of them
//! are there yet.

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
    files: Vec<FileState>,
}

/// What shows whether a file has changed between two polls.
#[derive(PartialEq)]
struct FileState {
    path: PathBuf,
    bytes: u64,
    modified: Option<SystemTime>,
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
    /// The arrival at `path`, as it is now.
    pub fn at(path: &Path) -> Self {
        let entries =
            with_parts(path).into_iter().flat_map(|part| WalkDir::new(part).sort_by_file_name());
        let files = entries.flatten().filter_map(|entry| {
            let file = fs::metadata(entry.path()).ok().filter(fs::Metadata::is_file)?;
            // For a database, this includes its write-ahead log.
            let bytes = DatabaseFile::bytes_on_disk(entry.path());
            Some(FileState { path: entry.into_path(), bytes, modified: file.modified().ok() })
        });
        Self { files: files.collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// Whether more of the arrival is likely to come, though nothing has changed for a moment.
    /// `being_written` has the files that were written to and not closed since.
    pub fn is_unfinished(&self, being_written: &HashSet<PathBuf>) -> bool {
        // A copying program may create a file long before it has the first byte.
        let is_empty = self.files.iter().all(|file| file.bytes == 0);
        is_empty
            || self.files.iter().any(|FileState { path, .. }| {
                let parts = shapefile_parts(path);
                let lacks = |extension| !parts.is_empty() && !parts.contains_key(extension);
                being_written.contains(path)
                    || files::has_writer(path)
                    || has_ending(path, &PARTIAL_ENDINGS)
                    || ["shp", "dbf", "prj"].into_iter().any(lacks)
            })
    }
}
