//! Guesses the encoding of text that declares none, and converts the text to UTF-8.

use std::io::{self, Cursor, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, Encoding, UTF_8, WINDOWS_1252};

use super::stream::ByteStream;

const CHUNK_BYTES: u64 = 1 << 16;

/// Guesses the encoding of `bytes`. `None` means UTF-8, which includes text that is cut off within
/// a character, and text with at least twice as many valid non-ASCII characters as invalid ones.
pub(crate) fn legacy_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let error = std::str::from_utf8(bytes).err()?;
    // Without a length, the only fault is a character that is cut off at the end.
    error.error_len()?;
    let mut valid = 0;
    let mut invalid = 0;
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|letter| !letter.is_ascii()).count();
        invalid += usize::from(!chunk.invalid().is_empty());
    }
    // Text in a legacy encoding forms valid UTF-8 only by chance, so far less often than not.
    let is_utf8_with_strays = valid >= 2 * invalid;
    if is_utf8_with_strays {
        return None;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let is_end_of_text = false;
    detector.feed(bytes, is_end_of_text);
    let top_level_domain = None;
    Some(detector.guess(top_level_domain, Utf8Detection::Deny))
}

/// Parses `--encoding`, or the content of a Shapefile's `.cpg`: a web label or a code page.
pub(crate) fn parse_encoding(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .or_else(|| code_page(label))
        .ok_or_else(|| "expected an encoding such as windows-1252, windows-1250 or gbk".into())
}

/// An encoding as Windows and a Shapefile's `.cpg` name it: `1252`, `ANSI 1251`, `88592`.
fn code_page(label: &str) -> Option<&'static Encoding> {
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

/// Yields its input as UTF-8. It takes the input for UTF-8 until a chunk proves otherwise, since a
/// long log may be ASCII up to its last lines. From then on it keeps to one other encoding.
pub(crate) struct Transcoder<'a> {
    input: ByteStream<'a>,
    /// The user's encoding for text that is not UTF-8. It takes the place of a guess.
    fallback: Option<&'static Encoding>,
    /// The encoding that was guessed, if there was need to.
    pub guessed: Option<&'static Encoding>,
    /// Whether single invalid bytes in UTF-8 text were read as Windows-1252.
    pub has_stray_bytes: bool,
    decoder: Decoder,
    /// The current chunk, as UTF-8.
    decoded: Cursor<Vec<u8>>,
    /// How the input ended, once it has. An error is returned only after the text before it.
    ending: Option<io::Result<()>>,
}

impl<'a> Transcoder<'a> {
    pub fn new(input: ByteStream<'a>, fallback: Option<&'static Encoding>) -> Self {
        Self {
            input,
            fallback,
            guessed: None,
            has_stray_bytes: false,
            decoder: UTF_8.new_decoder_without_bom_handling(),
            decoded: Cursor::default(),
            ending: None,
        }
    }

    fn decode_next_chunk(&mut self) {
        let mut chunk = Vec::new();
        let mut read = self.input.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk);
        // Read on to an ASCII byte, so that the chunk does not end within a character.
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
            self.guessed = self.fallback.is_none().then_some(guess);
            self.decoder = self.fallback.unwrap_or(guess).new_decoder_without_bom_handling();
        }
        let capacity = self.decoder.max_utf8_buffer_length(chunk.len()).unwrap_or_default();
        let mut text = String::with_capacity(capacity);
        if self.decoder.encoding() == UTF_8 {
            // An invalid byte in UTF-8 text was most likely typed in an editor on Windows.
            for piece in chunk.utf8_chunks() {
                text.push_str(piece.valid());
                let (strays, _) = WINDOWS_1252.decode_without_bom_handling(piece.invalid());
                text.push_str(&strays);
                self.has_stray_bytes |= !piece.invalid().is_empty();
            }
        } else {
            // `text` has room for the worst case, so the whole chunk is always decoded.
            let is_last_chunk = self.ending.is_some();
            let _ = self.decoder.decode_to_string(&chunk, &mut text, is_last_chunk);
        }
        self.decoded = Cursor::new(text.into_bytes());
    }
}

impl Read for Transcoder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match (self.decoded.read(buffer)?, &mut self.ending) {
                // An error is returned once. Later reads see a plain end.
                (0, Some(ending)) => return std::mem::replace(ending, Ok(())).map(|()| 0),
                (0, None) if !buffer.is_empty() => self.decode_next_chunk(),
                (length, _) => return Ok(length),
            }
        }
    }
}
