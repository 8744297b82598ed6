//! One connection to an MQTT broker, in version 5 or 3.1.1.

use std::io::{self, ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use bytes::BytesMut;
// rumqttc calls MQTT 3.1.1 "v4", after its number in the CONNECT packet.
use rumqttc::mqttbytes::{QoS as QoS311, v4};
use rumqttc::v5::mqttbytes::{QoS, v5};

use super::reply::{BrokerLimits, Reason, Reply, decode, not_mqtt};
use crate::forward::secrets::Credentials;
use crate::net::Connection;

/// Longer than a connection is kept idle, so a ping is due only if the broker sets a shorter time.
const KEEP_ALIVE_S: u16 = 300;
/// A ping is sent when the client has been silent for this share of the keep-alive time.
const PING_AFTER_SHARE: f64 = 0.75;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Version {
    V5,
    V311,
}

/// Why logging in or publishing failed. The session is of no further use after any of these.
pub(super) enum SessionError {
    Io(io::Error),
    LoginRefused(Reason),
    MessageRefused(Reason),
}

impl From<io::Error> for SessionError {
    fn from(cause: io::Error) -> Self {
        Self::Io(cause)
    }
}

/// A connection whose login the broker has accepted. At most one message is unacknowledged.
pub(super) struct Session {
    pub connection: Connection,
    version: Version,
    limits: BrokerLimits,
    last_packet_id: u16,
    last_write: Instant,
}

impl Session {
    /// Sends CONNECT, and waits for the broker to accept it.
    pub fn log_in(
        connection: Connection,
        version: Version,
        client_id: &str,
        credentials: Option<Credentials>,
    ) -> Result<Self, SessionError> {
        let mut session = Self {
            connection,
            version,
            limits: BrokerLimits::default(),
            last_packet_id: 0,
            last_write: Instant::now(),
        };
        match version {
            Version::V5 => {
                let login = credentials.map(|given| v5::Login::new(given.user, given.password));
                let last_will = None;
                let connect = v5::Connect {
                    keep_alive: KEEP_ALIVE_S,
                    client_id: client_id.into(),
                    clean_start: true,
                    properties: None,
                };
                session.write_packet(|out| connect.write(&last_will, &login, out))?;
            }
            Version::V311 => {
                let mut connect = v4::Connect::new(client_id);
                connect.keep_alive = KEEP_ALIVE_S;
                connect.login = credentials.map(|given| v4::Login::new(given.user, given.password));
                session.write_packet(|out| connect.write(out))?;
            }
        }
        match session.read_reply()? {
            Reply::Connected(limits) => Ok(Self { limits, ..session }),
            Reply::Refused(reason) => Err(SessionError::LoginRefused(reason)),
            Reply::Acknowledged(_) | Reply::PingAnswered => Err(not_mqtt().into()),
        }
    }

    /// The longest silence that the broker allows.
    fn keep_alive(&self) -> Duration {
        let seconds = self.limits.keep_alive_s.filter(|&seconds| seconds > 0);
        Duration::from_secs(seconds.unwrap_or(KEEP_ALIVE_S).into())
    }

    /// Whether the broker has neither closed the connection, nor is about to for its silence.
    pub fn is_reusable(&self) -> bool {
        self.last_write.elapsed() < self.keep_alive() && self.connection.is_reusable()
    }

    pub fn is_ping_due(&self) -> bool {
        self.last_write.elapsed() >= self.keep_alive().mul_f64(PING_AFTER_SHARE)
    }

    /// Sends PINGREQ, which is the same in both versions, and waits for the answer.
    pub fn ping(&mut self) -> Result<(), SessionError> {
        self.write_packet(|out| v4::PingReq.write(out))?;
        self.expect_reply(Reply::PingAnswered)
    }

    /// Publishes with QoS 1, and waits for the acknowledgement. If the broker allows only QoS 0,
    /// the answer to a ping after the message stands in for that.
    pub fn publish(&mut self, topic: &str, body: String, retain: bool) -> Result<(), SessionError> {
        // Packet ids run from 1 to 65535.
        let pkid = self.last_packet_id % u16::MAX + 1;
        self.last_packet_id = pkid;
        let retain = retain && !self.limits.forbids_retain;
        match self.version {
            Version::V5 => {
                let properties = None;
                let mut publish = v5::Publish::new(topic, QoS::AtMostOnce, body, properties);
                publish.retain = retain;
                if !self.limits.allows_only_qos_0 {
                    publish.qos = QoS::AtLeastOnce;
                    publish.pkid = pkid;
                }
                if self.limits.max_packet_bytes.is_some_and(|max| publish.size() > max as usize) {
                    return Err(SessionError::MessageRefused(Reason::PACKET_TOO_LARGE));
                }
                self.write_packet(|out| publish.write(out))?;
            }
            Version::V311 => {
                let publish = v4::Publish::new(topic, QoS311::AtLeastOnce, body);
                self.write_packet(|out| v4::Publish { pkid, retain, ..publish }.write(out))?;
            }
        }
        if self.limits.allows_only_qos_0 {
            return self.ping();
        }
        self.expect_reply(Reply::Acknowledged(pkid))
    }

    fn expect_reply(&mut self, expected: Reply) -> Result<(), SessionError> {
        match self.read_reply()? {
            reply if reply == expected => Ok(()),
            Reply::Refused(reason) => Err(SessionError::MessageRefused(reason)),
            _ => Err(not_mqtt().into()),
        }
    }

    /// Sends DISCONNECT, whose 3.1.1 form is valid in version 5 too.
    pub fn disconnect(&mut self) -> io::Result<()> {
        self.write_packet(|out| v4::Disconnect.write(out))
    }

    fn write_packet<E: std::error::Error + Send + Sync + 'static>(
        &mut self,
        encode: impl FnOnce(&mut BytesMut) -> Result<usize, E>,
    ) -> io::Result<()> {
        let mut bytes = BytesMut::new();
        encode(&mut bytes).map_err(io::Error::other)?;
        self.last_write = Instant::now();
        self.connection.write_all(&bytes)?;
        self.connection.flush()
    }

    fn read_reply(&mut self) -> io::Result<Reply> {
        let mut received = Vec::new();
        let mut chunk = [0; 256];
        loop {
            match self.connection.read(&mut chunk)? {
                0 => return Err(ErrorKind::UnexpectedEof.into()),
                count => received.extend_from_slice(&chunk[..count]),
            }
            if let Some(reply) = decode(&received)? {
                return Ok(reply);
            }
        }
    }
}
