//! The one error type: what went wrong, where, and the way out.

use std::fmt::Display;
use std::io;
use std::path::Path;

use crate::platform::names::{self, Misnamed};
use crate::platform::{advice, files};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// The failures that callers treat differently from the rest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Other,
    /// The command line is wrong: exit code 2.
    Usage,
    /// Another program holds the database's write lock.
    Locked,
    /// This user may not write to the database.
    ReadOnly,
    /// Writing to the database failed otherwise, as on a full disk.
    Unwritable,
    /// The handset has stopped answering.
    Unanswered,
    /// The database file is damaged.
    Damaged,
}

/// A failure, worded for the person who has to fix it.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    hint: Option<String>,
    kind: Kind,
}

impl Error {
    pub(crate) fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), hint: None, kind: Kind::Other }
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self::new(message).of_kind(Kind::Usage)
    }

    /// "cannot `verb` `path`: `cause`", with the usual way out of that cause.
    pub(crate) fn file(verb: &str, path: &Path, cause: io::Error) -> Self {
        let cause = names::check(path).err().unwrap_or(cause);
        Self::from(cause).within(format_args!("cannot {verb} {}", path.display()))
    }

    pub(crate) fn with_hint(mut self, hint: impl Display) -> Self {
        self.hint = Some(hint.to_string());
        self
    }

    pub(crate) fn of_kind(mut self, kind: Kind) -> Self {
        self.kind = kind;
        self
    }

    /// Puts the file, port or task in front of the message.
    pub(crate) fn within(mut self, place: impl Display) -> Self {
        self.message = format!("{place}: {}", self.message);
        self
    }

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    /// What the user can do about it, where we know.
    pub fn hint(&self) -> Option<&str> {
        self.hint.as_deref()
    }

    /// Message and hint together, for a log line.
    pub(crate) fn on_one_line(&self) -> String {
        match &self.hint {
            Some(hint) => format!("{} (hint: {hint})", self.message),
            None => self.message.clone(),
        }
    }
}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        use io::ErrorKind::*;
        if files::is_held_open(&cause) {
            return Self::new("another program has it open")
                .with_hint("close it there, as in Excel or QGIS");
        }
        if let Some(fault) = cause.get_ref().and_then(|inner| inner.downcast_ref::<Misnamed>()) {
            return Self::new(fault).with_hint(fault.hint);
        }
        let text = cause.to_string();
        let error =
            Self::new(text.split(" (os error").next().unwrap_or(&text).trim_end_matches('.'));
        match cause.kind() {
            NotFound => error.with_hint("check the path's spelling"),
            PermissionDenied => error.with_hint(advice::FILE_DENIED),
            StorageFull | QuotaExceeded => error.with_hint("free some space on that disk"),
            ReadOnlyFilesystem => error.with_hint("choose a writable place"),
            _ => error,
        }
    }
}

impl From<serde_json::Error> for Error {
    fn from(cause: serde_json::Error) -> Self {
        if cause.is_io() { io::Error::from(cause).into() } else { Self::new(cause) }
    }
}

/// A user's value for a message: in quotes, escaped, and cut to a readable length.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
