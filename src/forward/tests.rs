//! Sending to peers that misbehave. In tests, the timeout for a message is one second.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use super::client::Client;
use super::failure::{Delivery, Failure};
use crate::model::{Fix, Vehicle};
use crate::settings::{ForwardSettings, Settings};
use crate::store::{Message, MessageBody, MessageKey};
use crate::testing::{place, second};

/// The settings for sending positions to a peer that treats each connection as `peer` does.
fn target(scheme: &str, peer: impl FnMut(TcpStream) + Send + 'static) -> ForwardSettings {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("t.toml");
    let address = listener.local_addr().unwrap();
    std::fs::write(&file, format!("[[forward]]\nurl = '{scheme}://{address}'\nsend = 'positions'"))
        .unwrap();
    std::thread::spawn(move || listener.incoming().flatten().for_each(peer));
    Settings::load(Some(&file)).unwrap().forward.remove(0)
}

fn position() -> Message {
    Message {
        key: MessageKey { time: second(0), uid: String::new() },
        vehicle: Vehicle::default(),
        content: MessageBody::Position(Fix::new(second(0), place(0, 0))),
    }
}

fn send(scheme: &str, peer: fn(TcpStream)) -> Result<Delivery, Failure> {
    let settings = target(scheme, peer);
    Client::new(&settings).unwrap().send(&settings, &position())
}

#[track_caller]
fn assert_unreached(result: Result<Delivery, Failure>, cause: &str) {
    let is_expected =
        matches!(&result, Err(Failure::Unreachable(error)) if error.to_string().contains(cause));
    assert!(is_expected, "{result:?}");
}

/// Sends `start`, and then a byte every 100 ms until the client closes the connection.
fn trickle(mut stream: TcpStream, start: &[u8]) {
    stream.write_all(start).unwrap();
    while stream.write_all(b"a").is_ok() {
        std::thread::sleep(Duration::from_millis(100));
    }
}

#[test]
fn a_mute_peer_is_given_up() {
    for scheme in ["http", "https", "mqtt", "mqtts"] {
        let mute = |mut stream| drop(std::io::copy(&mut stream, &mut std::io::sink()));
        assert_unreached(send(scheme, mute), "does not answer");
    }
}

#[test]
fn a_trickle_of_bytes_does_not_put_the_deadline_off() {
    let late = "does not answer";
    assert_unreached(send("http", |stream| trickle(stream, b"HTTP/1.1 200 OK\r\nX: ")), late);
    assert_unreached(send("https", |stream| trickle(stream, b"\x16\x03\x03\x3f\x00")), late);
    assert_unreached(send("mqtt", |stream| trickle(stream, b"\x20\xff\x7f")), late);
}

#[test]
fn another_service_on_the_port_is_named_as_such() {
    let greeting = |stream| trickle(stream, b"SSH-2.0-OpenSSH\r\n");
    assert_unreached(send("http", greeting), "does not speak HTTP");
    assert_unreached(send("mqtt", greeting), "does not speak MQTT");
}

#[test]
fn a_broker_that_knows_no_mqtt_5_is_spoken_to_in_3_1_1() {
    let broker = |mut stream: TcpStream| {
        use rumqttc::mqttbytes::v4::Packet;
        let mut bytes = bytes::BytesMut::new();
        let mut piece = [0; 512];
        while let Ok(count @ 1..) = stream.read(&mut piece) {
            bytes.extend_from_slice(&piece[..count]);
            // The ninth byte of a CONNECT is the protocol's version. 0x20 is CONNACK, whose code 1
            // refuses that version, and 0x40 is PUBACK.
            let answer = match bytes.get(8) == Some(&5) {
                true => [0x20, 2, 0, 1],
                false => match Packet::read(&mut bytes, 512).unwrap() {
                    Packet::Connect(_) => [0x20, 2, 0, 0],
                    Packet::Publish(sent) if sent.payload[0] == b'{' => {
                        [0x40, 2, 0, sent.pkid as u8]
                    }
                    _ => return,
                },
            };
            stream.write_all(&answer).unwrap();
        }
    };
    send("mqtt", broker).unwrap();
}

#[test]
fn html_whose_body_does_not_come_is_no_delivery() {
    let stalling = |mut stream: TcpStream| {
        let head = "HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nContent-Length: 900\r\n\r\n";
        stream.write_all(head.as_bytes()).unwrap();
        std::io::copy(&mut stream, &mut std::io::sink()).ok();
    };
    let error = send("http", stalling).unwrap_err().into_error();
    assert!(error.to_string().contains("with a web page"), "{error}");
}

#[test]
fn a_broker_that_sets_a_keep_alive_is_pinged_and_one_without_qos_1_gets_qos_0() {
    use rumqttc::v5::mqttbytes::v5::Packet;
    let (report, packets) = std::sync::mpsc::channel();
    let settings = target("mqtt", move |mut stream| {
        let mut bytes = bytes::BytesMut::new();
        let mut piece = [0; 512];
        while let Ok(count @ 1..) = stream.read(&mut piece) {
            bytes.extend_from_slice(&piece[..count]);
            while let Ok(packet) = Packet::read(&mut bytes, None) {
                // The CONNACK has the properties Maximum QoS 0 and Server Keep Alive 1 s.
                let (name, answer): (_, &[u8]) = match packet {
                    Packet::Connect(..) => ("connect", &[0x20, 8, 0, 0, 5, 0x24, 0, 0x13, 0, 1]),
                    Packet::Publish(sent) if sent.qos as u8 == 0 => ("publish", &[]),
                    Packet::PingReq(_) => ("ping", &[0xD0, 0]),
                    _ => return,
                };
                report.send(name).unwrap();
                stream.write_all(answer).unwrap();
            }
        }
    });
    let Client::Mqtt(mut client) = Client::new(&settings).unwrap() else { unreachable!() };
    client.send(&settings, &position()).unwrap();
    assert_eq!(Vec::from_iter(packets.try_iter()), ["connect", "publish", "ping"]);
    std::thread::sleep(Duration::from_millis(800));
    client.maintain_connection();
    assert_eq!(Vec::from_iter(packets.try_iter()), ["ping"]);
}
