//! Paths, as this system and the programs on it write them.

use std::io;
use std::path::{Path, PathBuf};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use super::names::{self, has_drive};

/// From this length on, Windows wants a path in its `\\?\` form. The limit is 260. The margin
/// is for the files beside a database, whose names add a suffix such as `-wal`.
const LONG_PATH_BYTES: usize = 240;

/// The absolute path with its links resolved. Unlike `canonicalize`, it leaves out Windows' prefix
/// `\\?\` where the path means the same without it.
pub(crate) fn real(path: &Path) -> io::Result<PathBuf> {
    let real = path.canonicalize()?;
    let Some(plain) = real.to_str().and_then(without_prefix).map(PathBuf::from) else {
        return Ok(real);
    };
    // Without the prefix Windows normalises a path, so a name that ends in a dot, say, would mean
    // another file.
    let means_the_same =
        std::path::absolute(&plain).is_ok_and(|normal| normal.as_os_str() == plain.as_os_str());
    Ok(if means_the_same { plain } else { real })
}

/// `\\?\C:\a` as `C:\a`, and `\\?\UNC\host\a` as `\\host\a`.
fn without_prefix(path: &str) -> Option<String> {
    let rest = path.strip_prefix(r"\\?\")?;
    match rest.strip_prefix("UNC\\") {
        Some(share) => Some(format!(r"\\{share}")),
        None => has_drive(rest).then(|| rest.into()),
    }
}

/// The inverse of [`without_prefix`].
fn with_prefix(path: &str) -> Option<String> {
    match path.strip_prefix(r"\\") {
        Some(share) => (!share.starts_with(['?', '.'])).then(|| format!(r"\\?\UNC\{share}")),
        None => has_drive(path).then(|| format!(r"\\?\{path}")),
    }
}

/// A path as a URI for SQLite, so that no name (`:memory:`, `a?b`) means anything but a file. With
/// its separators escaped too, neither a drive nor a server is taken for the URI's host.
pub(crate) fn sqlite_uri(path: &Path) -> io::Result<String> {
    names::check(path)?;
    let absolute = std::path::absolute(path)?;
    // Only a path with a drive or a share gets the prefix, so on Unix this is `None`.
    let long = absolute.to_str().filter(|path| path.len() >= LONG_PATH_BYTES).and_then(with_prefix);
    let bytes = long.as_ref().map_or(absolute.as_os_str().as_encoded_bytes(), String::as_bytes);
    Ok(format!("file:{}", percent_encode(bytes, NON_ALPHANUMERIC)))
}

/// The path with `/` between its parts, as QGIS writes it on every system.
pub(crate) fn with_slashes(path: &Path) -> String {
    path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
}

/// The files that an argument stands for. Windows' shells leave `*` and `?` to the program.
pub(crate) fn expand(argument: &Path) -> io::Result<Vec<PathBuf>> {
    if cfg!(windows)
        && let Some(text) = argument.to_str()
    {
        // The `?` in the prefix `\\?\` is no wildcard.
        let pattern = without_prefix(text).unwrap_or(text.into());
        if pattern.contains(['*', '?']) && !argument.exists() {
            return matches_of(&pattern);
        }
    }
    Ok(vec![argument.to_owned()])
}

/// The files that match a pattern as on Windows: case is ignored, and brackets are no wildcards.
fn matches_of(pattern: &str) -> io::Result<Vec<PathBuf>> {
    let options = glob::MatchOptions { case_sensitive: false, ..Default::default() };
    // In a glob, `[[]` stands for a literal `[`.
    let paths = glob::glob_with(&pattern.replace('[', "[[]"), options)
        .map_err(|cause| io::Error::new(io::ErrorKind::InvalidInput, cause.msg))?;
    let paths = paths.map(|path| path.map_err(io::Error::from)).collect::<io::Result<Vec<_>>>()?;
    if paths.is_empty() {
        return Err(io::Error::new(io::ErrorKind::NotFound, "no file matches"));
    }
    Ok(paths)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_match_in_any_case_and_brackets_are_no_wildcards() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        for name in ["b [1].GPX", "a [1].gpx", "a 1.gpx"] {
            std::fs::write(path(name), "").unwrap();
        }
        let found = |pattern| matches_of(path(pattern).to_str().unwrap());
        assert_eq!(found("? [1].gpx").unwrap(), ["a [1].gpx", "b [1].GPX"].map(path));
        assert_eq!(found("*.kml").unwrap_err().to_string(), "no file matches");
    }

    #[test]
    fn drives_and_shares_lose_and_regain_their_prefix() {
        for (plain, long) in [(r"C:\a b", r"\\?\C:\a b"), (r"\\nas\gps\a", r"\\?\UNC\nas\gps\a")] {
            assert_eq!(without_prefix(long).as_deref(), Some(plain));
            assert_eq!(with_prefix(plain).as_deref(), Some(long));
        }
        for other in ["/var/lib/a", r"\\?\Volume{1}\a", r"\\.\NUL"] {
            assert_eq!((without_prefix(other), with_prefix(other)), (None, None));
        }
    }
}
