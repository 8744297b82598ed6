//! HTTP over a [`Wire`]. ureq's own TLS would not take our verifier.

use std::io::{Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustls::ClientConfig;
use ureq::Agent;
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, Transport,
};

use super::{Wire, explain};
use crate::error::Error;
use crate::tls::Trust;

/// An answer's head must fit.
const BUFFER_BYTES: usize = 32 << 10;

/// Each call, from looking up the name to the last byte, takes at most `patience`. A connection is
/// used again within `idle`. No redirect is followed, since it could take a secret elsewhere.
pub(crate) fn agent(tls: Option<Arc<ClientConfig>>, patience: Duration, idle: Duration) -> Agent {
    let config = Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(None)
        .user_agent(concat!("trackbox/", env!("CARGO_PKG_VERSION")))
        .max_response_header_size(BUFFER_BYTES - 1)
        .max_idle_age(idle)
        .timeout_global(Some(patience));
    Agent::with_parts(config.build(), Dialer { tls, patience }, DefaultResolver::default())
}

/// Why a call failed. ureq's own words may quote the URL, and with it a secret.
pub(crate) fn explain_http(cause: ureq::Error, trust: &Trust) -> Error {
    use ureq::Error::*;
    match cause {
        Io(cause) => trust.explain(&cause).unwrap_or_else(|| explain(&cause)),
        Timeout(_) => explain(&std::io::ErrorKind::TimedOut.into()),
        HostNotFound => Error::new("its name has no address").with_hint("check its spelling"),
        Http(_) | BadUri(_) => Error::new("its URL or a header cannot be sent"),
        BodyExceedsLimit(_) | LargeResponseHeader(..) => Error::new("its answer is too large"),
        _ => Error::new("what answers there does not speak HTTP")
            .with_hint("check the port, and whether it wants http or https"),
    }
}

#[derive(Debug)]
struct Dialer {
    tls: Option<Arc<ClientConfig>>,
    patience: Duration,
}

#[derive(Debug)]
struct Line {
    wire: Wire,
    buffers: LazyBuffers,
    patience: Duration,
}

fn deadline(timeout: NextTimeout, patience: Duration) -> Instant {
    Instant::now() + patience.min(*timeout.after)
}

impl Connector for Dialer {
    type Out = Line;

    fn connect(
        &self,
        call: &ConnectionDetails,
        _: Option<()>,
    ) -> Result<Option<Line>, ureq::Error> {
        let (host, patience) = (call.uri.host().unwrap_or_default(), self.patience);
        let tls = self.tls.as_ref().filter(|_| call.needs_tls());
        let wire = Wire::open(host, &call.addrs, tls, deadline(call.timeout, patience))?;
        Ok(Some(Line { wire, buffers: LazyBuffers::new(BUFFER_BYTES, BUFFER_BYTES), patience }))
    }
}

impl Transport for Line {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.wire.set_deadline(deadline(timeout, self.patience));
        self.wire.write_all(&self.buffers.output()[..amount])?;
        Ok(self.wire.flush()?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.wire.set_deadline(deadline(timeout, self.patience));
        let amount = self.wire.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(amount);
        Ok(amount > 0)
    }

    fn is_open(&mut self) -> bool {
        self.wire.is_quiet()
    }

    fn is_tls(&self) -> bool {
        self.wire.is_secure()
    }
}
