//! Publishes to a broker, a message at a time, and waits for each to be acknowledged.
//!
//! MQTT 5 comes first, because only there does a broker say that it has thrown a message away. Of
//! rumqttc we use the packets alone: its client would keep a second queue, in memory.

mod session;

use std::io::ErrorKind;
use std::net::ToSocketAddrs;
use std::sync::Arc;
use std::time::Instant;

use rustls::ClientConfig;

use self::session::{Fault, Session, Version};
use super::secrets::{expand, login};
use super::{Failure, PATIENCE, payload};
use crate::error::{Error, Result};
use crate::net::Wire;
use crate::settings::ForwardSettings;
use crate::store::{Content, Message};

pub(super) struct Broker {
    host: String,
    port: u16,
    tls: Option<Arc<ClientConfig>>,
    login: Option<(String, String)>,
    /// Two boxes with one id would throw each other out.
    client_id: String,
    session: Option<Session>,
}

impl Broker {
    pub fn new(settings: &ForwardSettings, tls: Option<Arc<ClientConfig>>) -> Result<Self> {
        Ok(Self {
            host: expand(&settings.endpoint.host)?.trim_matches(['[', ']']).into(),
            port: settings.endpoint.port.unwrap_or(if tls.is_some() { 8883 } else { 1883 }),
            tls,
            login: login(settings)?,
            client_id: format!("trackbox{:015x}", fastrand::u64(..) >> 4),
            session: None,
        })
    }

    pub fn send(&mut self, settings: &ForwardSettings, message: &Message) -> Result<(), Failure> {
        let deadline = Instant::now() + PATIENCE;
        let kept = self.session.take().filter(|session| session.wire.is_quiet());
        let sent = kept.map_or_else(|| self.connect(deadline), Ok).and_then(|mut session| {
            session.wire.set_deadline(deadline);
            // So that a map that starts later knows where the vehicle is.
            let retain = matches!(message.content, Content::Position(_));
            let topic = payload::topic(&settings.topic, message);
            session.publish(&topic, payload::json(message).to_string(), retain)?;
            self.session = Some(session);
            Ok(())
        });
        sent.map_err(|fault| judge(fault, settings))
    }

    pub fn hang_up(&mut self) {
        if let Some(mut session) = self.session.take() {
            // The socket's buffer is empty, so this does not wait.
            session.wire.set_deadline(Instant::now() + PATIENCE);
            session.take_leave().ok();
        }
    }

    fn connect(&self, deadline: Instant) -> Result<Session, Fault> {
        let addresses = Vec::from_iter((self.host.as_str(), self.port).to_socket_addrs()?);
        let greet = |version| {
            let wire = Wire::open(&self.host, &addresses, self.tls.as_ref(), deadline)?;
            Session::begin(wire, version, &self.client_id, self.login.clone())
        };
        match greet(Version::Five) {
            // An older broker says so, or just hangs up.
            Err(Fault::Login(reason)) if reason.contains("ProtocolVersion") => {}
            Err(Fault::Line(cause)) if cause.kind() == ErrorKind::UnexpectedEof => {}
            result => return result,
        }
        greet(Version::ThreeOneOne)
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.hang_up();
    }
}

/// As for HTTP, only a reason that blames the message gives it up.
fn judge(fault: Fault, settings: &ForwardSettings) -> Failure {
    let (what, reason, if_forbidden) = match &fault {
        Fault::Line(cause) => return Failure::of_line(cause, &settings.trust),
        Fault::Login(reason) => ("login", reason, "check the user and the password"),
        Fault::Message(reason) => ("message", reason, "let this user publish to the topic"),
    };
    let error = Error::new(format!("the broker answers {reason} to the {what}"))
        .with_hint("see the broker's log for its reason");
    match reason.as_str() {
        "NotAuthorized" | "BadUserNamePassword" => {
            Failure::Refused(error.with_hint(if_forbidden), None)
        }
        "TopicNameInvalid" | "PayloadFormatInvalid" | "PacketTooLarge"
            if matches!(fault, Fault::Message(_)) =>
        {
            Failure::Rejected(error)
        }
        _ => Failure::Refused(error, None),
    }
}
