//! Publishes to an MQTT broker, one message at a time, and waits for each acknowledgement.
//!
//! MQTT 5 is tried before 3.1.1, because only in version 5 does a broker say that it has discarded
//! a message. rumqttc only encodes and decodes the packets: its client would keep a queue in
//! memory, beside the outbox in the database.

mod reply;
mod session;

use std::io::ErrorKind;
use std::net::ToSocketAddrs;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustls::ClientConfig;

use self::reply::Reason;
use self::session::{Session, SessionError, Version};
use super::failure::Failure;
use super::payload;
use super::secrets::{Credentials, credentials, expand_variables};
use super::timeouts::{MAX_IDLE, SEND_TIMEOUT};
use crate::error::{Error, Result};
use crate::net::Connection;
use crate::settings::ForwardSettings;
use crate::store::{Message, MessageBody};

const DEFAULT_PORT: u16 = 1883;
const DEFAULT_TLS_PORT: u16 = 8883;
/// Short, because a shutdown waits for a ping. A late answer costs only a new connection.
const PING_TIMEOUT: Duration = Duration::from_secs(2);

/// A client for one broker. It connects when it has a message to send.
pub(super) struct MqttClient {
    host: String,
    port: u16,
    tls: Option<Arc<ClientConfig>>,
    credentials: Option<Credentials>,
    /// Random, because a broker disconnects a client when another logs in with the same id.
    client_id: String,
    /// The connection of the last message, if that message was acknowledged.
    session: Option<Session>,
    /// When that message was acknowledged.
    idle_since: Instant,
}

impl MqttClient {
    pub fn new(settings: &ForwardSettings, tls: Option<Arc<ClientConfig>>) -> Result<Self> {
        Ok(Self {
            host: expand_variables(&settings.endpoint.host)?.trim_matches(['[', ']']).into(),
            port: settings.endpoint.port.unwrap_or(if tls.is_some() {
                DEFAULT_TLS_PORT
            } else {
                DEFAULT_PORT
            }),
            tls,
            credentials: credentials(settings)?,
            // "trackbox" and 15 hex digits (60 bits) make 23 characters, the most that every broker
            // must accept.
            client_id: format!("trackbox{:015x}", fastrand::u64(..) >> 4),
            session: None,
            idle_since: Instant::now(),
        })
    }

    pub fn send(&mut self, settings: &ForwardSettings, message: &Message) -> Result<(), Failure> {
        self.publish(settings, message).map_err(|error| classify(error, settings))
    }

    /// Closes the connection if it has been idle for too long. Until then, pings as often as the
    /// broker demands, which costs far less data than a new connection for each message.
    pub fn maintain_connection(&mut self) {
        if self.idle_since.elapsed() >= MAX_IDLE {
            self.disconnect();
        }
        if let Some(mut session) = self.session.take_if(|session| session.is_ping_due()) {
            session.connection.set_deadline(Instant::now() + PING_TIMEOUT);
            self.session = session.ping().is_ok().then_some(session);
        }
    }

    fn disconnect(&mut self) {
        if let Some(mut session) = self.session.take() {
            // The socket's buffer is empty, so this does not wait.
            session.connection.set_deadline(Instant::now() + SEND_TIMEOUT);
            session.disconnect().ok();
        }
    }

    fn publish(
        &mut self,
        settings: &ForwardSettings,
        message: &Message,
    ) -> Result<(), SessionError> {
        let deadline = Instant::now() + SEND_TIMEOUT;
        let mut session = match self.session.take().filter(Session::is_reusable) {
            Some(session) => session,
            None => self.connect(deadline)?,
        };
        session.connection.set_deadline(deadline);
        // A position is retained, so that a map that subscribes later knows where the vehicle is.
        let retain = matches!(message.content, MessageBody::Position(_));
        let topic = payload::topic(&settings.topic, message);
        session.publish(&topic, payload::json(message).to_string(), retain)?;
        self.session = Some(session);
        self.idle_since = Instant::now();
        Ok(())
    }

    fn connect(&self, deadline: Instant) -> Result<Session, SessionError> {
        let addresses = Vec::from_iter((self.host.as_str(), self.port).to_socket_addrs()?);
        let log_in = |version| {
            let connection = Connection::open(&self.host, &addresses, self.tls.as_ref(), deadline)?;
            Session::log_in(connection, version, &self.client_id, self.credentials.clone())
        };
        match log_in(Version::V5) {
            // A broker without version 5 says so, or just closes the connection.
            Err(SessionError::LoginRefused(reason)) if reason.is_unsupported_version() => {}
            Err(SessionError::Io(cause)) if cause.kind() == ErrorKind::UnexpectedEof => {}
            result => return result,
        }
        log_in(Version::V311)
    }
}

impl Drop for MqttClient {
    fn drop(&mut self) {
        self.disconnect();
    }
}

/// Decides whether the message is sent again. It is dropped only if the broker's reason blames the
/// message itself.
fn classify(error: SessionError, settings: &ForwardSettings) -> Failure {
    let explain = |reason: Reason, refused: &str, hint_if_unauthorized: &str| {
        let hint = if reason.is_unauthorized() {
            hint_if_unauthorized
        } else {
            "see the broker's log for its reason"
        };
        Error::new(format!("the broker answers {reason} to the {refused}")).with_hint(hint)
    };
    match error {
        SessionError::Io(cause) => Failure::from_io(cause, &settings.trust),
        SessionError::LoginRefused(reason) => {
            Failure::refused(explain(reason, "login", "check the user and the password"))
        }
        SessionError::MessageRefused(reason) => {
            let error = explain(reason, "message", "let this user publish to the topic");
            if reason.is_invalid_message() {
                Failure::Undeliverable(error)
            } else if reason.may_concern_one_message() {
                Failure::NotAccepted(error, None)
            } else {
                Failure::refused(error)
            }
        }
    }
}
