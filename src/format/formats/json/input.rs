//! What the readers of JSON and of GeoJSON share: the bytes as the parser gets them, and values as
//! cells of a table.

use std::cell::Cell;
use std::io::{self, Read};

use serde_json::Value as Json;

use crate::error::Error;
use crate::format::input::stream::ReadWith;

/// The limit for one feature or record, which takes some twenty times its size in memory once
/// parsed.
pub(crate) const MAX_PIECE_BYTES: usize = 16 << 20;
/// JSON text sequences (RFC 7464) put this before each document.
pub(crate) const RECORD_SEPARATOR: u8 = 0x1E;

/// Wraps `input` for the parser. It counts the bytes in `piece_bytes`, which the caller sets to 0
/// after each piece, and fails past [`MAX_PIECE_BYTES`]. `piece` is what the error calls one.
pub(crate) fn limited<'a>(
    input: &'a mut dyn Read,
    piece_bytes: &'a Cell<usize>,
    piece: &'a str,
) -> impl Read + 'a {
    let mut sanitizer = JsonSanitizer::Outside;
    ReadWith(move |buffer: &mut [u8]| {
        let length = input.read(buffer)?;
        for byte in &mut buffer[..length] {
            *byte = sanitizer.next_byte(*byte);
        }
        if piece_bytes.replace(piece_bytes.get() + length) > MAX_PIECE_BYTES {
            return Err(io::Error::other(format!("a {piece} is larger than 16 MiB")));
        }
        Ok(length)
    })
}

/// The error for a file in `format` that the parser has stopped in.
pub(crate) fn broken(format: &str, cause: serde_json::Error) -> Error {
    Error::new(format!("broken {format}: {cause}"))
        .with_hint("correct it, or save it again")
        .with_cause(cause)
}

pub(crate) fn cell_text(value: &Json) -> String {
    match value {
        Json::Null => String::new(),
        Json::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// The elements of `value`. There are none if it is no array.
pub(crate) fn elements(value: &Json) -> impl Iterator<Item = &Json> {
    value.as_array().into_iter().flatten()
}

/// Rewrites, byte for byte, two things that programs write and serde_json refuses. A
/// [`RECORD_SEPARATOR`] becomes a space, and Python's `NaN` becomes the blank string `" "`. The
/// variants say where in the text the last byte was.
#[derive(Clone, Copy)]
enum JsonSanitizer {
    Outside,
    InString,
    AfterBackslash,
    AfterN,
    AfterNa,
}

impl JsonSanitizer {
    fn next_byte(&mut self, byte: u8) -> u8 {
        let (state, output) = match (*self, byte) {
            (Self::Outside, RECORD_SEPARATOR) => (Self::Outside, b' '),
            (Self::Outside, b'N') => (Self::AfterN, b'"'),
            (Self::AfterN, b'a') => (Self::AfterNa, b' '),
            (Self::AfterNa, b'N') => (Self::Outside, b'"'),
            // It was no NaN after all, but a string has been opened. A line feed in that string
            // makes the parser fail at this very place.
            (Self::AfterN | Self::AfterNa, _) => (Self::Outside, b'\n'),
            (Self::Outside, b'"') | (Self::AfterBackslash, _) => (Self::InString, byte),
            (Self::InString, b'\\') => (Self::AfterBackslash, byte),
            (Self::InString, b'"') => (Self::Outside, byte),
            (same, _) => (same, byte),
        };
        *self = state;
        output
    }
}
