//! Paths, as this system and the programs on it write them.

use std::io;
use std::path::{Path, PathBuf};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

/// From this length on, Windows wants a path in its `\\?\` form. The limit is 260, and the files
/// beside a database have longer names than it has.
const LONG_PATH_BYTES: usize = 240;

/// The absolute path with its links resolved, written as a person would write it.
pub(crate) fn real(path: &Path) -> io::Result<PathBuf> {
    let real = path.canonicalize()?;
    // A name that ends in a dot, say, means another file without the prefix.
    let is_same = |plain: &PathBuf| {
        std::path::absolute(plain).is_ok_and(|read| read.as_os_str() == plain.as_os_str())
    };
    Ok(real.to_str().and_then(without_prefix).map(PathBuf::from).filter(is_same).unwrap_or(real))
}

/// `\\?\C:\a` as `C:\a`, and `\\?\UNC\host\a` as `\\host\a`.
fn without_prefix(path: &str) -> Option<String> {
    let rest = path.strip_prefix(r"\\?\")?;
    match rest.strip_prefix("UNC\\") {
        Some(share) => Some(format!(r"\\{share}")),
        None => has_drive(rest).then(|| rest.into()),
    }
}

fn with_prefix(path: &str) -> Option<String> {
    match path.strip_prefix(r"\\") {
        Some(share) => (!share.starts_with(['?', '.'])).then(|| format!(r"\\?\UNC\{share}")),
        None => has_drive(path).then(|| format!(r"\\?\{path}")),
    }
}

fn has_drive(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':', ..] if letter.is_ascii_alphabetic())
}

/// A path as a URI for SQLite, so that no name (`:memory:`, `a?b`) means anything but a file. With
/// its separators escaped too, neither a drive nor a server is taken for the URI's host.
pub(crate) fn sqlite_uri(path: &Path) -> io::Result<String> {
    let absolute = std::path::absolute(path)?;
    let long = absolute.to_str().filter(|path| path.len() >= LONG_PATH_BYTES).and_then(with_prefix);
    let bytes = long.as_ref().map_or(absolute.as_os_str().as_encoded_bytes(), String::as_bytes);
    Ok(format!("file:{}", percent_encode(bytes, NON_ALPHANUMERIC)))
}

/// `COM10`, if `text` is that or another of its spellings: `com10`, `COM10:` or `\\.\COM10`.
pub(crate) fn com_port(text: &str) -> Option<String> {
    let name = text.replace('/', "\\").to_ascii_uppercase();
    let number = name.trim_start_matches(r"\\.\").trim_end_matches(':').strip_prefix("COM")?;
    number.parse::<u16>().ok().map(|number| format!("COM{number}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_com_port_has_one_name() {
        for spelling in ["COM10", "com10", "Com10:", r"\\.\COM10", "//./com10"] {
            assert_eq!(com_port(spelling).as_deref(), Some("COM10"));
        }
        for other in ["COM", "COM*", "common", "/dev/ttyUSB0"] {
            assert_eq!(com_port(other), None);
        }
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
