//! Wraps a payload in a frame, and finds the frames in a byte stream.
//!
//! A frame is `A0 A2 | length | payload | checksum | B0 B3`. The payload's length and its checksum
//! take two bytes each, big-endian.

const START_MARK: [u8; 2] = [0xA0, 0xA2];
const END_MARK: [u8; 2] = [0xB0, 0xB3];
/// The start mark and the length.
const HEADER_BYTES: usize = 4;
/// The checksum and the end mark.
const TRAILER_BYTES: usize = 4;

/// A start mark with a greater length is taken for noise. The limit is twice what the longest name
/// needs in the widest encoding.
const MAX_PAYLOAD_BYTES: usize = 2048;

/// The low 15 bits of the sum of the bytes.
fn checksum(payload: &[u8]) -> u16 {
    payload.iter().fold(0_u16, |sum, &byte| sum.wrapping_add(byte.into())) & 0x7FFF
}

/// The frame that carries `payload`.
pub(crate) fn frame(payload: &[u8]) -> Vec<u8> {
    let length = (payload.len() as u16).to_be_bytes();
    [&START_MARK, &length, payload, &checksum(payload).to_be_bytes(), &END_MARK].concat()
}

/// Bytes as the vendor's document prints them: `A0 A2 00`.
pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

/// What some bytes begin with.
enum Candidate<'a> {
    /// An intact frame, with this payload.
    Complete(&'a [u8]),
    /// What may become a frame when more bytes arrive. Empty input is always this.
    Incomplete,
    /// Noise, or a damaged frame.
    Invalid,
}

/// Goes by the frame's length and never searches for the end mark, because `B0 B3` is also a
/// character in the GBK encoding of names.
fn inspect(bytes: &[u8]) -> Candidate<'_> {
    if !START_MARK.starts_with(&bytes[..bytes.len().min(START_MARK.len())]) {
        return Candidate::Invalid;
    }
    let [_, _, high, low, rest @ ..] = bytes else { return Candidate::Incomplete };
    let length = usize::from(u16::from_be_bytes([*high, *low]));
    if length > MAX_PAYLOAD_BYTES {
        return Candidate::Invalid;
    }
    let Some(trailer) = rest.get(length..length + TRAILER_BYTES) else {
        return Candidate::Incomplete;
    };
    let payload = &rest[..length];
    if trailer.starts_with(&checksum(payload).to_be_bytes()) && trailer.ends_with(&END_MARK) {
        Candidate::Complete(payload)
    } else {
        Candidate::Invalid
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

    /// Removes the next complete frame and any noise before it, and returns the frame's payload.
    pub fn pop(&mut self) -> Option<Vec<u8>> {
        let mut consumed = 0;
        let payload = loop {
            match inspect(&self.buffer[consumed..]) {
                Candidate::Invalid => consumed += 1,
                Candidate::Incomplete => break None,
                Candidate::Complete(payload) => {
                    consumed += HEADER_BYTES + payload.len() + TRAILER_BYTES;
                    break Some(payload.to_vec());
                }
            }
        };
        self.buffer.drain(..consumed);
        payload
    }

    /// Drops all that precedes the first complete frame in the buffer, if there is such a frame.
    ///
    /// Noise can look like the start of a long frame, and [`pop`](Self::pop) would then wait for
    /// bytes that never come. Call this when the port has gone quiet.
    pub fn skip_false_start(&mut self) {
        let starts_frame =
            |&offset: &usize| matches!(inspect(&self.buffer[offset..]), Candidate::Complete(_));
        if let Some(offset) = (0..self.buffer.len()).find(starts_frame) {
            self.buffer.drain(..offset);
        }
    }
}
