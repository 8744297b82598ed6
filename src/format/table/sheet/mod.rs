//! Reads a *sheet*: a grid of cells as CSV and workbooks have it, in which the table's rows stand
//! among a title, a header, a row of units, the headings of sections and totals.

mod find_header;
mod headings;
mod overflow;

use csv::StringRecord;

pub(crate) use self::find_header::{
    HeaderPlace, MAX_TITLE_ROWS, filled_cells, find_header, has_position,
};
use self::find_header::{header_score, is_data, is_units};
use self::headings::Headings;
use self::overflow::OverflowMender;
use super::reader::{MAX_COLUMNS, RowReader};
use super::row::TableRow;
use crate::error::Result;
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::value::words::normalized;

/// At most this many lines without data are held as possible headings. Older ones are treated as
/// rows.
const MAX_HEADING_LINES: usize = MAX_TITLE_ROWS;

/// Whether a value can have been split over several cells.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Quoting {
    /// Each cell is a value, as in a workbook.
    Exact,
    /// A value that holds this separator may lack its quotes.
    MayBeMissing(char),
}

/// Reads the sheets of one file. Sheets and sections with the same header make one table.
/// [`Self::finish`] must be called, also after an error.
pub(crate) struct Sheet {
    quoting: Quoting,
    /// What must be added to a serial date, for a workbook that counts its days from 1904.
    serial_extra_days: f64,
    /// Where the current sheet's header is, until that row has come.
    expected_header: Option<HeaderPlace>,
    /// The latest header, until the first row under it has come: its cells as the file has them,
    /// and the columns' names, which include the units from the row below it.
    new_header: Option<(StringRecord, Vec<String>)>,
    /// The lines since the last row that hold no data.
    lines: Vec<TableRow>,
    headings: Headings,
    table: Option<Table>,
}

struct Table {
    /// As the file has it.
    header: StringRecord,
    /// The header with its units.
    names: StringRecord,
    rows: RowReader,
    mender: Option<OverflowMender>,
    /// How many of the sheet's headings the table has columns for.
    heading_columns: usize,
}

impl Sheet {
    pub fn new(quoting: Quoting, serial_extra_days: f64) -> Self {
        Self {
            quoting,
            serial_extra_days,
            expected_header: None,
            new_header: None,
            lines: Vec::new(),
            headings: Headings::default(),
            table: None,
        }
    }

    /// Begins a sheet, whose rows must then be pushed from its first on. `name` is that of a
    /// workbook's sheet.
    pub fn begin(&mut self, place: HeaderPlace, name: Option<&str>) {
        self.expected_header = Some(place);
        self.lines.clear();
        if let Some(name) = name {
            self.headings.set("sheet", name);
        }
    }

    /// Takes the next row, and may change its cells.
    pub fn push(&mut self, row: &mut TableRow, context: &mut ReadContext) -> Result<()> {
        match &mut self.expected_header {
            Some(HeaderPlace { index: index @ 1.., .. }) => {
                *index -= 1;
                self.lines.push(row.clone());
                return Ok(());
            }
            Some(HeaderPlace { is_data: false, .. }) => {
                self.expected_header = None;
                self.take_header(&row.cells);
                return Ok(());
            }
            Some(HeaderPlace { is_data: true, .. }) => {
                self.expected_header = None;
                self.take_header(&(1..=row.cells.len()).map(|number| number.to_string()).collect());
            }
            None if is_data(&row.cells) => {}
            None => return self.take_line(row, context),
        }
        self.begin_table(context)?;
        // A line without data may be the heading of a section, or a row that lacks values. Only a
        // repeated header would show which, so the line is read in both ways.
        let lines = std::mem::take(&mut self.lines);
        self.headings.read(lines.iter().map(|line| &line.cells));
        for line in lines {
            self.push_line(line, context)?;
        }
        self.push_to_table(row, context)
    }

    /// Takes a row that holds no data: a header again, a row of units, or a heading.
    fn take_line(&mut self, row: &TableRow, context: &mut ReadContext) -> Result<()> {
        const MIN_CELLS_OF_NEW_HEADER: usize = 3;
        let cells = &row.cells;
        if filled_cells(cells) == 0 {
            return Ok(());
        }
        let is_repeat =
            self.table.as_ref().is_some_and(|table| is_same_header(&table.header, cells));
        if is_repeat
            || filled_cells(cells) >= MIN_CELLS_OF_NEW_HEADER
                && context.options.columns.is_empty()
                && header_score(cells, context.options) >= Some(MIN_CELLS_OF_NEW_HEADER)
        {
            self.take_header(cells);
        } else if let Some((_, names)) = &mut self.new_header
            && self.lines.is_empty()
            && is_units(cells)
        {
            for (name, unit) in
                names.iter_mut().zip(cells).filter(|(_, unit)| !unit.trim().is_empty())
            {
                *name = format!("{name} ({})", unit.trim().trim_matches(['(', ')', '[', ']']));
            }
        } else {
            self.lines.push(row.clone());
        }
        if self.lines.len() > MAX_HEADING_LINES {
            self.begin_table(context)?;
            let oldest = self.lines.remove(0);
            self.push_line(oldest, context)?;
        }
        Ok(())
    }

