//! Tests of the protocol. They use literal bytes, so that a fault in the encoder cannot hide the
//! same fault in the decoder.

mod client;
mod frames;
mod records;

use super::*;

const CONNECT: &str = "A0 A2 00 02 B6 30 00 E6 B0 B3";
const CONNECTED: &str =
    "A0 A2 00 16 B5 30 30 33 2C 54 41 54 4F 30 36 31 34 31 32 35 35 30 35 43 4C 2C 05 64 B0 B3";

fn bytes(hex: &str) -> Vec<u8> {
    hex.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

fn reply(payload: &[u8]) -> Reply {
    Reply::from_payload(payload.to_vec()).unwrap()
}
