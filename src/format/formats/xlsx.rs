//! Reads Excel's .xlsx workbooks, a row at a time. Every sheet that has positions is read.

use std::fs::File;
use std::io::BufReader;

use calamine::{DataRef, Reader, SheetType, Xlsx, XlsxCellReader, XlsxError};
use csv::StringRecord;

use super::interface::FileReader;
use crate::error::{Error, Result, quoted};
use crate::format::input::open::OpenedFile;
use crate::format::input::sniff::ZIP_MAGIC;
use crate::format::reading::context::ReadContext;
use crate::format::table::{MAX_COLUMNS, MAX_TITLE_ROWS, Quoting, Sheet, TableRow, find_header};
use crate::format::value::written_time::{days_to_ms, serial_instant};
use crate::model::Timestamp;

/// Every other zip has been unpacked before it gets to a reader.
pub(crate) const READER: FileReader =
    FileReader { name: "XLSX", recognises: |head, _| head.starts_with(ZIP_MAGIC), read };

/// From 30 December 1899, where most workbooks begin to count their days, to 1 January 1904, where
/// those from old Macs do.
const DAYS_FROM_1900_TO_1904: f64 = 1462.0;
/// The *serial date* (a spreadsheet's count of days) of 31 December 9999.
const LAST_SERIAL_DATE: f64 = 2_958_465.0;

/// Any number of cells may refer to one long text, so a small file could fill the memory.
const MAX_ROW_BYTES: usize = 1 << 20;

fn damaged(cause: XlsxError) -> Error {
    Error::new(format!("the workbook is damaged ({cause})"))
        .with_hint("save it again, or as CSV")
        .with_cause(cause)
}

fn read(file: OpenedFile, context: &mut ReadContext) -> Result<()> {
    let on_disk = file.on_disk()?;
    let mut workbook = Xlsx::new(BufReader::new(File::open(on_disk.path())?)).map_err(damaged)?;
    let extra_days = if workbook.has_1904_epoch() { DAYS_FROM_1900_TO_1904 } else { 0.0 };
    let worksheets =
        workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let names = Vec::from_iter(worksheets.map(|sheet| sheet.name.clone()));
    let mut sheet = Sheet::new(Quoting::Exact, extra_days);
    let mut left_out = Vec::new();
    let mut read_sheets = || {
        for name in &names {
            let cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
            let rows = Rows { cells, extra_days, next_cell: None, has_ended: false };
            // With one sheet, its name tells no vehicles apart.
            let label = (names.len() > 1).then_some(name.as_str());
            let has_table = read_sheet(rows, label, &mut sheet, context);
            if !has_table.map_err(|error| error.within(format_args!("sheet {}", quoted(name))))? {
                left_out.push(quoted(name));
            }
        }
        Ok(())
    };
    read_sheets().and(sheet.finish(context))?;
    if left_out.len() == names.len() {
        context.diagnostics.is_unknown_format = true;
        return Err(Error::new(
            "it is a workbook, but no column of any sheet is known to hold the position",
        )
        .with_hint("import it with --column lat=HEADER --column lon=HEADER"));
    }
    if !left_out.is_empty() {
        context.diagnostics.note(format!("sheets: no positions in {}", left_out.join(", ")));
    }
    Ok(())
}

/// Gives a worksheet's rows to `sheet`. Returns `false` if it has no table of positions.
fn read_sheet(
    mut rows: Rows,
    name: Option<&str>,
    sheet: &mut Sheet,
    context: &mut ReadContext,
) -> Result<bool> {
    // A log may have no position on its first rows.
    let mut first_rows = rows.by_ref().take(2 * MAX_TITLE_ROWS).collect::<Result<Vec<_>>>()?;
    // A workbook leaves out the empty cells at the end of a row, which CSV would have.
    let width = first_rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    for row in &mut first_rows {
        row.cells.extend(std::iter::repeat_n("", width - row.cells.len()));
    }
    let first_cells = Vec::from_iter(first_rows.iter().map(|row| row.cells.clone()));
    let Some(place) = find_header(&first_cells, context.options) else { return Ok(false) };
    sheet.begin(place, name);
    for row in first_rows.into_iter().map(Ok).chain(rows) {
        sheet.push(&mut row?, context)?;
    }
    Ok(true)
}

/// A cell that has a value: its row and its column, each from 0, and its text.
struct FilledCell {
    row: u32,
    column: usize,
    text: String,
}

/// The rows of one worksheet that have any value.
struct Rows<'a> {
    cells: XlsxCellReader<'a, BufReader<File>>,
    /// What must be added to a serial date for it to count from 1900.
    extra_days: f64,
    /// The first cell of the next row, which has been read to find the end of the last one.
    next_cell: Option<FilledCell>,
    has_ended: bool,
}

impl Rows<'_> {
    fn read_cell(&mut self) -> Result<Option<FilledCell>> {
        while !self.has_ended {
            let Some(cell) = self.cells.next_cell().map_err(damaged)? else { break };
            let (row, column) = cell.get_position();
            let text = text_of(cell.get_value(), self.extra_days);
            if !text.is_empty() && (column as usize) < MAX_COLUMNS {
                return Ok(Some(FilledCell { row, column: column as usize, text }));
            }
        }
        self.has_ended = true;
        Ok(None)
    }

    fn read_row(&mut self) -> Result<Option<TableRow>> {
        let mut cell =
            self.next_cell.take().map_or_else(|| self.read_cell(), |cell| Ok(Some(cell)))?;
        let Some(number) = cell.as_ref().map(|first| first.row) else { return Ok(None) };
        let mut texts = Vec::new();
        let mut bytes = 0;
        while let Some(FilledCell { column, text, .. }) = cell.take_if(|cell| cell.row == number) {
            texts.resize(texts.len().max(column + 1), String::new());
            bytes += text.len();
            if bytes > MAX_ROW_BYTES {
                let line = u64::from(number) + 1;
                return Err(Error::new(format!("row {line} has over 1 MiB of text"))
                    .with_hint("save it as CSV"));
            }
            texts[column] = text;
            cell = self.read_cell()?;
        }
        self.next_cell = cell;
        Ok(Some(TableRow {
            line: u64::from(number) + 1,
            cells: StringRecord::from(texts),
            ..TableRow::default()
        }))
    }
}

impl Iterator for Rows<'_> {
    type Item = Result<TableRow>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read_row().transpose()
    }
}

/// A cell as CSV would have it. A date is written as in ISO 8601, without a zone.
fn text_of(value: &DataRef, extra_days: f64) -> String {
    let without_zone = |time: Timestamp| time.to_string().replace('Z', "");
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(is_true) => is_true.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::DateTime(serial) => match serial.as_f64() {
            // Less than a day is a time without a date.
            days @ 0.0..1.0 => without_zone(Timestamp::from_unix_ms(days_to_ms(days)))
                ["yyyy-mm-ddT".len()..]
                .to_owned(),
            days @ 1.0..LAST_SERIAL_DATE => without_zone(serial_instant(days + extra_days)),
            number => number.to_string(),
        },
    }
}
