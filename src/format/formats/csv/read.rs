//! Reads CSV as GPS loggers and spreadsheets save it. This splits the text into cells, and
//! [`Sheet`] makes sense of them.

use std::io::{Read, Take};

use csv::{ReaderBuilder, StringRecord};

use crate::error::{Error, Result, quoted};
use crate::format::formats::interface::FileReader;
use crate::format::input::encoding::legacy_encoding;
use crate::format::input::open::OpenedFile;
use crate::format::input::sniff;
use crate::format::input::stream::ReadWith;
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::reading::options::ReadOptions;
use crate::format::table::{
    self, HeaderPlace, MAX_TITLE_ROWS, Quoting, Sheet, TableRow, filled_cells, has_position,
};

pub(crate) const READER: FileReader = FileReader {
    name: "CSV",
    recognises: |head, options| find_header(head, options).is_some(),
    read,
};

/// What stands between two cells.
#[derive(Clone, Copy, PartialEq)]
enum Separator {
    Byte(u8),
    /// Two blanks or more, as between aligned columns. A cell may hold single blanks.
    Gap,
    /// One blank or more.
    Blanks,
}

const BYTE_SEPARATORS: [Separator; 4] =
    [Separator::Byte(b','), Separator::Byte(b';'), Separator::Byte(b'\t'), Separator::Byte(b'|')];
const MAX_ROW_BYTES: u64 = 16 << 20;
/// A line within a cell needs at least so many separated parts to be taken for a swallowed row.
const MIN_CELLS_OF_ROW: usize = 3;
/// A message names at most so many columns.
const MAX_LISTED_COLUMNS: usize = 30;

impl Separator {
    fn byte(self) -> u8 {
        match self {
            Self::Byte(byte) => byte,
            Self::Gap | Self::Blanks => b' ',
        }
    }

    /// Makes the cells of a row that has been split at every [`Self::byte`].
    fn regroup(self, row: &mut StringRecord) {
        if let Self::Byte(_) = self {
            return;
        }
        let mut cells = Vec::<String>::new();
        let mut is_after_gap = true;
        for piece in row.iter() {
            // A unit in brackets belongs to the header before it.
            let continues_cell =
                !is_after_gap && self == Self::Gap || piece.starts_with(['(', '[']);
            let is_comment_mark = piece == "#" && cells.is_empty();
            match cells.last_mut() {
                _ if piece.is_empty() || is_comment_mark => {}
                Some(cell) if continues_cell => cell.extend([" ", piece]),
                _ => cells.push(piece.to_owned()),
            }
            is_after_gap = piece.is_empty();
        }
        *row = StringRecord::from(cells);
    }
}

fn rows<R: Read>(input: R, separator: Separator) -> csv::Reader<R> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator.byte()).has_headers(false).flexible(true).buffer_capacity(1 << 16);
    builder.from_reader(input)
}

/// Removes the NULs with which some loggers pad their cells, and returns how many bytes are left.
fn remove_padding(bytes: &mut [u8]) -> usize {
    let Some(first_nul) = memchr::memchr(0, bytes) else { return bytes.len() };
    let mut length = first_nul;
    for index in first_nul..bytes.len() {
        if bytes[index] != 0 {
            bytes[length] = bytes[index];
            length += 1;
        }
    }
    length
}

/// The first rows of `head`, which has no padding.
fn first_rows(head: &[u8], separator: Separator, options: &ReadOptions) -> Vec<StringRecord> {
    let encoding = legacy_encoding(head).map(|guess| options.encoding.unwrap_or(guess));
    let (text, _) = encoding.unwrap_or(encoding_rs::UTF_8).decode_without_bom_handling(head);
    // A log may have no position on its first rows.
    let records = rows(text.as_bytes(), separator).into_records().take(2 * MAX_TITLE_ROWS);
    let mut rows = Vec::from_iter(records.flatten());
    rows.iter_mut().for_each(|row| separator.regroup(row));
    rows
}

