//! An HTTP client: ureq, with [`Connection`] as its transport.
//!
//! ureq does all of HTTP. Its own TLS cannot be used, because its `TlsConfig` takes root
//! certificates but neither a verifier nor a rustls configuration, and so would refuse the private
//! certificates that [`crate::tls`] accepts. MQTT needs `Connection` anyway, so only this adapter
//! is extra.

use std::io::{Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustls::ClientConfig;
use ureq::Agent;
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, Transport,
};

use super::connection::Connection;

/// The size of each buffer, and so the limit for a response's headers.
const BUFFER_BYTES: usize = 32 * 1024;

/// A client whose every request, from the name lookup to the last byte, takes at most `timeout`.
/// A connection is reused unless it has been idle for `max_idle`. No redirect is followed, since
/// that could take a secret to another host.
pub(crate) fn agent(
    tls: Option<Arc<ClientConfig>>,
    timeout: Duration,
    max_idle: Duration,
) -> Agent {
    let config = Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(None)
        .user_agent(concat!("trackbox/", env!("CARGO_PKG_VERSION")))
        // ureq must reach this limit before the buffer is full.
        .max_response_header_size(BUFFER_BYTES - 1)
        .max_idle_age(max_idle)
        .timeout_global(Some(timeout));
    Agent::with_parts(config.build(), HttpConnector { tls, timeout }, DefaultResolver::default())
}

/// Opens a connection whenever ureq asks for one.
#[derive(Debug)]
struct HttpConnector {
    tls: Option<Arc<ClientConfig>>,
    timeout: Duration,
}

/// An open connection, with the buffers through which ureq reads and writes it.
#[derive(Debug)]
struct HttpTransport {
    connection: Connection,
    buffers: LazyBuffers,
    timeout: Duration,
}

/// When a step must be over: at ureq's limit for that step, which may be endless, or after
/// `timeout`.
fn deadline(step: NextTimeout, timeout: Duration) -> Instant {
    Instant::now() + timeout.min(*step.after)
}

impl Connector for HttpConnector {
    type Out = HttpTransport;

    fn connect(
        &self,
        details: &ConnectionDetails,
        _earlier_transport: Option<()>,
    ) -> Result<Option<HttpTransport>, ureq::Error> {
        let host = details.uri.host().unwrap_or_default();
        let tls = self.tls.as_ref().filter(|_| details.needs_tls());
        let deadline = deadline(details.timeout, self.timeout);
        Ok(Some(HttpTransport {
            connection: Connection::open(host, &details.addrs, tls, deadline)?,
            buffers: LazyBuffers::new(BUFFER_BYTES, BUFFER_BYTES),
            timeout: self.timeout,
        }))
    }
}

impl Transport for HttpTransport {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, step: NextTimeout) -> Result<(), ureq::Error> {
        self.connection.set_deadline(deadline(step, self.timeout));
        self.connection.write_all(&self.buffers.output()[..amount])?;
        Ok(self.connection.flush()?)
    }

    fn await_input(&mut self, step: NextTimeout) -> Result<bool, ureq::Error> {
        self.connection.set_deadline(deadline(step, self.timeout));
        let amount = self.connection.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(amount);
        Ok(amount > 0)
    }

    fn is_open(&mut self) -> bool {
        self.connection.is_reusable()
    }

    fn is_tls(&self) -> bool {
        self.connection.is_tls()
    }
}
