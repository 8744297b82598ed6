//! `A0 A2 | length | payload | checksum | B0 B3`

const START: [u8; 2] = [0xA0, 0xA2];
const END: [u8; 2] = [0xB0, 0xB3];
const OVERHEAD: usize = 8;

/// Room for the longest name in the widest encoding, twice over.
const MAX_PAYLOAD_BYTES: usize = 2048;

fn checksum(payload: &[u8]) -> u16 {
    payload.iter().fold(0_u16, |sum, &byte| sum.wrapping_add(byte.into())) & 0x7FFF
}

pub(crate) fn frame(payload: &[u8]) -> Vec<u8> {
    let length = (payload.len() as u16).to_be_bytes();
    [&START, &length, payload, &checksum(payload).to_be_bytes(), &END].concat()
}

/// Bytes as the vendor's document prints them.
pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

enum Candidate<'a> {
    Whole(&'a [u8]),
    Unfinished,
    False,
}

// By length, not by end mark: B0 B3 is also a GBK character.
fn inspect(bytes: &[u8]) -> Candidate<'_> {
    if !START.starts_with(&bytes[..bytes.len().min(2)]) {
        return Candidate::False;
    }
    let [_, _, high, low, rest @ ..] = bytes else { return Candidate::Unfinished };
    let length = usize::from(u16::from_be_bytes([*high, *low]));
    if length > MAX_PAYLOAD_BYTES {
        return Candidate::False;
    }
    let Some(trailer) = rest.get(length..length + 4) else { return Candidate::Unfinished };
    let payload = &rest[..length];
    if trailer[..2] == checksum(payload).to_be_bytes() && trailer[2..] == END {
        Candidate::Whole(payload)
    } else {
        Candidate::False
    }
}

/// Finds the frames in a byte stream, stepping over noise and damaged frames.
#[derive(Debug, Default)]
pub(crate) struct Deframer {
    buffer: Vec<u8>,
}

impl Deframer {
    pub fn feed(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// The next whole frame's payload.
    pub fn pop(&mut self) -> Option<Vec<u8>> {
        let mut at = 0;
        let payload = loop {
            match inspect(&self.buffer[at..]) {
                Candidate::False => at += 1,
                Candidate::Unfinished => break None,
                Candidate::Whole(payload) => {
                    at += payload.len() + OVERHEAD;
                    break Some(payload.to_vec());
                }
            }
        };
        self.buffer.drain(..at);
        payload
    }

    /// For when the line is quiet: a start mark that still waits for its bytes, with a whole
    /// frame behind it, was noise. A frame that merely arrives in parts is left alone.
    pub fn skip_false_start(&mut self) {
        let is_whole = |&at: &usize| matches!(inspect(&self.buffer[at..]), Candidate::Whole(_));
        if let Some(at) = (0..self.buffer.len()).find(is_whole) {
            self.buffer.drain(..at);
        }
    }
}
