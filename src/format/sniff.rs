//! What a file's first bytes say it is.

use encoding_rs::Encoding;
use memchr::memmem;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Gpx,
    GeoJson,
    Sqlite,
    /// With what it looks like. Sentences can hide in almost anything, so it may yet be a log.
    Other(&'static str),
}

const SIGNATURES: [(&[u8], &str); 12] = [
    (b"PK\x03\x04", "a ZIP archive"),
    (b"\x1F\x8B", "a gzip archive inside another"),
    (b"\xFD7zXZ", "an xz archive"),
    (b"BZh", "a bzip2 archive"),
    (b"\x28\xB5\x2F\xFD", "a zstd archive"),
    (b"7z\xBC\xAF", "a 7z archive"),
    (b"%PDF", "a PDF document"),
    (b"\x89PNG", "a PNG image"),
    (b"\xFF\xD8\xFF", "a JPEG image"),
    (b"\x7FELF", "a program"),
    (b"\xD0\xCF\x11\xE0", "an Office document"),
    (b"\x00\x00\x27\x0A", "a shapefile"),
];

impl Content {
    pub(super) fn of(head: &[u8]) -> Self {
        let text = head.trim_ascii_start();
        let has = |word: &str| memmem::find(text, word.as_bytes()).is_some();
        let geojson_words = ["\"FeatureCollection\"", "\"Feature\"", "\"coordinates\""];
        if head.starts_with(b"SQLite format 3\0") {
            return Self::Sqlite;
        }
        if let Some((_, name)) = SIGNATURES.iter().find(|(start, _)| head.starts_with(start)) {
            return Self::Other(name);
        }
        Self::Other(match text.first() {
            None => "an empty file",
            Some(b'<') if has("<gpx") || has(":gpx ") => return Self::Gpx,
            Some(b'{' | 0x1E) if geojson_words.into_iter().any(has) => return Self::GeoJson,
            Some(b'<') if has("<kml") => "KML",
            Some(b'<') if has("<html") || has("<HTML") => "a web page",
            Some(b'<') => "XML",
            Some(b'{') => "JSON",
            _ if text.iter().any(|byte| (0..8).contains(byte)) => "binary data",
            _ if is_table(text) => "a CSV table",
            _ => "plain text",
        })
    }

    pub fn looks_like(self) -> &'static str {
        match self {
            Self::Gpx => "GPX",
            Self::GeoJson => "GeoJSON",
            Self::Sqlite => "an SQLite database",
            Self::Other(name) => name,
        }
    }
}

fn is_table(text: &[u8]) -> bool {
    [b',', b';', b'\t'].into_iter().any(|separator| {
        let mut counts = text
            .split(|&byte| byte == b'\n')
            .map(|line| memchr::memchr_iter(separator, line).count());
        counts.next().is_some_and(|first| first >= 2 && counts.next() == Some(first))
    })
}

/// The encoding that an XML declaration names, if a file in it could begin as this one does.
pub(super) fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let declaration = head.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = &declaration[..memmem::find(declaration, b"?>")?];
    let after = &declaration[memmem::find(declaration, b"encoding")?..];
    let label = after.split(|byte| matches!(byte, b'"' | b'\'')).nth(1)?;
    Encoding::for_label(label).filter(|encoding| encoding.is_ascii_compatible())
}
