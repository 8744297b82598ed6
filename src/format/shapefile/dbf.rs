//! A Shapefile's table. Every cell is text at a fixed place, and is passed on as that: a parser
//! of typed values would refuse the file for one bad number, and could not guess the encoding.

use csv::StringRecord;
use encoding_rs::{Encoding, UTF_8};

use crate::error::{Error, Result};
use crate::format::intake::Intake;
use crate::format::options::parse_encoding;
use crate::format::text::{legacy_encoding, note_guess};

/// The size of the file's header, and of each column's description behind it.
const BLOCK_BYTES: usize = 32;
const END_OF_COLUMNS: u8 = 0x0D;
const DELETED: u8 = b'*';

pub(super) struct Dbf<'a> {
    /// Each with its width.
    columns: Vec<(String, usize)>,
    rows: &'a [u8],
    row_bytes: usize,
    encoding: &'static Encoding,
}

fn damaged() -> Error {
    Error::new("its .dbf file is cut short or damaged").with_hint("copy or save it again")
}

impl<'a> Dbf<'a> {
    /// `code_page` is what the `.cpg` file says.
    pub fn new(bytes: &'a [u8], code_page: Option<String>, intake: &mut Intake) -> Result<Self> {
        let header: &[u8; BLOCK_BYTES] = bytes.first_chunk().ok_or_else(damaged)?;
        let size = |at: usize| usize::from(u16::from_le_bytes([header[at], header[at + 1]]));
        let (blocks, rows) = bytes.split_at_checked(size(8)).ok_or_else(damaged)?;
        let declared = code_page.and_then(|label| parse_encoding(&label).ok());
        let encoding = declared.or_else(|| {
            let guess = legacy_encoding(rows)?;
            intake.options.encoding.or_else(|| {
                note_guess(guess, intake);
                Some(guess)
            })
        });
        let encoding = encoding.unwrap_or(UTF_8);
        let blocks = blocks.as_chunks::<BLOCK_BYTES>().0.iter().skip(1);
        let columns = blocks.take_while(|block| block[0] != END_OF_COLUMNS).map(|block| {
            let name = block[..11].split(|&byte| byte == 0).next().unwrap_or_default();
            (encoding.decode_without_bom_handling(name).0.into_owned(), usize::from(block[16]))
        });
        Ok(Self { columns: columns.collect(), rows, row_bytes: size(10), encoding })
    }

    pub fn headers(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|(name, _)| name.as_str())
    }

    /// `None` for a row that is marked as deleted.
    pub fn row(&self, index: usize) -> Result<Option<StringRecord>> {
        let row = self.rows.get(index.saturating_mul(self.row_bytes)..);
        let row = row.and_then(|rest| rest.get(..self.row_bytes)?.split_first());
        let (&mark, mut rest) = row.ok_or_else(damaged)?;
        let mut cells = StringRecord::new();
        for (_, width) in &self.columns {
            let cell;
            (cell, rest) = rest.split_at_checked(*width).ok_or_else(damaged)?;
            let text = self.encoding.decode_without_bom_handling(cell).0;
            // A number that is not set is written as stars, and a date as zeros.
            let is_unset = cell.iter().all(|&byte| byte == b'*') || cell == b"00000000";
            cells.push_field(if is_unset { "" } else { text.trim_matches([' ', '\0']) });
        }
        Ok((mark != DELETED).then_some(cells))
    }
}
