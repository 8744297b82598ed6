//! Reads a Shapefile's attribute table, the `.dbf`. Every cell is text of a fixed width, and is
//! passed on as text.
//!
//! This is written by hand because a parser of typed values would refuse the file for one bad
//! number, and could not guess the encoding.

use csv::StringRecord;
use encoding_rs::{Encoding, UTF_8};

use crate::error::{Error, Result};
use crate::format::input::encoding::{legacy_encoding, parse_encoding};
use crate::format::reading::context::ReadContext;

/// The size of the file's header, and of each column's description behind it.
const BLOCK_BYTES: usize = 32;
// Where the header has its own length, with the columns' descriptions, and the length of a row.
const HEADER_LENGTH_OFFSET: usize = 8;
const ROW_LENGTH_OFFSET: usize = 10;
// A column's description begins with its name, padded with NULs, and has its width further on.
const NAME_BYTES: usize = 11;
const WIDTH_OFFSET: usize = 16;
const END_OF_COLUMNS: u8 = 0x0D;
const DELETED: u8 = b'*';

/// A `.dbf` file in memory.
pub(super) struct Dbf<'a> {
    /// Each column's name, and its width in bytes.
    columns: Vec<(String, usize)>,
    /// The bytes after the header. Each row begins with a byte that says whether it is deleted.
    rows: &'a [u8],
    row_bytes: usize,
    encoding: &'static Encoding,
}

fn damaged() -> Error {
    Error::new("its .dbf file is cut short or damaged").with_hint("copy or save it again")
}

/// UTF-8 if `rows` are in it, or else the user's encoding, or else a guess.
fn undeclared_encoding(rows: &[u8], context: &mut ReadContext) -> &'static Encoding {
    let Some(guess) = legacy_encoding(rows) else { return UTF_8 };
    if let Some(chosen) = context.options.encoding {
        return chosen;
    }
    context.note_guessed_encoding(guess);
    guess
}

impl<'a> Dbf<'a> {
    /// `code_page` is what the `.cpg` file says.
    pub fn new(
        bytes: &'a [u8],
        code_page: Option<String>,
        context: &mut ReadContext,
    ) -> Result<Self> {
        let header: &[u8; BLOCK_BYTES] = bytes.first_chunk().ok_or_else(damaged)?;
        let u16_at = |at: usize| usize::from(u16::from_le_bytes([header[at], header[at + 1]]));
        let header_bytes = u16_at(HEADER_LENGTH_OFFSET);
        let row_bytes = u16_at(ROW_LENGTH_OFFSET);
        let (blocks, rows) = bytes.split_at_checked(header_bytes).ok_or_else(damaged)?;
        let declared = code_page.and_then(|label| parse_encoding(&label).ok());
        let encoding = declared.unwrap_or_else(|| undeclared_encoding(rows, context));
        let (blocks, _) = blocks.as_chunks::<BLOCK_BYTES>();
        let mut columns = Vec::new();
        // The first block is the file's header.
        for block in blocks.iter().skip(1).take_while(|block| block[0] != END_OF_COLUMNS) {
            let name = block[..NAME_BYTES].split(|&byte| byte == 0).next().unwrap_or_default();
            let (name, _) = encoding.decode_without_bom_handling(name);
            columns.push((name.into_owned(), usize::from(block[WIDTH_OFFSET])));
        }
        Ok(Self { columns, rows, row_bytes, encoding })
    }

    pub fn headers(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|(name, _)| name.as_str())
    }

    /// `None` for a row that is marked as deleted.
    pub fn row(&self, index: usize) -> Result<Option<StringRecord>> {
        let row = self.rows.get(index.saturating_mul(self.row_bytes)..);
        let row = row.and_then(|rest| rest.get(..self.row_bytes)?.split_first());
        let (&deletion_flag, mut rest) = row.ok_or_else(damaged)?;
        let mut cells = StringRecord::new();
        for (_, width) in &self.columns {
            let (cell, after) = rest.split_at_checked(*width).ok_or_else(damaged)?;
            rest = after;
            let (text, _) = self.encoding.decode_without_bom_handling(cell);
            // A number that is not set is written as stars, and a date as zeros.
            let is_unset = cell.iter().all(|&byte| byte == b'*') || cell == b"00000000";
            cells.push_field(if is_unset { "" } else { text.trim_matches([' ', '\0']) });
        }
        Ok((deletion_flag != DELETED).then_some(cells))
    }
}
