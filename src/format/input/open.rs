//! Opens one file for a format's reader: removes gzip, and converts text that shows its encoding
//! (by a byte order mark, an XML declaration or the look of UTF-16) to UTF-8.

use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use tempfile::NamedTempFile;

use super::expansion::ExpansionLimit;
use super::shapefile_parts::Parts;
use super::sniff::{self, GZIP_MAGIC, SQLITE_MAGIC, declared_encoding};
use super::stream::{ByteStream, ReadWith};
use crate::error::{Error, Result};

/// How many of a file's first bytes are kept for recognising its format.
const HEAD_BYTES: u64 = 8192;
/// The limit for the temporary copy that [`OpenedFile::on_disk`] makes.
const MAX_COPY_BYTES: u64 = 2 << 30;

/// A file that is ready for a format's reader.
pub(crate) struct OpenedFile<'a> {
    /// The first bytes, by which the format is recognised. `reader` yields them too.
    pub head: Vec<u8>,
    pub reader: ByteStream<'a>,
    /// Where the file is on disk. `None` for a pipe, a member of an archive, and a file in gzip.
    pub path: Option<PathBuf>,
    /// For a Shapefile's `.shp` in an archive: the content of its `.dbf`, `.prj` and so on.
    pub siblings: Parts,
}

/// A file on disk, for a reader that must seek. A copy is deleted when this is dropped.
pub(crate) enum OnDisk {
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

impl OpenedFile<'_> {
    /// Whether it is an SQLite file other than a GeoPackage, as trackbox's own are.
    pub fn is_database(&self) -> bool {
        self.head.starts_with(SQLITE_MAGIC) && !sniff::is_geopackage(&self.head)
    }

    /// The file's own path, or else a temporary copy of its content.
    pub fn on_disk(self) -> Result<OnDisk> {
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

/// Opens a single file. A zip or tar is not unpacked: [`super::archive::unpack`] does that.
pub(crate) fn open<'a>(input: impl Read + 'a) -> Result<OpenedFile<'a>> {
    let expansion = ExpansionLimit::default();
    open_with_limit(expansion.count_packed(input), None, &expansion)
}

/// Opens `input`, and counts what gzip unpacks against `expansion`. `path` is where `input` is on
/// disk.
pub(crate) fn open_with_limit<'a>(
    input: ByteStream<'a>,
    path: Option<&Path>,
    expansion: &ExpansionLimit,
) -> Result<OpenedFile<'a>> {
    let (mut head, mut reader) = peek(input);
    let mut path = path.filter(|path| path.is_file()).map(Path::to_owned);
    if head.starts_with(GZIP_MAGIC) {
        (head, reader) = peek(expansion.count_unpacked("gzip", MultiGzDecoder::new(reader)));
        path = None;
    }
    let marked = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
    if let Some(encoding) =
        marked.or_else(|| unmarked_utf16(&head)).or_else(|| declared_encoding(&head))
    {
        // UTF-8 only loses its byte order mark. It is not validated, because a receiver's log may
        // have binary messages between its sentences.
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder.encoding(Some(encoding).filter(|&encoding| encoding != UTF_8));
        (head, reader) = peek(Box::new(decoder.utf8_passthru(true).strip_bom(true).build(reader)));
    }
    // If the very first read failed, return its error now, so the file does not pass for empty.
    if head.is_empty() {
        reader.read_to_end(&mut head)?;
    }
    Ok(OpenedFile { head, reader, path, siblings: Parts::new() })
}

/// Returns the first bytes, and a stream that still yields them. A read error comes out of that
/// stream after the bytes before it, so that a truncated archive gives what it can.
fn peek(mut reader: ByteStream) -> (Vec<u8>, ByteStream) {
    let mut head = Vec::new();
    let rest = match reader.by_ref().take(HEAD_BYTES).read_to_end(&mut head) {
        Ok(_) => reader,
        Err(error) => {
            // Every later read fails too, and an `io::Error` cannot be cloned.
            let error = std::sync::Arc::new(error);
            Box::new(ReadWith(move |_: &mut [u8]| Err(io::Error::new(error.kind(), error.clone()))))
        }
    };
    (head.clone(), Box::new(Cursor::new(head).chain(rest)))
}

/// Detects UTF-16 without a byte order mark: its ASCII characters have NUL in every other byte.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let (units, _odd_byte) = head.as_chunks::<2>();
    let is_mostly_ascii = |decode: fn([u8; 2]) -> u16| {
        let ascii = units.iter().filter(|&&unit| (1..0x80).contains(&decode(unit)));
        // Over three quarters of the characters.
        ascii.count() * 4 > units.len() * 3
    };
    if is_mostly_ascii(u16::from_le_bytes) {
        Some(UTF_16LE)
    } else if is_mostly_ascii(u16::from_be_bytes) {
        Some(UTF_16BE)
    } else {
        None
    }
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
