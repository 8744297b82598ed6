//! Tells from a file's first bytes, its *head*, what kind of file it is.

use encoding_rs::Encoding;
use memchr::memmem;

pub(crate) const SQLITE_MAGIC: &[u8] = b"SQLite format 3\0";
pub(crate) const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
pub(crate) const GZIP_MAGIC: &[u8] = b"\x1F\x8B";
pub(crate) const SHAPEFILE_MAGIC: &[u8] = b"\x00\x00\x27\x0A";

/// How binary files begin, and what a message calls each.
const SIGNATURES: [(&[u8], &str); 13] = [
    (ZIP_MAGIC, "a ZIP archive"),
    (GZIP_MAGIC, "a gzip archive inside another"),
    (b"\xFD7zXZ", "an xz archive"),
    (b"BZh", "a bzip2 archive"),
    (b"\x28\xB5\x2F\xFD", "a zstd archive"),
    (b"7z\xBC\xAF", "a 7z archive"),
    (b"%PDF", "a PDF document"),
    (b"\x89PNG", "a PNG image"),
    (b"\xFF\xD8\xFF", "a JPEG image"),
    (b"\x7FELF", "a program"),
    (b"\xD0\xCF\x11\xE0", "an Office document of before 2007, or one with a password"),
    (SHAPEFILE_MAGIC, "a shapefile"),
    (SQLITE_MAGIC, "an SQLite database"),
];

pub(crate) fn contains(head: &[u8], word: &str) -> bool {
    memmem::find(head, word.as_bytes()).is_some()
}

/// Whether the file begins like one of the binary files in [`SIGNATURES`].
pub(crate) fn has_signature(head: &[u8]) -> bool {
    SIGNATURES.iter().any(|(start, _)| head.starts_with(start))
}

/// Whether the file has a known signature, or over 2% of control bytes that text never has.
pub(crate) fn is_binary(head: &[u8]) -> bool {
    const MAX_CONTROL_PERCENT: usize = 2;
    const BACKSPACE: u8 = 8;
    let control_bytes = head.iter().filter(|&&byte| byte < BACKSPACE).count();
    has_signature(head) || control_bytes * 100 > head.len() * MAX_CONTROL_PERCENT
}

/// What to call a file that cannot be imported, as in "it looks like a PDF document".
pub(crate) fn looks_like(head: &[u8]) -> &'static str {
    let text = head.trim_ascii_start();
    if let Some((_, name)) = SIGNATURES.iter().find(|(start, _)| head.starts_with(start)) {
        return name;
    }
    match text.first() {
        None => "an empty file",
        Some(b'<') if contains(text, "<kml") => "KML",
        Some(b'<') if contains(text, "<html") || contains(text, "<HTML") => "a web page",
        Some(b'<') => "XML",
        Some(b'{') => "JSON",
        _ if is_binary(text) => "binary data",
        _ if is_table(text) => "a CSV table",
        _ => "plain text",
    }
}

/// Whether `text` looks like CSV: two consecutive lines near its start have the same separator
/// equally often, and at least twice.
pub(crate) fn is_table(text: &[u8]) -> bool {
    const LINES_CHECKED: usize = 5;
    if is_binary(text) || matches!(text.trim_ascii().first(), Some(b'<' | b'{')) {
        return false;
    }
    [b',', b';', b'\t', b'|'].into_iter().any(|separator| {
        let lines = text.split(|&byte| byte == b'\n').take(LINES_CHECKED);
        let counts = Vec::from_iter(lines.map(|line| memchr::memchr_iter(separator, line).count()));
        counts.windows(2).any(|pair| pair[0] >= 2 && pair[0] == pair[1])
    })
}

/// The encoding that the file's XML declaration names. A name such as UTF-16 is ignored: the
/// declaration was just read as ASCII, so the name is wrong.
pub(crate) fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let declaration = head.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = &declaration[..memmem::find(declaration, b"?>")?];
    let after = &declaration[memmem::find(declaration, b"encoding")?..];
    let label = after.split(|byte| matches!(byte, b'"' | b'\'')).nth(1)?;
    Encoding::for_label(label).filter(|encoding| encoding.is_ascii_compatible())
}

/// Whether something like `$GPRMC,` is in `head`.
pub(crate) fn has_nmea_sentence(head: &[u8]) -> bool {
    memchr::memchr_iter(b'$', head).any(|dollar| {
        let after_dollar = head[dollar + 1..].get(.."GPRMC,".len());
        let address = after_dollar.and_then(|text| text.strip_suffix(b","));
        address.is_some_and(|address| address.iter().all(u8::is_ascii_uppercase))
    })
}

/// Checks SQLite's application id, which is `GPKG`, or `GP10` or `GP11` in older files.
pub(crate) fn is_geopackage(head: &[u8]) -> bool {
    const APPLICATION_ID_OFFSET: usize = 68;
    let application_id = head.get(APPLICATION_ID_OFFSET..).unwrap_or_default();
    head.starts_with(SQLITE_MAGIC) && application_id.starts_with(b"GP")
}
