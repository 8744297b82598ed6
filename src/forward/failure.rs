//! The three ways in which sending a message fails, which differ in whether and when to try again.
//!
//! A *target* is one `[[forward]]` table of the settings: a webhook, an MQTT broker or a tracking
//! server.

use std::io;
use std::time::Duration;

use crate::error::Error;
use crate::net::explain_io;
use crate::tls::Trust;

/// Why a message has not arrived.
#[derive(Debug)]
pub(crate) enum Failure {
    /// No answer came. Trying again costs next to no data, so it is done soon.
    Unreachable(Error),
    /// The target accepts nothing just now, or nothing from this client. The message is tried
    /// again later, and not before the delay that the target has asked for, if any.
    RetryLater(Error, Option<Duration>),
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
            None => Self::Unreachable(explain_io(cause)),
        }
    }
}
