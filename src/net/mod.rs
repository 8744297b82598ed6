//! Outgoing connections, plain or with TLS, on which no step can wait for ever.

mod agent;
mod wire;

use std::io::{self, ErrorKind};

pub(crate) use agent::{agent, explain_http};
pub(crate) use wire::Wire;

use crate::error::Error;

/// Why a connection failed, where TLS is not the cause.
pub(crate) fn explain(cause: &io::Error) -> Error {
    use ErrorKind::*;
    match cause.kind() {
        TimedOut | WouldBlock => Error::new("it does not answer"),
        ConnectionRefused => Error::new("it refuses the connection")
            .with_hint("check that it runs, and the port in the URL"),
        UnexpectedEof | ConnectionReset | ConnectionAborted | BrokenPipe => {
            Error::new("the connection was cut")
                .with_hint("if that lasts, check the port, and whether it wants TLS")
        }
        // Without the hints that are meant for files.
        _ => io::Error::other(cause.to_string()).into(),
    }
}
