//! Reads the sync server's password from a plain file, or from a `.pgpass` file.

use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::format::read_text;

/// The fields of a `.pgpass` line before the password.
const KEY_FIELDS: usize = 4;

/// Who logs in where: the four fields by which a line of `.pgpass` is chosen.
#[derive(Clone)]
pub(super) struct Account {
    pub host: String,
    pub port: u16,
    pub database: String,
    pub user: String,
}

/// The file's first line.
pub(super) fn from_file(path: &Path) -> Result<String> {
    Ok(read_text(path)?.lines().next().unwrap_or_default().to_owned())
}

/// The password of `account` in the URL's `passfile`, which must be readable. Without a
/// `passfile`, the usual `.pgpass` is searched, if it can be read.
pub(super) fn from_pgpass(passfile: Option<String>, account: &Account) -> Result<Option<String>> {
    let pgpass = match passfile {
        Some(path) => Some(read_text(Path::new(&path))?),
        None => default_pgpass().and_then(|path| read_text(&path).ok()),
    };
    Ok(pgpass.and_then(|pgpass| find(&pgpass, account)))
}

/// Where libpq looks. Only Windows sets `APPDATA`.
fn default_pgpass() -> Option<PathBuf> {
    if let Some(path) = std::env::var_os("PGPASSFILE") {
        return Some(path.into());
    }
    if let Some(folder) = std::env::var_os("APPDATA") {
        return Some(Path::new(&folder).join("postgresql").join("pgpass.conf"));
    }
    Some(std::env::home_dir()?.join(".pgpass"))
}

/// The password in the first line `host:port:database:user:password` that matches `account`. A
/// field `*` matches anything.
fn find(pgpass: &str, account: &Account) -> Option<String> {
    let wanted = [&account.host, &account.port.to_string(), &account.database, &account.user];
    for line in pgpass.lines().filter(|line| !line.starts_with('#')) {
        let Ok([keys @ .., password]) = <[String; KEY_FIELDS + 1]>::try_from(split_fields(line))
        else {
            continue;
        };
        if keys.iter().zip(wanted).all(|(key, wanted)| key == "*" || key == wanted) {
            return Some(password);
        }
    }
    None
}

/// Splits at the first four colons. A backslash escapes the next character.
fn split_fields(line: &str) -> Vec<String> {
    let mut fields = Vec::new();
    let mut field = String::new();
    let mut letters = line.chars();
    while let Some(letter) = letters.next() {
        match letter {
            ':' if fields.len() < KEY_FIELDS => fields.push(std::mem::take(&mut field)),
            '\\' => field.extend(letters.next()),
            _ => field.push(letter),
        }
    }
    fields.push(field);
    fields
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_first_matching_line_counts() {
        let pgpass = "# note\ndb:5432:fleet:admin:no\r\ndb:*:*:box:a\\:b\\\\c\r\n*:*:*:*:other";
        let account = super::Account {
            host: "db".into(),
            port: 5432,
            database: "fleet".into(),
            user: "box".into(),
        };
        assert_eq!(super::find(pgpass, &account).as_deref(), Some("a:b\\c"));
    }
}
