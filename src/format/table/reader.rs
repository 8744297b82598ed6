//! Takes the rows of one table from a format's reader, and decides when enough have come to tell
//! how they are to be read.

use std::collections::HashMap;

use csv::StringRecord;

use super::backlog::Backlog;
use super::convert::RowConverter;
use super::header::ColumnHeader;
use super::infer::{Sample, layout_of};
use super::layout::Layout;
use super::row::{Positions, TableRow};
use crate::error::{Error, Result};
use crate::format::reading::context::ReadContext;

/// The sample begins as a table's first rows, up to so many rows or bytes.
const SAMPLE_ROWS: usize = 2000;
const SAMPLE_BYTES: usize = 8 << 20;
/// Further columns are ignored.
pub(crate) const MAX_COLUMNS: usize = 1000;

/// Reads one table. It holds back the first rows as a *sample*, and infers a [`Layout`] from them.
/// If that leaves a question open, later rows wait in a [`Backlog`] until they have answered it.
/// From then on, rows are converted as they come. [`Self::finish`] must be called, also after an
/// error.
pub(crate) struct RowReader {
    headers: Vec<ColumnHeader>,
    /// The column of each key that [`Self::cells_of`] has seen, in lower case.
    columns_by_key: HashMap<String, usize>,
    positions: Positions,
    /// The name of the layer or folder. One that begins with "route" makes routes of its lines.
    pub layer_name: String,
    /// What must be added to a serial date, for a workbook that counts its days from 1904.
    pub serial_extra_days: f64,
    sample: Vec<TableRow>,
    /// About how much memory the sample takes.
    sample_bytes: usize,
    stage: Stage,
}

enum Stage {
    Sampling,
    /// A question is open, so single points wait in the backlog. The converter has the layout so
    /// far, and gets all other rows (lines, polygons and sets of points) at once.
    Waiting(Box<RowConverter>, Box<Backlog>),
    /// The number is how many columns there were when the layout was inferred.
    Converting(Box<RowConverter>, usize),
    Failed,
}

/// Whether a table has more rows to come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Partway,
    AtEnd,
}

