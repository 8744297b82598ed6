//! Peels off gzip and UTF-16, so that every reader sees plain bytes.

use std::cell::Cell;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::rc::Rc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::sniff::{Content, declared_encoding};
use crate::error::{Error, Result};

const HEAD_BYTES: u64 = 8192;

/// Logs shrink some 10 to 30 times. Past [`FREE_EXPANSION_BYTES`], far more than that is a bomb.
const MAX_EXPANSION: u64 = 200;
const FREE_EXPANSION_BYTES: u64 = 128 << 20;

const MAX_TEXT_BYTES: u64 = 1 << 20;

type Reader<'a> = Box<dyn Read + 'a>;

pub(crate) struct Opened<'a> {
    pub content: Content,
    pub reader: Reader<'a>,
}

pub(crate) fn open<'a>(input: impl Read + 'a) -> Result<Opened<'a>> {
    let (mut head, mut reader) = peek(Box::new(input));
    if head.starts_with(&[0x1F, 0x8B]) {
        (head, reader) = peek(gunzip(reader));
    }
    let marked = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
    if let Some(encoding) =
        marked.or_else(|| unmarked_utf16(&head)).or_else(|| declared_encoding(&head))
    {
        // UTF-8 passes through as it is, binary messages and all; only its mark goes.
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder.encoding(Some(encoding).filter(|&encoding| encoding != UTF_8));
        (head, reader) = peek(Box::new(decoder.utf8_passthru(true).strip_bom(true).build(reader)));
    }
    if head.is_empty() {
        reader.read_to_end(&mut head)?;
    }
    Ok(Opened { content: Content::of(&head), reader })
}

/// The first bytes, and a reader that still has them. A failure comes up in its turn, after
/// the bytes before it, so that a cut archive gives what it can.
fn peek(mut reader: Reader) -> (Vec<u8>, Reader) {
    let mut head = Vec::new();
    let rest = match reader.by_ref().take(HEAD_BYTES).read_to_end(&mut head) {
        Ok(_) => reader,
        Err(error) => Box::new(ReadWith(move |_: &mut [u8]| {
            Err(io::Error::new(error.kind(), error.to_string()))
        })),
    };
    (head.clone(), Box::new(Cursor::new(head).chain(rest)))
}

struct ReadWith<F>(F);

impl<F: FnMut(&mut [u8]) -> io::Result<usize>> Read for ReadWith<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0(buffer)
    }
}

fn gunzip(mut packed: Reader) -> Reader {
    let packed_bytes = Rc::new(Cell::new(0));
    let counter = Rc::clone(&packed_bytes);
    let mut decoder = MultiGzDecoder::new(ReadWith(move |buffer: &mut [u8]| {
        packed.read(buffer).inspect(|&length| counter.set(counter.get() + length as u64))
    }));
    let mut plain_bytes = 0;
    Box::new(ReadWith(move |buffer: &mut [u8]| {
        let damaged =
            |cause| io::Error::other(format!("its gzip data is cut short or damaged ({cause})"));
        let length = decoder.read(buffer).map_err(damaged)?;
        plain_bytes += length as u64;
        if plain_bytes > FREE_EXPANSION_BYTES.max(MAX_EXPANSION * packed_bytes.get()) {
            let message =
                format!("its gzip data expands over {MAX_EXPANSION} times, which no log does");
            return Err(io::Error::other(message));
        }
        Ok(length)
    }))
}

/// ASCII text in UTF-16 has NUL in every other byte, and hardly anywhere else.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let pairs = head.as_chunks::<2>().0;
    let mostly = |low: usize| {
        let is_letter = |pair: &&[u8; 2]| pair[1 - low] == 0 && (1..0x80).contains(&pair[low]);
        pairs.iter().filter(is_letter).count() * 4 > pairs.len() * 3
    };
    [(0, UTF_16LE), (1, UTF_16BE)].into_iter().find(|(low, _)| mostly(*low)).map(|(_, found)| found)
}

/// Reads a small text file that a person typed, in any of the encodings that Notepad saves.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let read = || {
        let mut bytes = Vec::new();
        open(std::fs::File::open(path)?)?
            .reader
            .take(MAX_TEXT_BYTES + 1)
            .read_to_end(&mut bytes)?;
        if bytes.len() as u64 > MAX_TEXT_BYTES {
            return Err(
                Error::new("it is larger than 1 MiB").with_hint("check that it is the right file")
            );
        }
        Ok(String::from_utf8(bytes).unwrap_or_else(|error| {
            tracing::warn!("{} is not UTF-8; reading it as Windows-1252", path.display());
            WINDOWS_1252.decode(error.as_bytes()).0.into_owned()
        }))
    };
    read().map_err(|error| error.within(format_args!("cannot read {}", path.display())))
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    const LOG: &str = "# Café\n$GPZDA,181813,14,10,2003,00,00*4F\r\n";

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    #[test]
    fn every_wrapping_gives_the_same_bytes() {
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(order).collect::<Vec<_>>()
        };
        let marked = format!("\u{FEFF}{LOG}");
        for file in [
            marked.clone().into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(LOG, u16::to_le_bytes),
            utf16(LOG, u16::to_be_bytes),
            gzip(&utf16(&marked, u16::to_le_bytes)),
            [gzip(&LOG.as_bytes()[..20]), gzip(&LOG.as_bytes()[20..])].concat(),
        ] {
            assert_eq!(io::read_to_string(open(&file[..]).unwrap().reader).unwrap(), LOG);
        }
    }

    #[test]
    fn a_cut_archive_gives_its_bytes_and_then_an_error() {
        let packed = gzip(LOG.as_bytes());
        let mut bytes = Vec::new();
        let error =
            open(&packed[..packed.len() - 4]).unwrap().reader.read_to_end(&mut bytes).unwrap_err();
        assert_eq!(bytes, LOG.as_bytes());
        assert!(error.to_string().contains("cut short"), "{error}");
    }

    #[test]
    fn an_archive_that_expands_without_end_is_refused() {
        let member = gzip(&vec![0; 1 << 20]);
        let mut endless = member.iter().copied().cycle();
        let input = ReadWith(|buffer: &mut [u8]| {
            buffer.fill_with(|| endless.next().unwrap());
            Ok(buffer.len())
        });
        let error = io::copy(&mut open(input).unwrap().reader, &mut io::sink()).unwrap_err();
        assert!(error.to_string().contains("expands over 200 times"), "{error}");
    }
}
