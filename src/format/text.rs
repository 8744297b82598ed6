//! Turns text that declares no encoding into UTF-8.

use std::cell::Cell;
use std::io::{self, Cursor, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, Encoding, UTF_8, WINDOWS_1252};

use super::intake::Intake;
use super::open::Reader;
use crate::error::Result;

const CHUNK_BYTES: u64 = 1 << 16;

/// Runs `read` on `input` as UTF-8, and notes the encoding if it had to be guessed.
pub(super) fn as_utf8(
    input: Reader,
    intake: &mut Intake,
    read: impl FnOnce(&mut dyn Read, &mut Intake) -> Result<()>,
) -> Result<()> {
    let (guess, has_strays) = (Cell::new(None), Cell::new(false));
    let mut text = Transcoder {
        input,
        told: intake.options.encoding,
        guess: &guess,
        has_strays: &has_strays,
        decoder: UTF_8.new_decoder_without_bom_handling(),
        ready: Cursor::default(),
        ending: None,
    };
    let result = read(&mut text, intake);
    guess.get().into_iter().for_each(|encoding| note_guess(encoding, intake));
    if has_strays.get() {
        intake.remarks.warn("a few bytes of its text are not UTF-8, and were read as windows-1252");
    }
    result
}

pub(super) fn note_guess(encoding: &'static Encoding, intake: &mut Intake) {
    let name = encoding.name();
    intake.remarks.note(format!("text: not UTF-8, so read as {name} (--encoding corrects this)"));
}

/// The encoding of `bytes`, unless they are UTF-8. A damaged or cut letter among good ones does
/// not make them something else.
pub(super) fn legacy_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let error = std::str::from_utf8(bytes).err()?;
    error.error_len()?;
    let (mut good, mut bad) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        good += chunk.valid().chars().filter(|letter| !letter.is_ascii()).count();
        bad += usize::from(!chunk.invalid().is_empty());
    }
    (good < 2 * bad).then(|| {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(bytes, false);
        detector.guess(None, Utf8Detection::Deny)
    })
}

/// An encoding as Windows and a Shapefile's `.cpg` name it: `1252`, `ANSI 1251`, `88592`.
pub(super) fn code_page(label: &str) -> Option<&'static Encoding> {
    let number: String = label.chars().filter(char::is_ascii_digit).collect();
    let label = match (number.as_str(), number.strip_prefix("8859")) {
        ("65001", _) => "utf-8".into(),
        ("866", _) => "ibm866".into(),
        ("932", _) => "shift_jis".into(),
        ("936", _) => "gbk".into(),
        ("949", _) => "euc-kr".into(),
        ("950", _) => "big5".into(),
        (_, Some(part)) => format!("iso-8859-{part}"),
        _ => format!("windows-{number}"),
    };
    Encoding::for_label_no_replacement(label.as_bytes())
}

/// Reads UTF-8 until it meets other text. A long log may be ASCII up to its last lines.
struct Transcoder<'a> {
    input: Reader<'a>,
    told: Option<&'static Encoding>,
    guess: &'a Cell<Option<&'static Encoding>>,
    has_strays: &'a Cell<bool>,
    decoder: Decoder,
    ready: Cursor<Vec<u8>>,
    /// How the input ended, once it has. A failure comes up after the text before it.
    ending: Option<io::Result<()>>,
}

impl Transcoder<'_> {
    fn refill(&mut self) {
        let mut chunk = Vec::new();
        let mut read = self.input.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk);
        // A chunk ends between two letters, so that it can be judged by itself.
        for _ in 0..CHUNK_BYTES {
            if !matches!(read, Ok(1..)) || chunk.last().is_none_or(u8::is_ascii) {
                break;
            }
            read = self.input.by_ref().take(1).read_to_end(&mut chunk);
        }
        if !matches!(read, Ok(1..)) {
            self.ending = Some(read.map(drop));
        }
        if self.decoder.encoding() == UTF_8
            && let Some(guess) = legacy_encoding(&chunk)
        {
            self.guess.set(Some(guess).filter(|_| self.told.is_none()));
            self.decoder = self.told.unwrap_or(guess).new_decoder_without_bom_handling();
        }
        let room = self.decoder.max_utf8_buffer_length(chunk.len()).unwrap_or_default();
        let mut text = String::with_capacity(room);
        if self.decoder.encoding() == UTF_8 {
            // A stray letter in UTF-8 was most likely typed in an editor on Windows.
            for piece in chunk.utf8_chunks() {
                text.push_str(piece.valid());
                text.push_str(&WINDOWS_1252.decode_without_bom_handling(piece.invalid()).0);
                self.has_strays.set(self.has_strays.get() || !piece.invalid().is_empty());
            }
        } else {
            let _ = self.decoder.decode_to_string(&chunk, &mut text, self.ending.is_some());
        }
        self.ready = Cursor::new(text.into_bytes());
    }
}

impl Read for Transcoder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match (self.ready.read(buffer)?, &mut self.ending) {
                (0, Some(ending)) => return std::mem::replace(ending, Ok(())).map(|()| 0),
                (0, None) if !buffer.is_empty() => self.refill(),
                (length, _) => return Ok(length),
            }
        }
    }
}
