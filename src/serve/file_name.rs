//! The name under which a browser saves a download.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

/// Each part of a file's name is cut to this length.
const MAX_PART_CHARS: usize = 60;
const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-');

/// A `Content-Disposition` that names the file after `parts`, joined by hyphens. Only their letters
/// and digits are kept, so a vehicle's name cannot break out of the header or form a path.
pub(super) fn content_disposition(parts: &[String], extension: &str) -> String {
    let stem = |is_kept: fn(char) -> bool| {
        let sanitised = parts.iter().map(|part| {
            let letters = part.chars().take(MAX_PART_CHARS);
            String::from_iter(letters.map(|letter| if is_kept(letter) { letter } else { '-' }))
        });
        Vec::from_iter(sanitised).join("-")
    };
    // `filename` must be ASCII. Clients that know RFC 6266 prefer `filename*`, which is UTF-8.
    let ascii_stem = stem(|letter| letter.is_ascii_alphanumeric());
    let unicode_stem = stem(char::is_alphanumeric);
    let encoded_stem = utf8_percent_encode(&unicode_stem, ENCODED);
    format!(
        "attachment; filename=\"{ascii_stem}.{extension}\"; \
         filename*=UTF-8''{encoded_stem}.{extension}"
    )
}
