//! Reads CSV as GPS loggers and spreadsheets save it. This finds the separator and the header, and
//! [`RowReader`] makes sense of the cells. A *role* is what a column holds, such as latitude or
//! time.

use std::io::{Read, Take};

use csv::{ReaderBuilder, StringRecord};

use crate::error::{Error, Result, quoted};
use crate::format::formats::interface::FileReader;
use crate::format::input::encoding::legacy_encoding;
use crate::format::input::open::OpenedFile;
use crate::format::input::sniff;
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::reading::options::ReadOptions;
use crate::format::table::{RowReader, TableRow, header_score};
use crate::format::value::numbers::number;

pub(crate) const READER: FileReader = FileReader {
    name: "CSV",
    recognises: |head, options| find_header(head, options).is_some(),
    read,
};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// The header is looked for in so many rows, since a title or comments may come before it.
const MAX_TITLE_ROWS: usize = 50;
const MAX_ROW_BYTES: u64 = 16 << 20;
/// The [`header_score`] of a row that names a latitude and a longitude. A row with less may be a
/// title.
const SURE_HEADER_SCORE: usize = 3;
/// A line within a cell needs at least so many separated parts to be taken for a swallowed row.
const MIN_CELLS_OF_ROW: usize = 3;
/// A message names at most so many columns.
const MAX_LISTED_COLUMNS: usize = 30;

/// Where a file's header is, and which separator it has.
#[derive(Clone, Copy)]
struct HeaderPlace {
    separator: u8,
    /// How many rows come before the header.
    index: usize,
    /// Whether that row is data and no header, in a file whose columns the user has given by
    /// number.
    is_data: bool,
}

fn rows<R: Read>(input: R, separator: u8) -> csv::Reader<R> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).buffer_capacity(1 << 16);
    builder.from_reader(input)
}

fn first_rows(head: &[u8], separator: u8, options: &ReadOptions) -> Vec<StringRecord> {
    let encoding = legacy_encoding(head).map(|guess| options.encoding.unwrap_or(guess));
    let (text, _) = encoding.unwrap_or(encoding_rs::UTF_8).decode_without_bom_handling(head);
    rows(text.as_bytes(), separator).into_records().take(MAX_TITLE_ROWS).flatten().collect()
}

fn filled_cells(row: &StringRecord) -> usize {
    row.iter().filter(|cell| !cell.trim().is_empty()).count()
}

/// Tries each separator on the first rows, and picks the row that names the most roles.
fn find_header(head: &[u8], options: &ReadOptions) -> Option<HeaderPlace> {
    // Some loggers wrap NMEA sentences in CSV. The sentences hold more, so they go to the NMEA
    // reader.
    if sniff::is_binary(head)
        || sniff::has_nmea_sentence(head)
        || head.trim_ascii().starts_with(b"{")
    {
        return None;
    }
    let mut best = None;
    for separator in SEPARATORS {
        let rows = first_rows(head, separator, options);
        for (index, row) in rows.iter().enumerate() {
            let Some(roles) = header_score(row, options) else { continue };
            let next = rows[index + 1..].iter().find(|next| filled_cells(next) > 0);
            // A comment or a title may name a few roles too. Such a row counts as the header only
            // if the next row has as many cells, and a digit.
            let may_be_title = row.as_slice().starts_with('#') || roles < SURE_HEADER_SCORE;
            let fits = |next: &StringRecord| {
                next.len() == row.len() && next.as_slice().contains(|c: char| c.is_ascii_digit())
            };
            // Two numbers are taken for a latitude and a longitude.
            let is_data = row.iter().filter_map(number).count() >= 2;
            // Of rows that name equally many roles, one that the separator really splits wins.
            let is_split = row.len() > 1;
            let score = (roles, is_split);
            if (!may_be_title || next.is_some_and(fits))
                && best.is_none_or(|(best_score, _)| score > best_score)
            {
                best = Some((score, HeaderPlace { separator, index, is_data }));
            }
        }
    }
    best.map(|(_, place)| place)
}

/// The error for a file that is a table, but has no header that names a position.
pub(crate) fn explain_table(head: &[u8], options: &ReadOptions) -> Option<Error> {
    let rows = SEPARATORS.into_iter().flat_map(|separator| first_rows(head, separator, options));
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
        Ok(has_row)
    }
}

fn read(file: OpenedFile, context: &mut ReadContext) -> Result<()> {
    let Some(place) = find_header(&file.head, context.options) else { return Ok(()) };
    let line_ending = LineEnding::of(&file.head);
    context.read_as_utf8(file.reader, |input, context| {
        // `read_next` raises the limit of 0 before it reads.
        let mut rows = NumberedRows { rows: rows(input.take(0), place.separator), line_ending };
        let mut row = TableRow::default();
        for _ in 0..=place.index {
            rows.read_next(&mut row)?;
        }
        let header = if place.is_data {
            (1..=row.cells.len()).map(|number| number.to_string()).collect()
        } else {
            row.cells.clone()
        };
        let mut table = RowReader::of_text(&header);
        let mut read_rows = || {
            if place.is_data {
                push_row(&row, &header, place.separator, &mut table, context)?;
            }
            while rows.read_next(&mut row)? {
                push_row(&row, &header, place.separator, &mut table, context)?;
            }
            Ok(())
        };
        read_rows().and(table.finish(context))
    })
}

/// Gives `row` to `table`, unless it is empty, a repeat of the header, or broken.
fn push_row(
    row: &TableRow,
    header: &StringRecord,
    separator: u8,
    table: &mut RowReader,
    context: &mut ReadContext,
) -> Result<()> {
    let cells = &row.cells;
    let text = cells.as_slice();
    // Files that were joined have their header again, perhaps after a byte order mark.
    if text.trim().is_empty() || text.trim_start_matches('\u{FEFF}') == header.as_slice() {
        return Ok(());
    }
    // An unclosed quote takes the rows after it into one cell, up to the next quote.
    let is_whole_row = |line: &&str| {
        line.split(char::from(separator)).count() >= header.len().max(MIN_CELLS_OF_ROW)
    };
    let merged_rows =
        if text.contains('\n') { text.lines().skip(1).filter(is_whole_row).count() } else { 0 };
    if merged_rows > 1 || (merged_rows == 1 && cells.len() != header.len()) {
        let first_line = row.line.saturating_sub(text.lines().count() as u64 - 1);
        for _ in 0..=merged_rows {
            context.diagnostics.skip(Omission::BadRow, first_line);
        }
    } else if cells.len() > header.len()
        && cells.iter().skip(header.len()).any(|cell| !cell.trim().is_empty())
    {
        // With a decimal comma that is also the separator, every later cell is in the wrong column.
        context.diagnostics.skip(Omission::BadRow, row.line);
    } else {
        table.push(row, context)?;
    }
    Ok(())
}
