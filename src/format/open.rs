//! Peels off gzip and UTF-16, so that every reader sees plain bytes.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use tempfile::NamedTempFile;

use super::expansion::Expansion;
use super::geopackage::is_geopackage;
use super::shapefile::Parts;
use super::sniff::{SQLITE, declared_encoding};
use crate::error::{Error, Result};

const HEAD_BYTES: u64 = 8192;
const MAX_TEXT_BYTES: u64 = 1 << 20;
const MAX_COPY_BYTES: u64 = 2 << 30;

pub(crate) type Reader<'a> = Box<dyn Read + 'a>;

pub(crate) struct Opened<'a> {
    /// The first bytes, by which the format is recognised. `reader` has them too.
    pub(super) head: Vec<u8>,
    pub reader: Reader<'a>,
    /// Where these very bytes are on disk.
    pub(super) path: Option<PathBuf>,
    /// The other parts of a Shapefile that came in an archive.
    pub(super) siblings: Parts,
}

/// A file for a reader that must move about in it.
pub(super) enum OnDisk {
    Original(PathBuf),
    Copy(NamedTempFile),
}

impl OnDisk {
    pub fn path(&self) -> &Path {
        match self {
            Self::Original(path) => path,
            Self::Copy(file) => file.path(),
        }
    }
}

impl Opened<'_> {
    /// Whether it is an SQLite file other than a GeoPackage, as trackbox's own are.
    pub fn is_database(&self) -> bool {
        self.head.starts_with(SQLITE) && !is_geopackage(&self.head)
    }

    pub(super) fn on_disk(self) -> Result<OnDisk> {
        if let Some(path) = self.path {
            return Ok(OnDisk::Original(path));
        }
        let mut copy = NamedTempFile::with_prefix("trackbox-")
            .map_err(|cause| Error::file("write to", &std::env::temp_dir(), cause))?;
        if io::copy(&mut self.reader.take(MAX_COPY_BYTES), &mut copy)? == MAX_COPY_BYTES {
            return Err(Error::new("from a pipe or an archive, such a file is read up to 2 GiB")
                .with_hint("save or unpack it, and import that file"));
        }
        Ok(OnDisk::Copy(copy))
    }
}

pub(crate) fn open<'a>(input: impl Read + 'a) -> Result<Opened<'a>> {
    let expansion = Expansion::default();
    open_within(expansion.packed(input), None, &expansion)
}

/// `path` is where `input` is on disk.
pub(super) fn open_within<'a>(
    input: Reader<'a>,
    path: Option<&Path>,
    expansion: &Expansion,
) -> Result<Opened<'a>> {
    let (mut head, mut reader) = peek(input);
    let mut path = path.filter(|path| path.is_file()).map(Path::to_owned);
    if head.starts_with(&[0x1F, 0x8B]) {
        (head, reader) = peek(expansion.unpacked("gzip", MultiGzDecoder::new(reader)));
        path = None;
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
    Ok(Opened { head, reader, path, siblings: Parts::new() })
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

pub(super) struct ReadWith<F>(pub F);

impl<F: FnMut(&mut [u8]) -> io::Result<usize>> Read for ReadWith<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0(buffer)
    }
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
        open(File::open(path)?)?.reader.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes)?;
        if bytes.len() as u64 > MAX_TEXT_BYTES {
            return Err(
                Error::new("it is larger than 1 MiB").with_hint("check that it is the right file")
            );
        }
        let text = String::from_utf8(bytes).unwrap_or_else(|error| {
            tracing::warn!("{} is not UTF-8; reading it as Windows-1252", path.display());
            WINDOWS_1252.decode(error.as_bytes()).0.into_owned()
        });
        Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
    };
    read().map_err(|error| error.within(format_args!("cannot read {}", path.display())))
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    const LOG: &str = "# Café\n$GPZDA,181813,14,10,2003,00,00*4F\r\n";

    #[test]
    fn a_typed_file_may_end_its_lines_in_any_way() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "a\rb\r\nc\n").unwrap();
        assert_eq!(read_text(file.path()).unwrap(), "a\nb\nc\n");
    }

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
