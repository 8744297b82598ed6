//! What a file's first bytes say it is, for a message on a file that cannot be read.

use encoding_rs::Encoding;
use memchr::memmem;

pub(super) const SQLITE: &[u8] = b"SQLite format 3\0";

const SIGNATURES: [(&[u8], &str); 13] = [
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
    (SQLITE, "an SQLite database"),
];

pub(super) fn has(head: &[u8], word: &str) -> bool {
    memmem::find(head, word.as_bytes()).is_some()
}

pub(super) fn has_signature(head: &[u8]) -> bool {
    SIGNATURES.iter().any(|(start, _)| head.starts_with(start))
}

pub(super) fn is_binary(head: &[u8]) -> bool {
    has_signature(head)
        || head.iter().filter(|byte| (0..8).contains(*byte)).count() * 50 > head.len()
}

pub(super) fn looks_like(head: &[u8]) -> &'static str {
    let text = head.trim_ascii_start();
    if let Some((_, name)) = SIGNATURES.iter().find(|(start, _)| head.starts_with(start)) {
        return name;
    }
    match text.first() {
        None => "an empty file",
        Some(b'<') if has(text, "<kml") => "KML",
        Some(b'<') if has(text, "<html") || has(text, "<HTML") => "a web page",
        Some(b'<') => "XML",
        Some(b'{') => "JSON",
        _ if is_binary(text) => "binary data",
        _ if is_table(text) => "a CSV table",
        _ => "plain text",
    }
}

/// What to do with such a file, where there is more to say than which formats are read.
pub(super) fn way_out(head: &[u8]) -> Option<&'static str> {
    head.starts_with(SQLITE).then_some("`trackbox merge` reads another trackbox file")
}

/// Whether two lines in a row, near the start, have the same two or more separators.
pub(super) fn is_table(text: &[u8]) -> bool {
    let is_text = !is_binary(text) && !matches!(text.trim_ascii().first(), Some(b'<' | b'{'));
    is_text
        && [b',', b';', b'\t', b'|'].into_iter().any(|separator| {
            let lines = text.split(|&byte| byte == b'\n').take(5);
            let counts = Vec::from_iter(lines.map(|l| memchr::memchr_iter(separator, l).count()));
            counts.windows(2).any(|pair| pair[0] >= 2 && pair[0] == pair[1])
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
