//! One connection to a broker, in either version of the protocol.

use std::io::{self, ErrorKind, Read, Write};

use bytes::BytesMut;
use rumqttc::mqttbytes as old;
use rumqttc::v5::mqttbytes::{self as new, v5};

use crate::net::Wire;

/// Longer than a connection stays idle, so no ping is ever due.
const KEEP_ALIVE_S: u16 = 300;
const LARGEST_PACKET_BYTES: usize = 1 << 15;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Version {
    Five,
    ThreeOneOne,
}

/// What a broker says, in either version.
#[derive(Debug, PartialEq)]
enum Answer {
    Welcome(Terms),
    Taken(u16),
    /// With the name of its reason.
    No(String),
}

/// What a broker of version 5 may ask of its clients. It hangs up on one that does not heed them.
#[derive(Debug, Default, PartialEq)]
struct Terms {
    forbids_retaining: bool,
    largest_bytes: Option<u32>,
}

/// Why an exchange broke off.
pub(super) enum Fault {
    Line(io::Error),
    /// The broker has refused it, for the reason of this name.
    Login(String),
    /// The same.
    Message(String),
}

impl From<io::Error> for Fault {
    fn from(cause: io::Error) -> Self {
        Self::Line(cause)
    }
}

pub(super) struct Session {
    pub wire: Wire,
    version: Version,
    terms: Terms,
    last_id: u16,
}

impl Session {
    pub fn begin(
        wire: Wire,
        version: Version,
        client_id: &str,
        login: Option<(String, String)>,
    ) -> Result<Self, Fault> {
        let mut session = Self { wire, version, terms: Terms::default(), last_id: 0 };
        session.greet(client_id, login).map(|()| session)
    }

    fn greet(&mut self, client_id: &str, login: Option<(String, String)>) -> Result<(), Fault> {
        match self.version {
            Version::Five => {
                let login = login.map(|(user, password)| v5::Login::new(user, password));
                let connect = v5::Connect {
                    keep_alive: KEEP_ALIVE_S,
                    client_id: client_id.into(),
                    clean_start: true,
                    properties: None,
                };
                self.say(|out| connect.write(&None, &login, out))?;
            }
            Version::ThreeOneOne => {
                let mut connect = old::v4::Connect::new(client_id);
                connect.keep_alive = KEEP_ALIVE_S;
                connect.login = login.map(|(user, password)| old::v4::Login::new(user, password));
                self.say(|out| connect.write(out))?;
            }
        }
        match self.listen()? {
            Answer::Welcome(terms) => self.terms = terms,
            Answer::No(reason) => return Err(Fault::Login(reason)),
            Answer::Taken(_) => return Err(not_mqtt().into()),
        }
        Ok(())
    }

    pub fn publish(&mut self, topic: &str, body: String, retain: bool) -> Result<(), Fault> {
        let (pkid, retain) = (self.last_id % u16::MAX + 1, retain && !self.terms.forbids_retaining);
        self.last_id = pkid;
        match self.version {
            Version::Five => {
                let publish = v5::Publish::new(topic, new::QoS::AtLeastOnce, body, None);
                let publish = v5::Publish { pkid, retain, ..publish };
                if self.terms.largest_bytes.is_some_and(|most| publish.size() > most as usize) {
                    return Err(Fault::Message("PacketTooLarge".into()));
                }
                self.say(|out| publish.write(out))?;
            }
            Version::ThreeOneOne => {
                let publish = old::v4::Publish::new(topic, old::QoS::AtLeastOnce, body);
                self.say(|out| old::v4::Publish { pkid, retain, ..publish }.write(out))?;
            }
        }
        match self.listen()? {
            Answer::Taken(id) if id == pkid => Ok(()),
            Answer::No(reason) => Err(Fault::Message(reason)),
            _ => Err(not_mqtt().into()),
        }
    }

    /// It is the same packet in both versions.
    pub fn take_leave(&mut self) -> io::Result<()> {
        self.say(|out| old::v4::Disconnect.write(out))
    }

    fn say<E: std::error::Error>(
        &mut self,
        packet: impl FnOnce(&mut BytesMut) -> Result<usize, E>,
    ) -> io::Result<()> {
        let mut bytes = BytesMut::new();
        packet(&mut bytes).map_err(|cause| io::Error::other(cause.to_string()))?;
        self.wire.write_all(&bytes)?;
        self.wire.flush()
    }

