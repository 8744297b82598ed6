//! Where a password can be kept, other than in the URL or a variable.

use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::format::read_text;

/// The file's first line.
pub(super) fn from_file(path: &Path) -> Result<String> {
    Ok(read_text(path)?.lines().next().unwrap_or_default().to_owned())
}

/// From a password file in PostgreSQL's own format, for a host, port, database and user. Only one
/// that the URL has `named` must be there.
pub(super) fn from_pgpass(named: Option<String>, place: &[String; 4]) -> Result<Option<String>> {
    if let Some(path) = named {
        return Ok(find(&read_text(Path::new(&path))?, place));
    }
    let path = |name| std::env::var_os(name).map(PathBuf::from);
    let usual = path("PGPASSFILE")
        .or_else(|| Some(path("APPDATA")?.join("postgresql").join("pgpass.conf")))
        .or_else(|| Some(std::env::home_dir()?.join(".pgpass")));
    Ok(usual.and_then(|path| find(&read_text(&path).ok()?, place)))
}

fn find(pgpass: &str, place: &[String; 4]) -> Option<String> {
    pgpass.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let (mut fields, mut letters) = (vec![String::new()], line.chars());
        while let Some(letter) = letters.next() {
            match letter {
                ':' if fields.len() <= place.len() => fields.push(String::new()),
                '\\' => fields.last_mut()?.extend(letters.next()),
                _ => fields.last_mut()?.push(letter),
            }
        }
        let matches = fields.iter().zip(place).all(|(field, ours)| field == "*" || field == ours);
        fields.get(place.len()).filter(|_| matches).cloned()
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_first_matching_line_counts() {
        let pgpass = "# note\ndb:5432:fleet:admin:no\r\ndb:*:*:box:a\\:b\\\\c\r\n*:*:*:*:other";
        let place = ["db", "5432", "fleet", "box"].map(String::from);
        assert_eq!(super::find(pgpass, &place).as_deref(), Some("a:b\\c"));
    }
}
