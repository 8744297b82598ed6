//! The outcomes of sending a message. Its failures differ in whether and when to try again, and in
//! whether another message might fare better.
//!
//! A *target* is one `[[forward]]` table of the settings: a webhook, an MQTT broker or a tracking
//! server.

use std::io;
use std::time::Duration;

use crate::error::Error;
use crate::net::{explain_io, is_cut};
use crate::tls::Trust;

/// How the target has accepted a message.
#[derive(Debug)]
pub(crate) enum Delivery {
    Confirmed,
    /// The target gives the same answer to a message that it ignores. The error tells the user so.
    Doubtful(Error),
}

/// Why a message has not arrived.
#[derive(Debug)]
pub(crate) enum Failure {
    /// No answer came. Trying again costs next to no data, so it is done soon.
    Unreachable(Error),
    /// The connection was closed before an answer came. Either the network did that, or the target
    /// crashes on this message.
    Cut(Error),
    /// The target accepts nothing just now, or nothing from this client. The message is tried
    /// again later, and not before the delay that the target has asked for, if any.
    RetryLater(Error, Option<Duration>),
    /// Like [`Self::RetryLater`], but the answer does not say whether the target fails on all
    /// messages, or only on this one.
    NotAccepted(Error, Option<Duration>),
    /// The target objects to this message itself, so the message is dropped.
    Undeliverable(Error),
}

impl Failure {
    /// A refusal that asks for no particular delay.
    pub(super) fn refused(error: Error) -> Self {
        Self::RetryLater(error, None)
    }

    /// A TLS error counts as a refusal: the peer has answered, and will soon answer the same.
    pub(super) fn from_io(cause: io::Error, trust: &Trust) -> Self {
        match trust.explain(&cause) {
            Some(error) => Self::refused(error.with_cause(cause)),
            None if is_cut(&cause) => Self::Cut(explain_io(cause)),
            None => Self::Unreachable(explain_io(cause)),
        }
    }

    /// Whether only trying another message can tell if this one or the target is at fault.
    pub(super) fn is_ambiguous(&self) -> bool {
        matches!(self, Self::Cut(_) | Self::NotAccepted(..))
    }

    pub fn into_error(self) -> Error {
        match self {
            Self::Unreachable(error)
            | Self::Cut(error)
            | Self::RetryLater(error, _)
            | Self::NotAccepted(error, _)
            | Self::Undeliverable(error) => error,
        }
    }
}
