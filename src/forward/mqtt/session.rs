//! One connection to an MQTT broker, in version 5 or 3.1.1.

use std::io::{self, ErrorKind, Read, Write};

use bytes::BytesMut;
// rumqttc calls MQTT 3.1.1 "v4", after its number in the CONNECT packet.
use rumqttc::mqttbytes::{QoS as QoS311, v4};
use rumqttc::v5::mqttbytes::{QoS, v5};

use super::reply::{BrokerLimits, Reason, Reply, decode, not_mqtt};
use crate::forward::secrets::Credentials;
use crate::net::Connection;

/// Longer than a connection is kept idle, so no ping is ever due.
const KEEP_ALIVE_S: u16 = 300;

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
}

impl Session {
    /// Sends CONNECT, and waits for the broker to accept it.
    pub fn log_in(
        connection: Connection,
        version: Version,
        client_id: &str,
        credentials: Option<Credentials>,
    ) -> Result<Self, SessionError> {
        let mut session =
            Self { connection, version, limits: BrokerLimits::default(), last_packet_id: 0 };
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
            Reply::Acknowledged(_) => Err(not_mqtt().into()),
        }
    }

    /// Publishes with QoS 1, and waits for the acknowledgement.
    pub fn publish(&mut self, topic: &str, body: String, retain: bool) -> Result<(), SessionError> {
        // Packet ids run from 1 to 65535.
        let pkid = self.last_packet_id % u16::MAX + 1;
        self.last_packet_id = pkid;
        let retain = retain && !self.limits.forbids_retain;
        match self.version {
            Version::V5 => {
                let properties = None;
                let publish = v5::Publish::new(topic, QoS::AtLeastOnce, body, properties);
                let publish = v5::Publish { pkid, retain, ..publish };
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
        match self.read_reply()? {
            Reply::Acknowledged(id) if id == pkid => Ok(()),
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
