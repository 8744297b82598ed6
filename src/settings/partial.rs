//! Reads the database's path and the time zone from a settings file that is invalid as a whole.
//!
//! A running collector keeps its old settings when the file is saved with a mistake. These two
//! values are all that `trackbox status` needs to find that collector, and to report on it.

use std::path::{Path, PathBuf};

use super::section::Section;
use super::values::parse_time_zone;
use super::{DEFAULT_DATABASE, Settings, variables};
use crate::format::read_text;
use crate::model::Tz;

impl Settings {
    /// The `database` of an invalid settings `file`, or the default if that line is unreadable too.
    pub fn database_despite_errors(file: Option<&Path>) -> PathBuf {
        let given = find_general_key(file, |line| line.path("database").ok()?);
        given.unwrap_or_else(|| folder_of(file).join(DEFAULT_DATABASE))
    }

    /// The `time_zone` of an invalid settings `file`, or UTC if that line is unreadable too.
    pub fn time_zone_despite_errors(file: Option<&Path>) -> Tz {
        let given = find_general_key(file, |line| line.get("time_zone", parse_time_zone).ok()?);
        given.unwrap_or(Tz::UTC)
    }
}

fn folder_of(file: Option<&Path>) -> &Path {
    file.and_then(Path::parent).unwrap_or(Path::new(""))
}

/// The first value that `read` finds in a line above the file's first table. Each line is parsed
/// as a document of its own, so that a mistake in another line does not matter.
fn find_general_key<T>(file: Option<&Path>, read: impl Fn(&mut Section) -> Option<T>) -> Option<T> {
    let text = file.and_then(|file| read_text(file).ok()).unwrap_or_default();
    let general_lines = text.lines().take_while(|line| !line.trim_start().starts_with('['));
    // With the empty line, a variable is found even if the file has no valid line.
    let mut lines = general_lines.chain([""]);
    lines.find_map(|line| read(&mut Section::root(line, folder_of(file), variables()).ok()?))
}