    fn listen(&mut self) -> io::Result<Answer> {
        let (mut bytes, mut piece) = (BytesMut::new(), [0; 256]);
        loop {
            match self.wire.read(&mut piece)? {
                0 => return Err(ErrorKind::UnexpectedEof.into()),
                count => bytes.extend_from_slice(&piece[..count]),
            }
            if let Some(answer) = decode(&bytes)? {
                return Ok(answer);
            }
        }
    }
}

/// `None` while the packet is not whole. What 3.1.1 answers is valid in 5 too, but for its CONNACK.
fn decode(bytes: &[u8]) -> io::Result<Option<Answer>> {
    use v5::{ConnectReturnCode as Code, Packet, PubAckReason as Reason};
    let no = |reason: &dyn std::fmt::Debug| Answer::No(format!("{reason:?}"));
    let mut packet = BytesMut::from(bytes);
    Ok(Some(match bytes {
        [0x20, 2, _, _, ..] => match old::v4::Packet::read(&mut packet, LARGEST_PACKET_BYTES) {
            Ok(old::v4::Packet::ConnAck(ack)) => match ack.code {
                old::v4::ConnectReturnCode::Success => Answer::Welcome(Terms::default()),
                code => no(&code),
            },
            _ => return Err(not_mqtt()),
        },
        [0x20 | 0x40 | 0xE0, ..] => {
            match Packet::read(&mut packet, Some(LARGEST_PACKET_BYTES as u32)) {
                Err(new::Error::InsufficientBytes(_)) if packet.len() == bytes.len() => {
                    return Ok(None);
                }
                Ok(Packet::ConnAck(ack)) if ack.code == Code::Success => match ack.properties {
                    Some(said) if said.max_qos == Some(0) => no(&Code::QoSNotSupported),
                    Some(said) => Answer::Welcome(Terms {
                        forbids_retaining: said.retain_available == Some(0),
                        largest_bytes: said.max_packet_size,
                    }),
                    None => Answer::Welcome(Terms::default()),
                },
                Ok(Packet::ConnAck(ack)) => no(&ack.code),
                Ok(Packet::PubAck(ack)) => match ack.reason {
                    Reason::Success | Reason::NoMatchingSubscribers => Answer::Taken(ack.pkid),
                    reason => no(&reason),
                },
                // The standard has no such reason for a PUBACK, but Mosquitto gives it.
                Err(new::Error::InvalidConnectReturnCode(0x95)) => {
                    Answer::No("PacketTooLarge".into())
                }
                Ok(Packet::Disconnect(farewell)) => no(&farewell.reason_code),
                _ if bytes[0] == 0xE0 => return Err(ErrorKind::ConnectionAborted.into()),
                _ => return Err(not_mqtt()),
            }
        }
        _ => return Err(not_mqtt()),
    }))
}

fn not_mqtt() -> io::Error {
    io::Error::other("what answers there does not speak MQTT; check the port, and mqtt or mqtts")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn both_versions_answers_are_understood_once_they_are_whole() {
        let no = |reason: &str| Some(Answer::No(reason.into()));
        for (bytes, answer) in [
            (&[0x20, 2, 0, 0][..], Some(Answer::Welcome(Terms::default()))),
            (&[0x20, 2, 0, 1], no("RefusedProtocolVersion")),
            (
                &[0x20, 5, 0, 0, 2, 0x25, 0],
                Some(Answer::Welcome(Terms { forbids_retaining: true, largest_bytes: None })),
            ),
            (&[0x20, 5, 0, 0, 2, 0x24, 0], no("QoSNotSupported")),
            (&[0x20, 3, 0, 0x87, 0], no("NotAuthorized")),
            (&[0x40, 2, 1, 2], Some(Answer::Taken(258))),
            (&[0x40, 3, 0, 1, 0x10], Some(Answer::Taken(1))),
            (&[0x40, 3, 0, 1, 0x97], no("QuotaExceeded")),
            (&[0x40, 3, 0, 1, 0x95], no("PacketTooLarge")),
        ] {
            assert!((1..bytes.len()).all(|end| decode(&bytes[..end]).unwrap().is_none()));
            assert_eq!(decode(bytes).unwrap(), answer);
        }
        assert!(decode(b"HTTP/1.1 400").is_err());
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(20_000))]

        #[test]
        fn a_whole_packet_is_an_answer_or_an_error_whatever_it_holds(
            kind in prop::sample::select(vec![0x20_u8, 0x40, 0xE0]),
            body in prop::collection::vec(prop_oneof![0..4_u8, 0..0x2B_u8, any::<u8>()], 0..16),
        ) {
            let packet = [&[kind, body.len() as u8][..], &body].concat();
            prop_assert!(!matches!(decode(&packet), Ok(None)));
        }
    }
}
