//! Decodes the packets that an MQTT broker sends to a client that only publishes: CONNACK, PUBACK,
//! PINGRESP and DISCONNECT.

use std::fmt;
use std::io::{self, ErrorKind};

use bytes::BytesMut;
// rumqttc calls MQTT 3.1.1 "v4", after its number in the CONNECT packet.
use rumqttc::mqttbytes::v4;
use rumqttc::v5::mqttbytes::Error as DecodeError;
use rumqttc::v5::mqttbytes::v5::{ConnectReturnCode, DisconnectReasonCode, Packet, PubAckReason};

// The first byte of each packet.
const CONNACK: u8 = 0x20;
const PUBACK: u8 = 0x40;
const PINGRESP: u8 = 0xD0;
const DISCONNECT: u8 = 0xE0;

/// In 3.1.1, this many bytes follow a CONNACK's length. In version 5, more do.
const CONNACK_311_LENGTH: u8 = 2;
/// The reason code "packet too large".
const CODE_PACKET_TOO_LARGE: u8 = 0x95;

/// The limit for a reply. Real ones have a few dozen bytes.
const MAX_PACKET_BYTES: usize = 32 * 1024;

/// A broker's reply, in either version of the protocol.
#[derive(Debug, PartialEq)]
pub(super) enum Reply {
    Connected(BrokerLimits),
    /// The broker has accepted the message with this packet id.
    Acknowledged(u16),
    /// The broker has read a ping, and so all that was sent before it.
    PingAnswered,
    Refused(Reason),
}

/// What a broker of version 5 may forbid. It disconnects a client that ignores these limits.
#[derive(Debug, Default, PartialEq)]
pub(super) struct BrokerLimits {
    pub forbids_retain: bool,
    /// The broker acknowledges no message.
    pub allows_only_qos_0: bool,
    pub max_packet_bytes: Option<u32>,
    /// The longest silence that the broker allows, in place of the one that the client has asked
    /// for. Zero means that there is no limit.
    pub keep_alive_s: Option<u16>,
}

/// A broker's reason for a refusal, by the packet that carried it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Reason {
    ConnAck311(v4::ConnectReturnCode),
    ConnAck(ConnectReturnCode),
    PubAck(PubAckReason),
    Disconnect(DisconnectReasonCode),
}

impl Reason {
    pub const PACKET_TOO_LARGE: Self = Self::Disconnect(DisconnectReasonCode::PacketTooLarge);

    pub fn is_unsupported_version(self) -> bool {
        matches!(
            self,
            Self::ConnAck311(v4::ConnectReturnCode::RefusedProtocolVersion)
                | Self::ConnAck(ConnectReturnCode::UnsupportedProtocolVersion)
        )
    }

    /// Whether the credentials are wrong, or do not allow what was asked.
    pub fn is_unauthorized(self) -> bool {
        match self {
            Self::ConnAck311(code) => {
                use v4::ConnectReturnCode::*;
                matches!(code, NotAuthorized | BadUserNamePassword)
            }
            Self::ConnAck(code) => {
                use ConnectReturnCode::*;
                matches!(code, NotAuthorized | BadUserNamePassword)
            }
            Self::PubAck(code) => code == PubAckReason::NotAuthorized,
            Self::Disconnect(code) => code == DisconnectReasonCode::NotAuthorized,
        }
    }

    /// Whether the broker might accept another message, such as one with another topic.
    pub fn may_concern_one_message(self) -> bool {
        match self {
            Self::ConnAck311(_) | Self::ConnAck(_) => false,
            Self::PubAck(code) => code != PubAckReason::QuotaExceeded,
            Self::Disconnect(code) => {
                use DisconnectReasonCode::*;
                matches!(code, NotAuthorized | UnspecifiedError | ImplementationSpecificError)
            }
        }
    }

    /// Whether the broker objects to a published message itself, and so will never accept it.
    pub fn is_invalid_message(self) -> bool {
        match self {
            Self::ConnAck311(_) => false,
            Self::ConnAck(code) => {
                use ConnectReturnCode::*;
                matches!(code, TopicNameInvalid | PayloadFormatInvalid | PacketTooLarge)
            }
            Self::PubAck(code) => {
                use PubAckReason::*;
                matches!(code, TopicNameInvalid | PayloadFormatInvalid)
            }
            Self::Disconnect(code) => {
                use DisconnectReasonCode::*;
                matches!(code, TopicNameInvalid | PayloadFormatInvalid | PacketTooLarge)
            }
        }
    }
}

/// The code's name, such as `NotAuthorized`.
impl fmt::Display for Reason {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::ConnAck311(code) => write!(formatter, "{code:?}"),
            Self::ConnAck(code) => write!(formatter, "{code:?}"),
            Self::PubAck(code) => write!(formatter, "{code:?}"),
            Self::Disconnect(code) => write!(formatter, "{code:?}"),
        }
    }
}

/// The reply at the start of `bytes`, or `None` while its packet is incomplete.
pub(super) fn decode(bytes: &[u8]) -> io::Result<Option<Reply>> {
    match bytes {
        // Only the CONNACK of 3.1.1 needs its own decoder. Its PUBACK is valid in version 5 too.
        [CONNACK, CONNACK_311_LENGTH, _flags, _code, ..] => decode_connack_311(bytes).map(Some),
        [CONNACK | PUBACK | PINGRESP | DISCONNECT, ..] => decode_v5(bytes),
        _ => Err(not_mqtt()),
    }
}

