//! The one error type: a message, a hint on what to do, and the underlying cause.

use std::fmt::{self, Display};
use std::io;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;
use std::sync::Arc;

use crate::platform::names::{self, InvalidName};
use crate::platform::{advice, files};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// A longer value is cut short in a message.
const MAX_QUOTED_CHARS: usize = 60;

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
    /// The handset (a handheld GPS unit) has stopped answering.
    Unanswered,
    /// The database file is damaged.
    Damaged,
    /// A database server does not answer, for now.
    Unreachable,
}

/// A failure, worded for the person who has to fix it.
///
/// The message is complete in itself. Where a lower layer has failed, such as the file system or
/// SQLite, [`source`](std::error::Error::source) gives that layer's own error, for a program to
/// inspect.
#[derive(Debug, Clone)]
pub struct Error {
    message: String,
    hint: Option<String>,
    kind: Kind,
    /// Shared, because few errors can be cloned.
    cause: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        // Looks through the `Arc`, so that the caller can downcast to the cause's own type.
        Some(self.cause.as_deref()?)
    }
}

// The cause is only ever read, so a panic cannot leave it half changed.
impl UnwindSafe for Error {}
impl RefUnwindSafe for Error {}

impl Error {
    /// An error without a cause. For another error's value, use [`Self::wrap`].
    pub(crate) fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), hint: None, kind: Kind::Other, cause: None }
    }

    /// An error that has the message of `cause`, and keeps `cause`.
    pub(crate) fn wrap(cause: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self::new(&cause).with_cause(cause)
    }

    /// Like [`Self::wrap`], with the message cut before " (os error 2)". Unlike `From<io::Error>`,
    /// this adds no hint, since those hints assume a file.
    pub(crate) fn wrap_io(cause: io::Error) -> Self {
        let text = cause.to_string();
        let without_code = text.split(" (os error").next().unwrap_or(&text);
        Self::new(without_code.trim_end_matches('.')).with_cause(cause)
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self::new(message).of_kind(Kind::Usage)
    }

    /// "cannot `verb` `path`: `cause`", with the usual hint for that cause.
    pub(crate) fn file(verb: &str, path: &Path, cause: io::Error) -> Self {
        // If the system forbids the name, that explains the failure better than its own error does.
        let cause = names::check(path).err().unwrap_or(cause);
        Self::from(cause).within(format_args!("cannot {verb} {}", path.display()))
    }

    pub(crate) fn with_hint(mut self, hint: impl Display) -> Self {
        self.hint = Some(hint.to_string());
        self
    }

    /// Keeps `cause`, and leaves the message as it is. `Debug` prints the cause, so pass none that
    /// may quote a secret.
    pub(crate) fn with_cause(
        mut self,
        cause: impl std::error::Error + Send + Sync + 'static,
    ) -> Self {
        self.cause = Some(Arc::new(cause));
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
                .with_hint("close it there, as in Excel or QGIS")
                .with_cause(cause);
        }
        if let Some(fault) = cause.get_ref().and_then(|inner| inner.downcast_ref::<InvalidName>()) {
            return Self::new(fault).with_hint(fault.hint).with_cause(cause);
        }
        let kind = cause.kind();
        let error = Self::wrap_io(cause);
        match kind {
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
        if cause.is_io() { io::Error::from(cause).into() } else { Self::wrap(cause) }
    }
}

/// A user's value for a message: in quotes, escaped, and cut to a readable length.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

#[cfg(test)]
mod tests {
    use std::error::Error as _;

    use super::*;

    #[test]
    fn the_cause_keeps_its_type_through_a_clone_and_is_not_added_to_the_message() {
        let cause = io::Error::new(io::ErrorKind::NotFound, "gone (os error 2)");
        let error = Error::file("read", Path::new("a.gpx"), cause).within("inbox");
        let clone: Box<dyn std::error::Error + Send + Sync> = Box::new(error.clone());
        assert_eq!(clone.to_string(), "inbox: cannot read a.gpx: gone");
        let kept = clone.source().unwrap().downcast_ref::<io::Error>().unwrap();
        assert_eq!(kept.kind(), io::ErrorKind::NotFound);
        assert!(Error::new("no cause").source().is_none());
    }
}
