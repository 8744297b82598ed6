//! Expands the paths that a user names into the files to import.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::error::{Error, Result};
use crate::format::shapefile_parts;
use crate::store::DatabaseFile;

/// The files to import, each with an error if it cannot be read. A Shapefile is listed once, as its
/// `.shp`, however many of its parts are named.
pub(crate) fn files_in(paths: &[PathBuf], database: &Path) -> Vec<(PathBuf, Result<()>)> {
    let mut files = Vec::new();
    let mut listed_shapefiles = HashSet::new();
    for (path, status) in paths.iter().flat_map(|path| files_at(path, database)) {
        match shapefile_parts(&path).remove("shp") {
            Some(shp) if path.exists() => {
                if listed_shapefiles.insert(shp.clone()) {
                    files.push((shp, status));
                }
            }
            _ => files.push((path, status)),
        }
    }
    files
}

/// `path` itself, or if it is a folder, the files at any depth in it, in order of name. Hidden
/// files and the database's own files are left out of a folder.
fn files_at(path: &Path, database: &Path) -> Vec<(PathBuf, Result<()>)> {
    let database_files = ["", "-wal", "-shm", ".lock", ".sock"]
        .map(|suffix| DatabaseFile::companion(database, suffix));
    // With an empty suffix, `companion` gives the file's own path with its links resolved.
    let is_database = |path: &Path| database_files.contains(&DatabaseFile::companion(path, ""));
    if !path.is_dir() {
        let status =
            if is_database(path) { Err(Error::new("it is the database itself")) } else { Ok(()) };
        return vec![(path.to_owned(), status)];
    }
    let is_visible = |entry: &walkdir::DirEntry| {
        entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
    };
    let walk = WalkDir::new(path).follow_links(true).sort_by_file_name();
    let mut files = Vec::new();
    for entry in walk.into_iter().filter_entry(is_visible) {
        match entry {
            Ok(entry) => {
                let is_file = entry.file_type().is_file();
                if is_file && !is_database(entry.path()) && !is_journal(entry.path()) {
                    files.push((entry.into_path(), Ok(())));
                }
            }
            Err(cause) => {
                let unreadable = cause.path().unwrap_or(path).to_owned();
                files.push((unreadable, Err(io::Error::from(cause).into())));
            }
        }
    }
    if files.is_empty() {
        let error = Error::new("the folder has no files").with_hint("check the path");
        files.push((path.to_owned(), Err(error)));
    }
    files
}

/// Whether `path` is the `-wal` or `-shm` of an SQLite file, such as a GeoPackage that is open in
/// QGIS. SQLite reads those together with their file.
fn is_journal(path: &Path) -> bool {
    let name = path.to_string_lossy();
    let owner = name.strip_suffix("-wal").or(name.strip_suffix("-shm"));
    owner.is_some_and(|owner| Path::new(owner).is_file())
}
