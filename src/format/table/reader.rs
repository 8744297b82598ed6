//! Takes the rows of one table from a format's reader, and decides when enough have come to tell
//! what the columns hold. A column's [`Role`] is its meaning, such as latitude or time.

use std::collections::HashMap;

use csv::StringRecord;

use super::convert::RowConverter;
use super::header::ColumnHeader;
use super::layout::{Layout, chosen_column};
use super::row::{Positions, TableRow};
use crate::error::{Error, Result, quoted};
use crate::format::reading::context::ReadContext;
use crate::format::reading::options::ReadOptions;
use crate::format::reading::role::Role;
use crate::format::value::geometry::RawGeometry;

/// The *sample* is a table's first rows, up to so many rows or bytes.
const SAMPLE_ROWS: usize = 2000;
const SAMPLE_BYTES: usize = 8 << 20;
// Rough sizes in memory, for comparing the sample with `SAMPLE_BYTES`.
const BYTES_PER_CELL: usize = 8;
const BYTES_PER_TIME: usize = 64;
const BYTES_PER_VERTEX: usize = 32;
/// A message names at most so many columns.
const MAX_LISTED_COLUMNS: usize = 30;
/// Further columns are ignored.
pub(crate) const MAX_COLUMNS: usize = 1000;

/// Reads one table. It holds back the first rows as a sample, derives a [`Layout`] from them, and
/// from then on converts rows as they come. [`Self::finish`] must be called, also after an error.
pub(crate) struct RowReader {
    headers: Vec<ColumnHeader>,
    /// The column of each key that [`Self::cells_of`] has seen, in lower case.
    columns_by_key: HashMap<String, usize>,
    positions: Positions,
    /// The name of the layer or folder. One that begins with "route" makes routes of its lines.
    pub layer_name: String,
    sample: Vec<TableRow>,
    /// About how much memory the sample takes.
    sample_bytes: usize,
    /// `None` until the sample is complete.
    converter: Option<RowConverter>,
    /// How many columns there were when the converter's layout was derived.
    layout_columns: usize,
}

/// How much `row` looks like a header row: the number of roles that it names, and one more if it
/// has both a latitude and a longitude. `None` if it names no position.
pub(crate) fn header_score(row: &StringRecord, options: &ReadOptions) -> Option<usize> {
    let headers = Vec::from_iter(row.iter().take(MAX_COLUMNS).map(ColumnHeader::new));
    let layout = Layout::new(&headers, &[], Positions::InCells, options);
    if !layout.has_positions() {
        return None;
    }
    let roles = Role::all().filter(|&role| layout.has(role)).count();
    Some(roles + usize::from(layout.has(Role::Lat) && layout.has(Role::Lon)))
}

impl RowReader {
    /// For features that each have a geometry.
    pub fn of_features<'a>(headers: impl IntoIterator<Item = &'a str>) -> Self {
        Self {
            headers: headers.into_iter().take(MAX_COLUMNS).map(ColumnHeader::new).collect(),
            columns_by_key: HashMap::new(),
            positions: Positions::InGeometry,
            layer_name: String::new(),
            sample: Vec::new(),
            sample_bytes: 0,
            converter: None,
            layout_columns: 0,
        }
    }

    /// For rows that have their positions in cells.
    pub fn of_text(headers: &StringRecord) -> Self {
        Self { positions: Positions::InCells, ..Self::of_features(headers) }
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
        let Some(converter) = &mut self.converter else {
            return self.add_to_sample(row, context);
        };
        // This row has brought a new key, which may have a role. The layout is derived again, with
        // the row in the sample for that moment, since no other row has a value for the key.
        if self.layout_columns < self.headers.len() {
            self.layout_columns = self.headers.len();
            self.sample.push(TableRow { geometry: RawGeometry::default(), ..row.clone() });
            converter.layout =
                Layout::new(&self.headers, &self.sample, self.positions, context.options);
            self.sample.pop();
        }
        converter.convert(row, context)
    }

    fn add_to_sample(&mut self, row: &TableRow, context: &mut ReadContext) -> Result<()> {
        self.sample_bytes += row.cells.as_slice().len()
            + row.cells.len() * BYTES_PER_CELL
            + row.geometry.times.len() * BYTES_PER_TIME
            + row.geometry.vertex_count() * BYTES_PER_VERTEX;
        self.sample.push(row.clone());
        if self.sample.len() == SAMPLE_ROWS || self.sample_bytes > SAMPLE_BYTES {
            self.convert_sample(context)?;
        }
        Ok(())
    }

    /// Derives the layout from the sample, and converts the sample's rows.
    fn convert_sample(&mut self, context: &mut ReadContext) -> Result<()> {
        let layout = Layout::new(&self.headers, &self.sample, self.positions, context.options);
        if let Err(error) = self.check(&layout, context) {
            // Otherwise `finish` would try the sample again.
            self.sample.clear();
            return Err(error);
        }
        let converter = RowConverter::new(layout, self.positions, &self.layer_name, context);
        let converter = self.converter.insert(converter);
        self.layout_columns = self.headers.len();
        // A late row may be the one that shows whether the day or the month comes first.
        for row in &self.sample {
            converter.preview(row);
        }
        for row in &self.sample {
            converter.convert(row, context)?;
        }
        Ok(())
    }

    /// Fails if a table without geometry lacks a column that the user chose, or one that it cannot
    /// do without. For features, a missing column is only a warning.
    fn check(&self, layout: &Layout, context: &mut ReadContext) -> Result<()> {
        let column_list = || {
            let all =
                self.headers.iter().take(MAX_LISTED_COLUMNS).map(|header| quoted(&header.text));
            format!("its columns are {}", Vec::from_iter(all).join(", "))
        };
        for choice in context.options.columns.iter().filter(|choice| !choice.header.is_empty()) {
            if chosen_column(choice, &self.headers).is_none() {
                let message = format!("it has no column {}", quoted(&choice.header));
                if self.positions == Positions::InCells {
                    return Err(Error::new(message).with_hint(column_list()));
                }
                context.diagnostics.warn(format!("{message}; {}", column_list()));
            }
        }
        if self.positions == Positions::InGeometry {
            return Ok(());
        }
        // `--column time=` says that the table has no times, which is then no mistake.
        let is_time_chosen = context.options.columns.iter().any(|choice| choice.role == Role::Time);
        // A time makes fixes of the rows, a name waypoints, and a radius zones. WKT speaks for
        // itself.
        let shows_row_type = [Role::Time, Role::Name, Role::Radius, Role::Wkt]
            .into_iter()
            .any(|role| layout.has(role));
        let (missing, flags) = if !layout.has_positions() {
            ("the latitude and the longitude", "--column lat=HEADER --column lon=HEADER")
        } else if !shows_row_type && !is_time_chosen {
            (
                "the time, or a name",
                "--column time=HEADER for fixes, or --column name=HEADER for waypoints",
            )
        } else {
            return Ok(());
        };
        Err(Error::new(format!("no column is known to hold {missing}; {}", column_list()))
            .with_hint(format!("import it with {flags}")))
    }

    /// Converts the rows that are still held back. Call it for a file that broke off too, since the
    /// rows before the break are good.
    pub fn finish(mut self, context: &mut ReadContext) -> Result<()> {
        let is_sampling = self.converter.is_none() && !self.sample.is_empty();
        let converted = if is_sampling { self.convert_sample(context) } else { Ok(()) };
        let Some(converter) = self.converter else { return converted };
        let finished = converter.finish(&self.headers, context);
        converted.and(finished)
    }
}
