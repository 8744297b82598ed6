//! Turns SQLite's errors into messages and hints for the user.

use rusqlite::ErrorCode;

use crate::error::{Error, Kind};
use crate::platform::advice::FILE_DENIED;

/// What a user can do about a damaged database.
pub(crate) const DAMAGE_HINT: &str = "`trackbox merge --salvage FILE --db NEW.sqlite` saves all \
    that can be read, and `trackbox db restore BACKUP` goes back to a backup";

pub(super) fn disk_full() -> Error {
    Error::new("the disk is full")
        .with_hint("free some space, or remove old data with `trackbox db prune`")
}

impl From<rusqlite::Error> for Error {
    fn from(cause: rusqlite::Error) -> Self {
        use rusqlite::Error::*;
        let is_unreadable = matches!(
            cause,
            InvalidColumnType(..)
                | FromSqlConversionFailure(..)
                | IntegralValueOutOfRange(..)
                | Utf8Error(..)
        );
        let error = match cause.sqlite_error_code() {
            _ if is_unreadable => {
                Self::new(format!("the database holds a damaged value ({cause})"))
                    .with_hint(DAMAGE_HINT)
                    .of_kind(Kind::Damaged)
            }
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => {
                Self::new("another program holds the write lock")
                    .with_hint("save or close the edit session in QGIS, or wait for that program")
                    .of_kind(Kind::Locked)
            }
            Some(ErrorCode::DatabaseCorrupt) => {
                Self::new("the database is damaged").with_hint(DAMAGE_HINT).of_kind(Kind::Damaged)
            }
            Some(ErrorCode::NotADatabase) => Self::new("it is not a database, or is badly damaged")
                .with_hint("name a trackbox file, or a new one, with --db")
                .of_kind(Kind::Damaged),
            Some(ErrorCode::DiskFull) => disk_full(),
            Some(ErrorCode::SystemIoFailure) => Self::new(&cause)
                .with_hint("check that the disk has room, is healthy, and is not a network share"),
            Some(ErrorCode::ReadOnly | ErrorCode::PermissionDenied) => {
                Self::new("it is read-only for this user")
                    .with_hint(FILE_DENIED)
                    .of_kind(Kind::ReadOnly)
            }
            Some(ErrorCode::CannotOpen) => Self::new("the file cannot be opened")
                .with_hint("check that it is a file, in a folder that this user may write to"),
            _ => Self::new(&cause),
        };
        error.with_cause(cause)
    }
}

impl From<rusqlite_migration::Error> for Error {
    fn from(cause: rusqlite_migration::Error) -> Self {
        match cause {
            rusqlite_migration::Error::RusqliteError { err, .. } => err.into(),
            other => Self::wrap(other),
        }
    }
}