    /// Notes a header, and reads the lines above it as its headings.
    fn take_header(&mut self, header: &StringRecord) {
        let lines = std::mem::take(&mut self.lines);
        // A header of two rows has the names of some columns only in the upper one.
        let upper = lines
            .last()
            .map(|line| &line.cells)
            .filter(|upper| upper.len() > 2 && filled_cells(upper) > 1);
        let name_of = |(column, name): (usize, &str)| match name.trim() {
            "" => upper.and_then(|upper| upper.get(column)).unwrap_or_default().to_owned(),
            name => name.trim_start_matches('\u{FEFF}').to_owned(),
        };
        self.new_header = Some((header.clone(), header.iter().enumerate().map(name_of).collect()));
        self.headings.read(lines.iter().map(|line| &line.cells));
    }

    /// Begins a new table if a header has come that is not the current table's.
    fn begin_table(&mut self, context: &mut ReadContext) -> Result<()> {
        let Some((header, names)) = self.new_header.take() else { return Ok(()) };
        // A section without a row of units keeps those of the table.
        let names = StringRecord::from(names);
        let has_same_units =
            |table: &Table| is_same_header(&names, &header) || is_same_header(&names, &table.names);
        if self
            .table
            .as_ref()
            .is_some_and(|table| is_same_header(&table.header, &header) && has_same_units(table))
        {
            return Ok(());
        }
        let mut rows = RowReader::of_text(&names);
        rows.serial_extra_days = self.serial_extra_days;
        let mender = match self.quoting {
            Quoting::Exact => None,
            Quoting::MayBeMissing(separator) => Some(OverflowMender::new(&header, separator)),
        };
        match self.table.replace(Table { header, names, rows, mender, heading_columns: 0 }) {
            Some(earlier) => earlier.rows.finish(context),
            None => Ok(()),
        }
    }

    /// Treats a line without data as a row. One with under half of its cells filled has no
    /// position, and is kept from the table, where its words would be taken for values of their
    /// columns.
    fn push_line(&mut self, mut line: TableRow, context: &mut ReadContext) -> Result<()> {
        let width = self.table.as_ref().map_or(0, |table| table.header.len());
        if filled_cells(&line.cells) * 2 > width && filled_cells(&line.cells) > 1 {
            return self.push_to_table(&mut line, context);
        }
        context.diagnostics.skip(Omission::BadPosition, line.line);
        Ok(())
    }

    /// Gives the table `row`, with one cell for each column and then the headings.
    fn push_to_table(&mut self, row: &mut TableRow, context: &mut ReadContext) -> Result<()> {
        let Some(table) = &mut self.table else { return Ok(()) };
        // With blanks between the cells, an empty one leaves no trace, and the rest move left.
        let has_lost_cell = matches!(self.quoting, Quoting::MayBeMissing(' '))
            && row.cells.len() < table.header.len();
        if has_lost_cell || table.mender.as_mut().is_some_and(|mender| !mender.mend(&mut row.cells))
        {
            context.diagnostics.skip(Omission::BadRow, row.line);
            return Ok(());
        }
        for key in self.headings.keys().skip(table.heading_columns) {
            table.rows.add_heading_column(key);
            table.heading_columns += 1;
        }
        if table.heading_columns > 0 {
            let width = table.header.len().min(MAX_COLUMNS);
            row.cells.truncate(width);
            while row.cells.len() < width {
                row.cells.push_field("");
            }
            row.cells.extend(self.headings.values());
        }
        table.rows.push(row, context)
    }

    /// Passes on the lines at the end, which may be rows that lack values, and ends the table.
    pub fn finish(mut self, context: &mut ReadContext) -> Result<()> {
        let mut push_lines = || {
            self.begin_table(context)?;
            let lines = std::mem::take(&mut self.lines);
            // In a report, the last lines are its totals.
            let is_total =
                |line: &TableRow| line.cells.iter().next().is_some_and(|cell| cell.contains(": "));
            lines
                .into_iter()
                .filter(|line| !is_total(line))
                .try_for_each(|line| self.push_line(line, context))
        };
        let pushed = push_lines();
        pushed.and(self.table.map_or(Ok(()), |table| table.rows.finish(context)))
    }
}

/// Whether two headers have the same names in the same columns. In files that were joined, they may
/// differ in case or spaces, or by a byte order mark.
fn is_same_header(one: &StringRecord, other: &StringRecord) -> bool {
    let [one, other] = [one, other].map(|header| {
        let names = Vec::from_iter(header.iter().map(normalized)).join(",");
        names.trim_end_matches(',').to_owned()
    });
    one == other
}
