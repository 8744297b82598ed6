//! Finds sentences wherever they stand in a byte stream, and checks their checksums.

use super::sentence::{Sentence, SentenceType, Tag, Talker};
use super::tally::Skip;

/// The standard allows 82 bytes; precise receivers send half as many again.
const MAX_SENTENCE_BYTES: usize = 1024;

pub(super) type Found = Result<(Talker, Sentence), Skip>;

/// Frames `body` as a line, with `$`, checksum and line end.
pub(crate) fn with_checksum(body: &str) -> String {
    format!("${body}*{:02X}\r\n", checksum(body.as_bytes()))
}

fn checksum(body: &[u8]) -> u8 {
    body.iter().fold(0, |sum, byte| sum ^ byte)
}

/// How the text after a `$` ended.
#[derive(Clone, Copy)]
enum Ending {
    Checksum(u8),
    /// A line end, or the next sentence.
    Bare,
    Torn,
    TooLong,
}

#[derive(Debug, Default, Clone, Copy, PartialEq)]
enum Place {
    #[default]
    LineStart,
    AfterReturn,
    InLine,
    InComment,
}

#[derive(Debug, Default)]
pub(super) struct Scanner {
    /// The start of a sentence whose end has not arrived.
    tail: Vec<u8>,
    place: Place,
    lines_passed: u64,
    /// One bit for each [`SentenceType`] that has carried a checksum.
    checksummed: u16,
    /// Counts the sentences that named a hemisphere, and did not arrive intact.
    pub damaged_positions: u64,
}

impl Scanner {
    /// Calls `emit` with each sentence and its line number. `is_last` marks the stream's end.
    pub fn feed(&mut self, bytes: &[u8], is_last: bool, mut emit: impl FnMut(Found, u64)) {
        let mut buffer = std::mem::take(&mut self.tail);
        buffer.extend_from_slice(bytes);
        let mut at = 0;
        while let Some(&byte) = buffer.get(at) {
            // A `!` starts an AIS sentence: of no use here, but a sign of a real log.
            if !matches!(byte, b'$' | b'!') || self.place == Place::InComment {
                self.pass(byte);
                at += 1;
                continue;
            }
            self.place = Place::InLine;
            let rest = &buffer[at + 1..];
            let Some((length, ending)) = find_end(rest, is_last) else { break };
            if let Some(found) = self.judge(&rest[..length], ending) {
                emit(found, self.lines_passed + 1);
            }
            at += 1 + length;
        }
        buffer.drain(..at);
        self.tail = buffer;
    }

    /// Steps over a byte between sentences.
    fn pass(&mut self, byte: u8) {
        if byte == b'\r' || byte == b'\n' && self.place != Place::AfterReturn {
            self.lines_passed += 1;
        }
        self.place = match (byte, self.place) {
            (b'\r', _) => Place::AfterReturn,
            (b'\n', _) => Place::LineStart,
            (b'#', Place::LineStart | Place::AfterReturn) => Place::InComment,
            // Binary messages hold "\n#" by chance; their next control byte gives them away.
            (b'\t' | b' '.., Place::InComment) => Place::InComment,
            _ => Place::InLine,
        };
    }

    /// `None` is for a `$` that was only noise.
    fn judge(&mut self, body: &[u8], ending: Ending) -> Option<Found> {
        let (address, fields) = Tag::split(body)?;
        let bit = address.kind.map_or(0, |kind| 1 << kind as u16);
        let verdict = match (ending, address.kind) {
            (Ending::TooLong, _) => Err(Skip::TooLong),
            (Ending::Torn, _) => Err(Skip::Torn),
            (Ending::Checksum(sent), kind) => {
                self.checksummed |= bit;
                if checksum_matches(body, sent) {
                    kind.ok_or(Skip::Unsupported).and_then(|kind| kind.parse(fields, true))
                } else {
                    Err(Skip::BadChecksum)
                }
            }
            // Binary noise can pass for an unknown type, and nothing vouches for it.
            (Ending::Bare, None) => return None,
            (Ending::Bare, Some(kind)) => parse_bare(kind, fields, self.checksummed & bit != 0),
        };
        if address.kind.is_some() && verdict.as_ref().is_err_and(|&why| why != Skip::Malformed) {
            let has_position = fields.windows(3).any(|field| matches!(field, b",N," | b",S,"));
            self.damaged_positions +=
                u64::from(has_position && address.kind != Some(SentenceType::Vtg));
        }
        Some(verdict.map(|sentence| (address.talker, sentence)))
    }
}

fn checksum_matches(body: &[u8], sent: u8) -> bool {
    let without_blanks = || body.iter().filter(|&&byte| byte != b' ').fold(0, |sum, b| sum ^ b);
    checksum(body) == sent || without_blanks() == sent
}

fn parse_bare(kind: SentenceType, fields: &[u8], had_checksum: bool) -> Result<Sentence, Skip> {
    // Whatever wraps the sentence begins at a quote, a separator, an escape or a tag.
    let wrapping = if kind == SentenceType::Wpl { &b"\"\\"[..] } else { b"\"\\';|<" };
    let fields = fields.split(|byte| wrapping.contains(byte)).next().unwrap_or(fields);
    if memchr::memchr_iter(b',', fields).count() + 1 < kind.least_fields() {
        Err(Skip::Torn)
    } else if had_checksum {
        Err(Skip::MissingChecksum)
    } else {
        kind.parse(fields, false)
    }
}

/// The length of the body that `rest` begins with, or `None` while that takes more bytes.
fn find_end(rest: &[u8], is_last: bool) -> Option<(usize, Ending)> {
    let window = &rest[..rest.len().min(MAX_SENTENCE_BYTES)];
    // Other control characters end a body too, but are rare enough to be looked for afterwards.
    let mark = memchr::memchr3(b'*', b'$', b'\n', window);
    let body = &window[..mark.unwrap_or(window.len())];
    let has_control = body.iter().fold(false, |found, &byte| found | (byte < b' '));
    let control = has_control.then(|| body.iter().position(|&byte| byte < b' ')).flatten();
    let Some(length) = control.or(mark) else {
        return match window.len() {
            MAX_SENTENCE_BYTES => Some((MAX_SENTENCE_BYTES, Ending::TooLong)),
            length => is_last.then_some((length, Ending::Bare)),
        };
    };
    let ending = match rest[length] {
        b'*' if rest.len() < length + 3 && !is_last => return None,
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
        b'\r' | b'\n' | b'\t' | b'$' => Ending::Bare,
        _ => Ending::Torn,
    };
    Some((length, ending))
}