/// Tries each separator on the first rows, and picks the one with the best header.
fn find_header(head: &[u8], options: &ReadOptions) -> Option<(Separator, HeaderPlace)> {
    if sniff::has_signature(head) {
        return None;
    }
    let mut head = head.to_vec();
    let length = remove_padding(&mut head);
    let head = &head[..length];
    // Some loggers wrap NMEA sentences in CSV. The sentences hold more, so they go to the NMEA
    // reader.
    if sniff::is_binary(head)
        || sniff::has_nmea_sentence(head)
        || matches!(head.trim_ascii().first(), Some(b'{' | b'<'))
    {
        return None;
    }
    let place_with = |separator| {
        let rows = first_rows(head, separator, options);
        let place = table::find_header(&rows, options)?;
        // Any sentence has blanks, so they are separators only if they bring out a position.
        let fits = |row: &StringRecord| match separator {
            Separator::Byte(_) => true,
            Separator::Gap => row.len() == place.width && row.len() > 1 && has_position(row),
            Separator::Blanks => row.len() >= place.width && has_position(row),
        };
        rows[place.index..].iter().any(fits).then_some((separator, place))
    };
    // The header that names the most roles wins, then one that the separator really splits, and
    // then the first separator. Where no role is named, a header beats none, and then the most
    // cells win.
    let merit = |(_, place): &(Separator, HeaderPlace)| {
        let width = if place.name_score > 0 { place.width.min(2) } else { place.width };
        (place.name_score, !place.is_data, width)
    };
    let by_byte = BYTE_SEPARATORS.into_iter().rev().filter_map(place_with).max_by_key(merit);
    if by_byte.is_some_and(|(_, place)| place.name_score > 0 || !place.is_data && place.width > 1) {
        return by_byte;
    }
    // Gaps are surer than single blanks, unless only the rows have them and the header does not.
    let by_blanks = match [Separator::Gap, Separator::Blanks].map(place_with) {
        [Some((_, gap)), blanks @ Some((_, other))] if gap.is_data && !other.is_data => blanks,
        [gap, blanks] => gap.or(blanks),
    };
    // With an address among blank-separated cells, a comma splits the rows too.
    let is_better = |(_, place): &(Separator, HeaderPlace)| {
        by_byte.is_none_or(|(_, other)| place.name_score > 0 || other.width == 1 && place.width > 1)
    };
    by_blanks.filter(is_better).or(by_byte)
}

/// The error for a file that is a table, but has no header that names a position.
pub(crate) fn explain_table(head: &[u8], options: &ReadOptions) -> Option<Error> {
    let rows =
        BYTE_SEPARATORS.into_iter().flat_map(|separator| first_rows(head, separator, options));
    // The first of the widest rows. Empty cells count as one at most, since a spreadsheet pads a
    // title with them.
    let widest = rows.min_by_key(|row| std::cmp::Reverse(row.len().min(filled_cells(row) + 1)));
    let cells = widest.filter(|_| sniff::is_table(head))?;
    let cells = Vec::from_iter(cells.iter().take(MAX_LISTED_COLUMNS).map(quoted)).join(", ");
    let message = format!(
        "it looks like a CSV table, but no column is known to hold the position; it has {cells}"
    );
    Some(Error::new(message).with_hint(
        "import it with --column lat=HEADER --column lon=HEADER; a column's number will do too",
    ))
}

/// Reads a file's rows one by one, and works out their line numbers.
struct NumberedRows<R> {
    rows: csv::Reader<Take<R>>,
    line_ending: LineEnding,
    separator: Separator,
}

#[derive(Clone, Copy)]
enum LineEnding {
    Lf,
    CrLf,
    Cr,
}

impl LineEnding {
    fn of(head: &[u8]) -> Self {
        match (head.contains(&b'\r'), head.contains(&b'\n')) {
            (false, _) => Self::Lf,
            (true, true) => Self::CrLf,
            (true, false) => Self::Cr,
        }
    }
}

