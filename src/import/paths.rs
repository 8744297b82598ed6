//! Finds the files that some paths stand for.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::error::{Error, Result};
use crate::format::shapefile_parts;
use crate::store::Store;

/// The files to read, each with any reason why it cannot be. A Shapefile comes once, as its
/// `.shp`, however many of its parts are named.
pub(crate) fn files_in(paths: &[PathBuf], database: &Path) -> Vec<(PathBuf, Result<()>)> {
    let mut shapefiles = HashSet::new();
    let whole = |(path, found): (PathBuf, Result<()>)| match shapefile_parts(&path).remove("shp") {
        Some(shapes) if path.exists() => {
            shapefiles.insert(shapes.clone()).then_some((shapes, found))
        }
        _ => Some((path, found)),
    };
    paths.iter().flat_map(|path| files_at(path, database)).filter_map(whole).collect()
}

/// A file, or all that a folder holds, in order of name, less hidden files and the database's own.
fn files_at(path: &Path, database: &Path) -> Vec<(PathBuf, Result<()>)> {
    let own =
        ["", "-wal", "-shm", ".lock", ".sock"].map(|suffix| Store::companion(database, suffix));
    let is_own = |path: &Path| own.contains(&Store::companion(path, ""));
    if !path.is_dir() {
        return vec![(
            path.to_owned(),
            if is_own(path) { Err(Error::new("it is the database itself")) } else { Ok(()) },
        )];
    }
    let is_shown = |entry: &walkdir::DirEntry| {
        entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
    };
    let entries = WalkDir::new(path)
        .follow_links(true)
        .sort_by_file_name()
        .into_iter()
        .filter_entry(is_shown);
    let files = entries.filter_map(|entry| match entry {
        Ok(entry) => {
            (entry.file_type().is_file() && !is_own(entry.path()) && !is_journal(entry.path()))
                .then(|| (entry.into_path(), Ok(())))
        }
        Err(cause) => {
            Some((cause.path().unwrap_or(path).to_owned(), Err(io::Error::from(cause).into())))
        }
    });
    let mut files: Vec<_> = files.collect();
    if files.is_empty() {
        files.push((
            path.to_owned(),
            Err(Error::new("the folder has no files").with_hint("check the path")),
        ));
    }
    files
}

/// SQLite reads these with their file, such as a GeoPackage that is open in QGIS.
fn is_journal(path: &Path) -> bool {
    let name = path.to_string_lossy();
    let owner = name.strip_suffix("-wal").or(name.strip_suffix("-shm"));
    owner.is_some_and(|owner| Path::new(owner).is_file())
}