impl RowReader {
    /// For features that each have a geometry.
    pub fn of_features<'a>(headers: impl IntoIterator<Item = &'a str>) -> Self {
        Self {
            headers: headers.into_iter().take(MAX_COLUMNS).map(ColumnHeader::new).collect(),
            columns_by_key: HashMap::new(),
            positions: Positions::InGeometry,
            layer_name: String::new(),
            serial_extra_days: 0.0,
            sample: Vec::new(),
            sample_bytes: 0,
            stage: Stage::Sampling,
        }
    }

    /// For rows that have their positions in cells.
    pub fn of_text<'a>(headers: impl IntoIterator<Item = &'a str>) -> Self {
        Self { positions: Positions::InCells, ..Self::of_features(headers) }
    }

    /// Appends a column whose values come from what stands above the rows, such as a heading.
    pub fn add_heading_column(&mut self, header: &str) {
        self.columns_by_key.insert(header.to_lowercase(), self.headers.len());
        self.headers.push(ColumnHeader::of_heading(header));
    }

    /// For a format in which each feature has its own keys: puts the `(key, value)` pairs in the
    /// order of the columns, and adds a column for each new key. Of two values for one key, the
    /// first that is not empty wins.
    pub fn cells_of(&mut self, values: &[(impl AsRef<str>, impl AsRef<str>)]) -> StringRecord {
        let mut cells = vec![""; self.headers.len()];
        for (key, value) in values {
            let key = key.as_ref();
            let next = self.headers.len();
            let lower = key.trim().to_lowercase();
            let column = match self.columns_by_key.get(&lower) {
                Some(&column) => column,
                None if next == MAX_COLUMNS => continue,
                None => {
                    self.columns_by_key.insert(lower, next);
                    self.headers.push(ColumnHeader::new(key));
                    cells.push("");
                    next
                }
            };
            if let Some(cell) = cells.get_mut(column).filter(|cell| cell.is_empty()) {
                *cell = value.as_ref();
            }
        }
        StringRecord::from(cells)
    }

    pub fn push(&mut self, row: &TableRow, context: &mut ReadContext) -> Result<()> {
        if matches!(self.stage, Stage::Converting(_, columns) if columns < self.headers.len()) {
            self.look_at_new_columns(row, context);
        }
        let is_time_to_infer = match &mut self.stage {
            Stage::Converting(converter, _) => return converter.convert(row, context),
            Stage::Waiting(converter, _) if !row.is_point() => {
                return converter.convert(row, context);
            }
            Stage::Waiting(converter, backlog) => {
                backlog.push(row, &converter.layout)?;
                // An inference costs as much as converting thousands of rows, so it is repeated
                // only when the backlog has doubled.
                backlog.len() >= SAMPLE_ROWS as u64 && backlog.len().is_power_of_two()
            }
            Stage::Sampling => {
                self.sample_bytes += row.bytes();
                self.sample.push(row.clone());
                self.sample.len() == SAMPLE_ROWS || self.sample_bytes > SAMPLE_BYTES
            }
            Stage::Failed => false,
        };
        if is_time_to_infer { self.infer_and_convert(Progress::Partway, context) } else { Ok(()) }
    }

    /// Infers the layout from `rows`.
    fn infer<'a>(
        &'a self,
        rows: impl Iterator<Item = &'a TableRow>,
        progress: Progress,
        context: &mut ReadContext,
    ) -> Result<Layout> {
        let sample = Sample {
            headers: &self.headers,
            rows: &Vec::from_iter(rows),
            positions: self.positions,
            serial_extra_days: self.serial_extra_days,
            is_final: progress == Progress::AtEnd,
            options: context.options,
        };
        layout_of(&sample)?.ok_or_else(|| {
            context.diagnostics.is_unknown_format = !context.has_content();
            let columns = sample.column_list();
            Error::new(format!(
                "no column is known to hold the latitude and the longitude; {columns}"
            ))
            .with_hint("import it with --column lat=HEADER --column lon=HEADER")
        })
    }

    /// Infers the layout from the rows so far. If it leaves no question open, converts those rows.
    fn infer_and_convert(&mut self, progress: Progress, context: &mut ReadContext) -> Result<()> {
        let (converter, backlog) = match std::mem::replace(&mut self.stage, Stage::Failed) {
            Stage::Waiting(converter, backlog) => (Some(converter), backlog),
            _ => (None, Box::default()),
        };
        let layout = self.infer(self.sample.iter().chain(backlog.picked()), progress, context)?;
        let mut converter = match converter {
            Some(mut converter) => {
                converter.layout = layout;
                converter
            }
            None => Box::new(RowConverter::new(layout, self.positions, &self.layer_name, context)),
        };
        if converter.layout.open.is_any() {
            self.stage = Stage::Waiting(converter, backlog);
            return Ok(());
        }
        let mut result = self.sample.iter().try_for_each(|row| converter.convert(row, context));
        result = result.and_then(|()| backlog.drain(|row| converter.convert(row, context)));
        self.stage = Stage::Converting(converter, self.headers.len());
        result
    }

    /// Gives roles to the columns that `row` has brought. What has been decided about the other
    /// columns stays, since their rows are stored.
    fn look_at_new_columns(&mut self, row: &TableRow, context: &mut ReadContext) {
        let Stage::Converting(_, known_columns) = self.stage else { return };

        // No earlier row has values in the new columns, so a few of them are enough. With so few
        // rows the inference may fail where the whole sample passed. The new columns then stay
        // unused.
        const EARLIER_ROWS: usize = 20;
        let rows = self.sample.iter().take(EARLIER_ROWS).chain([row]);
        let newer = self.infer(rows, Progress::Partway, context).ok();
        if let Stage::Converting(converter, columns) = &mut self.stage {
            *columns = self.headers.len();
            if let Some(newer) = newer {
                converter.layout.adopt_columns_from(known_columns, newer);
            }
        }
    }

    /// Converts the rows that are still held back. Call it for a file that broke off too, since the
    /// rows before the break are good.
    pub fn finish(mut self, context: &mut ReadContext) -> Result<()> {
        let has_held_rows =
            matches!(self.stage, Stage::Sampling | Stage::Waiting(..)) && !self.sample.is_empty();
        let converted =
            if has_held_rows { self.infer_and_convert(Progress::AtEnd, context) } else { Ok(()) };
        let Stage::Converting(converter, _) = self.stage else { return converted };
        converted.and(converter.finish(&self.headers, context))
    }
}
