//! Finds sentences wherever they stand in a byte stream, and checks their checksums.

use super::sentence::{Address, Checksum, Sentence, SentenceType, Talker};
use super::stats::SkipReason;

/// The standard allows 82 bytes; precise receivers send some 120. This limit is generous, and
/// only keeps an endless line from filling the memory.
const MAX_SENTENCE_BYTES: usize = 1024;

/// A sentence with its talker, or why it could not be read.
pub(super) type Scanned = Result<(Talker, Sentence), SkipReason>;

/// Makes a line of a sentence's *body*, which is the text between `$` and `*`.
pub(crate) fn with_checksum(body: &str) -> String {
    format!("${body}*{:02X}\r\n", checksum(body.as_bytes()))
}

fn checksum(body: &[u8]) -> u8 {
    body.iter().fold(0, |sum, byte| sum ^ byte)
}

/// Whether more bytes may follow those that are being fed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Stream {
    Continues,
    Ends,
}

/// How the text after a `$` ended.
#[derive(Clone, Copy)]
enum Ending {
    Checksum(u8),
    /// At a line end, a tab, the next sentence or the end of the stream.
    NoChecksum,
    /// At a control character, or in the middle of the checksum.
    Torn,
    TooLong,
}

/// Where in a line the scanner is. A line that begins with `#` is a comment, and is not read.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
enum LineState {
    #[default]
    Start,
    AfterCarriageReturn,
    InLine,
    InComment,
}

/// Splits a stream into sentences. They need not begin or end a line, since loggers wrap them in
/// their own text, and some receivers mix them with binary messages.
#[derive(Debug, Default)]
pub(super) struct Scanner {
    /// The start of a sentence whose end has not arrived.
    unfinished: Vec<u8>,
    line_state: LineState,
    lines_ended: u64,
    /// One bit for each [`SentenceType`] that has carried a checksum. A later sentence of that type
    /// without one is taken as damaged.
    types_with_checksum: u16,
    /// How many damaged sentences seemed to hold a position, since they had a field `N` or `S`.
    pub damaged_positions: u64,
}

impl Scanner {
    /// Calls `emit` with each sentence and its line number.
    pub fn feed(&mut self, bytes: &[u8], stream: Stream, mut emit: impl FnMut(Scanned, u64)) {
        let mut buffer = std::mem::take(&mut self.unfinished);
        buffer.extend_from_slice(bytes);
        let mut at = 0;
        while let Some(&byte) = buffer.get(at) {
            // A `!` starts an AIS sentence: it is not decoded, but shows that the input is NMEA.
            if !matches!(byte, b'$' | b'!') || self.line_state == LineState::InComment {
                self.skip_byte(byte);
                at += 1;
                continue;
            }
            self.line_state = LineState::InLine;
            let rest = &buffer[at + 1..];
            let Some((length, ending)) = find_end(rest, stream) else { break };
            if let Some(found) = self.parse(&rest[..length], ending) {
                emit(found, self.lines_ended + 1);
            }
            at += 1 + length;
        }
        buffer.drain(..at);
        self.unfinished = buffer;
    }

    /// Steps over a byte between sentences.
    fn skip_byte(&mut self, byte: u8) {
        // CR, LF and CR LF each end one line.
        if byte == b'\r' || (byte == b'\n' && self.line_state != LineState::AfterCarriageReturn) {
            self.lines_ended += 1;
        }
        self.line_state = match (byte, self.line_state) {
            (b'\r', _) => LineState::AfterCarriageReturn,
            (b'\n', _) => LineState::Start,
            (b'#', LineState::Start | LineState::AfterCarriageReturn) => LineState::InComment,
            // A binary message may hold "\n#" by chance, so a control byte ends a comment.
            (b'\t' | b' '.., LineState::InComment) => LineState::InComment,
            _ => LineState::InLine,
        };
    }

