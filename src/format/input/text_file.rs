//! Reads the small text files that people edit by hand, such as settings, passwords and tokens.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::WINDOWS_1252;

use super::open::open;
use crate::error::{Error, Result};

const MAX_TEXT_BYTES: u64 = 1 << 20;

/// Reads a file of up to 1 MiB, in any of the encodings that Notepad saves. Every line ending
/// becomes `\n`.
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
            let (text, ..) = WINDOWS_1252.decode(error.as_bytes());
            text.into_owned()
        });
        Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
    };
    read().map_err(|error| error.within(format_args!("cannot read {}", path.display())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_typed_file_may_end_its_lines_in_any_way() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "a\rb\r\nc\n").unwrap();
        assert_eq!(read_text(file.path()).unwrap(), "a\nb\nc\n");
    }
}
