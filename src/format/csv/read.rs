//! CSV as trackers and spreadsheets save it. This finds the separator and the header; `table`
//! makes sense of the cells.

use std::io::Read;

use csv::{ReaderBuilder, StringRecord};

use crate::error::{Error, Result, quoted};
use crate::format::intake::Intake;
use crate::format::numbers::number;
use crate::format::open::Opened;
use crate::format::options::ReadOptions;
use crate::format::readers::FileReader;
use crate::format::remarks::Omission;
use crate::format::table::{RowReader, TableRow, known_headers};
use crate::format::{nmea, sniff, text};

pub(in crate::format) const READER: FileReader = FileReader {
    name: "CSV",
    recognises: |head, options| find_header(head, options).is_some(),
    read,
};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// The header is among this many first rows.
const MAX_TITLE_ROWS: usize = 50;
const MAX_ROW_BYTES: u64 = 16 << 20;

#[derive(Clone, Copy)]
struct HeaderPlace {
    separator: u8,
    /// Counts the rows before it.
    index: usize,
    /// Whether that row is already data, in a file whose columns the user has given by number.
    is_data: bool,
}

fn rows<R: Read>(input: R, separator: u8) -> csv::Reader<R> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).buffer_capacity(1 << 16);
    builder.from_reader(input)
}

fn first_rows(head: &[u8], separator: u8, options: &ReadOptions) -> Vec<StringRecord> {
    let encoding = text::legacy_encoding(head).map(|guess| options.encoding.unwrap_or(guess));
    let (text, _) = encoding.unwrap_or(encoding_rs::UTF_8).decode_without_bom_handling(head);
    rows(text.as_bytes(), separator).into_records().take(MAX_TITLE_ROWS).flatten().collect()
}

fn filled_cells(row: &StringRecord) -> usize {
    row.iter().filter(|cell| !cell.trim().is_empty()).count()
}

fn find_header(head: &[u8], options: &ReadOptions) -> Option<HeaderPlace> {
    // Loggers wrap sentences in CSV, and the sentences say more.
    if sniff::is_binary(head) || nmea::has_sentence(head) || head.trim_ascii().starts_with(b"{") {
        return None;
    }
    let mut best = None;
    for separator in SEPARATORS {
        let rows = first_rows(head, separator, options);
        for (index, row) in rows.iter().enumerate() {
            let Some(known) = known_headers(row, options) else { continue };
            let next = rows[index + 1..].iter().find(|next| filled_cells(next) > 0);
            // A comment or a title may name columns too, but the next row is not made to fit it.
            let is_doubtful = row.as_slice().starts_with('#') || known < 3;
            let fits = |next: &StringRecord| {
                next.len() == row.len() && next.as_slice().contains(|c: char| c.is_ascii_digit())
            };
            let is_data = row.iter().filter_map(number).count() >= 2;
            let score = (known, row.len().min(2));
            if (!is_doubtful || next.is_some_and(fits)) && best.is_none_or(|(most, _)| score > most)
            {
                best = Some((score, HeaderPlace { separator, index, is_data }));
            }
        }
    }
    best.map(|(_, place)| place)
}

/// The error for a file that is a table, but has no header that names a position.
pub(in crate::format) fn explain_table(head: &[u8], options: &ReadOptions) -> Option<Error> {
    let rows = SEPARATORS.into_iter().flat_map(|separator| first_rows(head, separator, options));
    let widest = rows.min_by_key(|row| std::cmp::Reverse(row.len().min(filled_cells(row) + 1)));
    let cells = widest.filter(|_| sniff::is_table(head))?;
    let cells = Vec::from_iter(cells.iter().take(30).map(quoted)).join(", ");
    let message = format!(
        "it looks like a CSV table, but no column is known to hold the position; it has {cells}"
    );
    Some(Error::new(message).with_hint(
        "import it with --column lat=HEADER --column lon=HEADER; a column's number will do too",
    ))
}

fn read(file: Opened, intake: &mut Intake) -> Result<()> {
    let Some(place) = find_header(&file.head, intake.options) else { return Ok(()) };
    let has_returns = file.head.contains(&b'\r');
    let counts_rows = has_returns && !file.head.contains(&b'\n');
    text::as_utf8(file.reader, intake, |input, intake| {
        let mut rows = rows(input.take(0), place.separator);
        let mut next = |row: &mut TableRow| -> Result<bool> {
            rows.get_mut().set_limit(MAX_ROW_BYTES);
            let is_there =
                rows.read_record(&mut row.cells).map_err(|cause| match cause.into_kind() {
                    csv::ErrorKind::Io(cause) => Error::from(cause),
                    other => Error::new(format!("{other:?}")),
                })?;
            // The reader has passed a row's line feed, unless a carriage return came first.
            let line = rows.position().line() - u64::from(!has_returns);
            row.line = if counts_rows { row.line + 1 } else { line.max(row.line + 1) };
            if rows.get_ref().limit() == 0 {
                return Err(Error::new(format!("line {}: a row is longer than 16 MiB", row.line))
                    .with_hint("look for a quote that is never closed"));
            }
            Ok(is_there)
        };
        let mut row = TableRow::default();
        for _ in 0..=place.index {
            next(&mut row)?;
        }
        let header = match place.is_data {
            true => (1..=row.cells.len()).map(|number| number.to_string()).collect(),
            false => row.cells.clone(),
        };
        let mut table = RowReader::of_text(&header);
        let mut read_rows = || {
            let mut is_pending = place.is_data;
            while std::mem::take(&mut is_pending) || next(&mut row)? {
                take(&row, &header, place.separator, &mut table, intake)?;
            }
            Ok(())
        };
        read_rows().and(table.finish(intake))
    })
}

fn take(
    row: &TableRow,
    header: &StringRecord,
    separator: u8,
    table: &mut RowReader,
    intake: &mut Intake,
) -> Result<()> {
    let (cells, text) = (&row.cells, row.cells.as_slice());
    // Files that were joined have their header again.
    if text.trim().is_empty() || text.trim_start_matches('\u{FEFF}') == header.as_slice() {
        return Ok(());
    }
    // An unclosed quote takes the rows after it into one cell, up to the next quote.
    let is_whole_row =
        |line: &&str| line.split(char::from(separator)).count() >= header.len().max(3);
    let swallowed =
        if text.contains('\n') { text.lines().skip(1).filter(is_whole_row).count() } else { 0 };
    if swallowed > 1 || swallowed == 1 && cells.len() != header.len() {
        let first_line = row.line.saturating_sub(text.lines().count() as u64 - 1);
        (0..=swallowed).for_each(|_| intake.remarks.skip(Omission::BadRow, first_line));
    } else if cells.len() > header.len()
        && cells.iter().skip(header.len()).any(|cell| !cell.trim().is_empty())
    {
        // With a decimal comma that is also the separator, every later cell is in the wrong column.
        intake.remarks.skip(Omission::BadRow, row.line);
    } else {
        table.push(row, intake)?;
    }
    Ok(())
}
