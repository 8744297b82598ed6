//! Messages and hints for a connection or an HTTP request that failed.
//!
//! In each message, "it" is the peer, whose name the caller puts in front.

use std::io::{self, ErrorKind};

use crate::error::Error;
use crate::tls::Trust;

/// Whether the connection was open, and has been closed from the other side.
pub(crate) fn is_cut(cause: &io::Error) -> bool {
    use ErrorKind::*;
    matches!(cause.kind(), UnexpectedEof | ConnectionReset | ConnectionAborted | BrokenPipe)
}

/// Why a connection failed, where TLS is not the cause.
pub(crate) fn explain_io(cause: io::Error) -> Error {
    use ErrorKind::*;
    let error = match cause.kind() {
        TimedOut | WouldBlock => Error::new("it does not answer"),
        ConnectionRefused => Error::new("it refuses the connection")
            .with_hint("check that it runs, and the port in the URL"),
        _ if is_cut(&cause) => Error::new("the connection was cut")
            .with_hint("if that lasts, check the port, and whether it wants TLS"),
        _ => return Error::wrap_io(cause),
    };
    error.with_cause(cause)
}

/// Why an HTTP request failed. Only an I/O error is kept as the cause: ureq's other errors may
/// quote the URL, and with it a secret.
pub(crate) fn explain_http(cause: ureq::Error, trust: &Trust) -> Error {
    use ureq::Error::*;
    match cause {
        Io(cause) => match trust.explain(&cause) {
            Some(error) => error.with_cause(cause),
            None => explain_io(cause),
        },
        Timeout(_) => explain_io(ErrorKind::TimedOut.into()),
        HostNotFound => Error::new("its name has no address").with_hint("check its spelling"),
        Http(_) | BadUri(_) => Error::new("its URL or a header cannot be sent"),
        BodyExceedsLimit(_) | LargeResponseHeader(..) => Error::new("its answer is too large"),
        _ => Error::new("what answers there does not speak HTTP")
            .with_hint("check the port, and whether it wants http or https"),
    }
}