fn decode_connack_311(bytes: &[u8]) -> io::Result<Reply> {
    let packet = v4::Packet::read(&mut BytesMut::from(bytes), MAX_PACKET_BYTES);
    let Ok(v4::Packet::ConnAck(ack)) = packet else { return Err(not_mqtt()) };
    Ok(match ack.code {
        v4::ConnectReturnCode::Success => Reply::Connected(BrokerLimits::default()),
        code => Reply::Refused(Reason::ConnAck311(code)),
    })
}

fn decode_v5(bytes: &[u8]) -> io::Result<Option<Reply>> {
    let mut unread = BytesMut::from(bytes);
    let reply = match Packet::read(&mut unread, Some(MAX_PACKET_BYTES as u32)) {
        // rumqttc consumes a packet's bytes once all are there. So if none were consumed, more are
        // to come. Otherwise this error means a malformed packet.
        Err(DecodeError::InsufficientBytes(_)) if unread.len() == bytes.len() => return Ok(None),
        Ok(Packet::ConnAck(ack)) if ack.code == ConnectReturnCode::Success => {
            match ack.properties {
                Some(properties) => Reply::Connected(BrokerLimits {
                    forbids_retain: properties.retain_available == Some(0),
                    allows_only_qos_0: properties.max_qos == Some(0),
                    max_packet_bytes: properties.max_packet_size,
                    keep_alive_s: properties.server_keep_alive,
                }),
                None => Reply::Connected(BrokerLimits::default()),
            }
        }
        Ok(Packet::ConnAck(ack)) => Reply::Refused(Reason::ConnAck(ack.code)),
        Ok(Packet::PubAck(ack)) => match ack.reason {
            PubAckReason::Success | PubAckReason::NoMatchingSubscribers => {
                Reply::Acknowledged(ack.pkid)
            }
            reason => Reply::Refused(Reason::PubAck(reason)),
        },
        Ok(Packet::PingResp(_)) => Reply::PingAnswered,
        // The standard has no "packet too large" for a PUBACK, but Mosquitto sends it.
        Err(DecodeError::InvalidConnectReturnCode(CODE_PACKET_TOO_LARGE)) => {
            Reply::Refused(Reason::PACKET_TOO_LARGE)
        }
        Ok(Packet::Disconnect(packet)) => Reply::Refused(Reason::Disconnect(packet.reason_code)),
        _ if bytes.first() == Some(&DISCONNECT) => return Err(ErrorKind::ConnectionAborted.into()),
        _ => return Err(not_mqtt()),
    };
    Ok(Some(reply))
}

pub(super) fn not_mqtt() -> io::Error {
    io::Error::other("what answers there does not speak MQTT; check the port, and mqtt or mqtts")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn both_versions_answers_are_understood_once_they_are_whole() {
        let no = |reason: Reason, name: &str| {
            assert_eq!(reason.to_string(), name);
            Some(Reply::Refused(reason))
        };
        for (bytes, answer) in [
            (&[0x20, 2, 0, 0][..], Some(Reply::Connected(BrokerLimits::default()))),
            (
                &[0x20, 2, 0, 1],
                no(
                    Reason::ConnAck311(v4::ConnectReturnCode::RefusedProtocolVersion),
                    "RefusedProtocolVersion",
                ),
            ),
            (
                &[0x20, 5, 0, 0, 2, 0x25, 0],
                Some(Reply::Connected(BrokerLimits {
                    forbids_retain: true,
                    ..BrokerLimits::default()
                })),
            ),
            (
                &[0x20, 8, 0, 0, 5, 0x24, 0, 0x13, 0, 10],
                Some(Reply::Connected(BrokerLimits {
                    allows_only_qos_0: true,
                    keep_alive_s: Some(10),
                    ..BrokerLimits::default()
                })),
            ),
            (&[0xD0, 0], Some(Reply::PingAnswered)),
            (
                &[0x20, 3, 0, 0x87, 0],
                no(Reason::ConnAck(ConnectReturnCode::NotAuthorized), "NotAuthorized"),
            ),
            (&[0x40, 2, 1, 2], Some(Reply::Acknowledged(258))),
            (&[0x40, 3, 0, 1, 0x10], Some(Reply::Acknowledged(1))),
            (
                &[0x40, 3, 0, 1, 0x97],
                no(Reason::PubAck(PubAckReason::QuotaExceeded), "QuotaExceeded"),
            ),
            (&[0x40, 3, 0, 1, 0x95], no(Reason::PACKET_TOO_LARGE, "PacketTooLarge")),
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
            kind in prop::sample::select(vec![0x20_u8, 0x40, 0xD0, 0xE0]),
            body in prop::collection::vec(prop_oneof![0..4_u8, 0..0x2B_u8, any::<u8>()], 0..16),
        ) {
            let packet = [&[kind, body.len() as u8][..], &body].concat();
            prop_assert!(!matches!(decode(&packet), Ok(None)));
        }
    }
}