    /// Checks and parses the text after a `$`. `None` if that was no sentence, but only noise.
    fn parse(&mut self, body: &[u8], ending: Ending) -> Option<Scanned> {
        let (address, fields) = Address::split(body)?;
        // The type's discriminant is the number of its bit. A type that is not read has no bit.
        let bit = address.kind.map_or(0, |kind| 1 << kind as u16);
        let parsed = match (ending, address.kind) {
            (Ending::TooLong, _) => Err(SkipReason::TooLong),
            (Ending::Torn, _) => Err(SkipReason::Torn),
            (Ending::Checksum(expected), kind) => {
                self.types_with_checksum |= bit;
                if checksum_matches(body, expected) {
                    kind.ok_or(SkipReason::Unsupported)
                        .and_then(|kind| kind.parse(fields, Checksum::Matches))
                } else {
                    Err(SkipReason::BadChecksum)
                }
            }
            // Without a checksum, an unknown type cannot be told from binary noise.
            (Ending::NoChecksum, None) => return None,
            (Ending::NoChecksum, Some(kind)) => {
                let had_checksum = self.types_with_checksum & bit != 0;
                parse_without_checksum(kind, fields, had_checksum)
            }
        };
        // Malformed sentences are left out here, because the decoder counts those by itself.
        let is_damaged = parsed.as_ref().is_err_and(|&reason| reason != SkipReason::Malformed);
        if is_damaged && address.kind.is_some() {
            let has_position = fields.windows(3).any(|field| matches!(field, b",N," | b",S,"));
            // In VTG, `N` is the unit knots.
            if has_position && address.kind != Some(SentenceType::Vtg) {
                self.damaged_positions += 1;
            }
        }
        Some(parsed.map(|sentence| (address.talker, sentence)))
    }
}

/// Blanks may be left out of the checksum, as they are in the examples of the handset's manual.
fn checksum_matches(body: &[u8], expected: u8) -> bool {
    let without_blanks = || body.iter().filter(|&&byte| byte != b' ').fold(0, |sum, b| sum ^ b);
    checksum(body) == expected || without_blanks() == expected
}

/// Parses a sentence that ended without a checksum. `had_checksum` tells whether an earlier one of
/// its type had one.
fn parse_without_checksum(
    kind: SentenceType,
    fields: &[u8],
    had_checksum: bool,
) -> Result<Sentence, SkipReason> {
    // A logger's own text after the sentence begins at a quote (" or '), a separator (; or |), a
    // backslash, or an XML tag (<).
    // A waypoint's name may hold most of those.
    let wrapping: &[u8] = if kind == SentenceType::Wpl { br#""\"# } else { br#""\';|<"# };
    let fields = fields.split(|byte| wrapping.contains(byte)).next().unwrap_or(fields);
    if memchr::memchr_iter(b',', fields).count() + 1 < kind.min_fields() {
        Err(SkipReason::Torn)
    } else if had_checksum {
        Err(SkipReason::MissingChecksum)
    } else {
        kind.parse(fields, Checksum::Absent)
    }
}

/// The length of the body that `rest` begins with, and how it ends. `None` if more bytes are needed
/// to tell.
fn find_end(rest: &[u8], stream: Stream) -> Option<(usize, Ending)> {
    let is_last = stream == Stream::Ends;
    let window = &rest[..rest.len().min(MAX_SENTENCE_BYTES)];
    // Other control characters end a body too, but are rare enough to be looked for afterwards.
    let delimiter = memchr::memchr3(b'*', b'$', b'\n', window);
    let body = &window[..delimiter.unwrap_or(window.len())];
    // Unlike `any`, a fold has no early exit, which lets the compiler vectorise it.
    let has_control = body.iter().fold(false, |found, &byte| found | (byte < b' '));
    let control = if has_control { body.iter().position(|&byte| byte < b' ') } else { None };
    let Some(length) = control.or(delimiter) else {
        return match window.len() {
            MAX_SENTENCE_BYTES => Some((MAX_SENTENCE_BYTES, Ending::TooLong)),
            length => is_last.then_some((length, Ending::NoChecksum)),
        };
    };
    let ending = match rest[length] {
        b'*' if rest.len() < length + "*hh".len() && !is_last => return None,
        b'*' => {
            let digit = |offset: usize| char::from(*rest.get(length + offset)?).to_digit(16);
            match (digit(1), digit(2)) {
                (Some(high), Some(low)) => Ending::Checksum((high * 16 + low) as u8),
                // Some firmware leaves out a leading zero.
                (Some(low), None) if checksum_matches(&rest[..length], low as u8) => {
                    Ending::Checksum(low as u8)
                }
                _ => Ending::Torn,
            }
        }
        b'\r' | b'\n' | b'\t' | b'$' => Ending::NoChecksum,
        _ => Ending::Torn,
    };
    Some((length, ending))
}