fn csv_error(cause: csv::Error) -> Error {
    if !cause.is_io_error() {
        return Error::wrap(cause);
    }
    match cause.into_kind() {
        csv::ErrorKind::Io(cause) => Error::from(cause),
        // `is_io_error` has ruled this out.
        other => Error::new(format!("{other:?}")),
    }
}

impl<R: Read> NumberedRows<R> {
    /// Replaces `row` with the next one. Returns `false` at the end of the file.
    fn read_next(&mut self, row: &mut TableRow) -> Result<bool> {
        // The limit is renewed for each row, so that no row can fill the memory.
        self.rows.get_mut().set_limit(MAX_ROW_BYTES);
        let has_row = self.rows.read_record(&mut row.cells).map_err(csv_error)?;
        // The csv crate counts line feeds, and stops at the first byte that ends a row. So it has
        // counted this row's LF, but not yet that of a CR LF.
        let counted = self.rows.position().line();
        row.line = match self.line_ending {
            LineEnding::Lf => (counted - 1).max(row.line + 1),
            LineEnding::CrLf => counted.max(row.line + 1),
            LineEnding::Cr => row.line + 1,
        };
        if self.rows.get_ref().limit() == 0 {
            return Err(Error::new(format!("line {}: a row is longer than 16 MiB", row.line))
                .with_hint("look for a quote that is never closed"));
        }
        self.separator.regroup(&mut row.cells);
        Ok(has_row)
    }
}

fn read(file: OpenedFile, context: &mut ReadContext) -> Result<()> {
    let Some((separator, place)) = find_header(&file.head, context.options) else { return Ok(()) };
    let line_ending = LineEnding::of(&file.head);
    context.read_as_utf8(file.reader, |input, context| {
        let unpadded = ReadWith(|buffer: &mut [u8]| {
            loop {
                let length = input.read(buffer)?;
                // A read of nothing but padding must not pass for the file's end.
                let kept = remove_padding(&mut buffer[..length]);
                if kept > 0 || length == 0 {
                    return Ok(kept);
                }
            }
        });
        // `read_next` raises the limit of 0 before it reads.
        let mut rows =
            NumberedRows { rows: rows(unpadded.take(0), separator), line_ending, separator };
        let separator = char::from(separator.byte());
        let serial_extra_days = 0.0;
        let mut sheet = Sheet::new(Quoting::MayBeMissing(separator), serial_extra_days);
        sheet.begin(place, None);
        let mut row = TableRow::default();
        let mut read_rows = || {
            for index in 0.. {
                if !rows.read_next(&mut row)? {
                    break;
                }
                if index <= place.index
                    || !skip_swallowed_rows(&row, place.width, separator, context)
                {
                    sheet.push(&mut row, context)?;
                }
            }
            Ok(())
        };
        read_rows().and(sheet.finish(context))
    })
}

/// An unclosed quote takes the rows after it into one cell, up to the next quote. If `row` has such
/// a cell, counts all those rows as broken, and returns `true`. `width` is that of the header.
fn skip_swallowed_rows(
    row: &TableRow,
    width: usize,
    separator: char,
    context: &mut ReadContext,
) -> bool {
    let text = row.cells.as_slice();
    let is_whole_row = |line: &&str| line.split(separator).count() >= width.max(MIN_CELLS_OF_ROW);
    let swallowed =
        if text.contains('\n') { text.lines().skip(1).filter(is_whole_row).count() } else { 0 };
    // One such line in a row of the right width is taken for a quoted text of two lines.
    if swallowed == 0 || swallowed == 1 && row.cells.len() == width {
        return false;
    }
    let first_line = row.line.saturating_sub(text.lines().count() as u64 - 1);
    for _ in 0..=swallowed {
        context.diagnostics.skip(Omission::BadRow, first_line);
    }
    true
}
