//! Rows with named columns become fixes, waypoints, zones, routes and traces. CSV, GeoJSON, KML,
//! Shapefile and GeoPackage all come through here, so a column means the same in each.

mod backlog;
mod layout;
mod logbook;
mod records;
mod roles;

use std::collections::HashMap;

use csv::StringRecord;

use self::layout::Layout;
use self::records::Converter;
use self::roles::ColumnHeading;
pub(crate) use self::roles::Role;
use super::figure::Figure;
use super::intake::Intake;
use super::options::ReadOptions;
use crate::error::{Error, Result, quoted};

/// The first rows are held back, to see what the columns hold.
const SAMPLE_ROWS: usize = 2000;
const SAMPLE_BYTES: usize = 8 << 20;
pub(super) const MAX_COLUMNS: usize = 1000;

#[derive(Debug, Clone, Default)]
pub(super) struct TableRow {
    /// Its line, or its number among the features.
    pub line: u64,
    pub cells: StringRecord,
    /// In WGS 84.
    pub figure: Figure,
}

pub(super) struct RowReader {
    headings: Vec<ColumnHeading>,
    /// The columns by their headers in lower case, where each feature brings its own.
    keys: HashMap<String, usize>,
    has_geometry: bool,
    /// A line in a layer of this name is a route if the name says so.
    pub layer_name: String,
    sample: Vec<TableRow>,
    sample_bytes: usize,
    /// From the end of the sample on, with the number of columns that it knows of.
    converter: Option<(Converter, usize)>,
}

/// How many of these headers are known, if they include a position's.
pub(super) fn known_headers(headers: &StringRecord, options: &ReadOptions) -> Option<usize> {
    let headings = Vec::from_iter(headers.iter().take(MAX_COLUMNS).map(ColumnHeading::new));
    let layout = Layout::new(&headings, &[], false, options);
    let pairs = usize::from(layout.has(Role::Lat) && layout.has(Role::Lon));
    layout.has_places().then(|| Role::all().filter(|&role| layout.has(role)).count() + pairs)
}

impl RowReader {
    /// For features that each have a geometry.
    pub fn of_features<'a>(headers: impl IntoIterator<Item = &'a str>) -> Self {
        Self {
            headings: headers.into_iter().take(MAX_COLUMNS).map(ColumnHeading::new).collect(),
            keys: HashMap::new(),
            has_geometry: true,
            layer_name: String::new(),
            sample: Vec::new(),
            sample_bytes: 0,
            converter: None,
        }
    }

    /// For rows that have their positions in cells.
    pub fn of_text(headers: &StringRecord) -> Self {
        Self { has_geometry: false, ..Self::of_features(headers) }
    }

    /// Puts a feature's values in their columns, and adds the columns that are new.
    pub fn cells_of(&mut self, values: &[(impl AsRef<str>, impl AsRef<str>)]) -> StringRecord {
        let mut cells = vec![""; self.headings.len()];
        for (key, value) in values {
            let (key, next) = (key.as_ref(), self.headings.len());
            let lower = key.trim().to_lowercase();
            let at = match self.keys.get(&lower) {
                Some(&at) => at,
                None if next == MAX_COLUMNS => continue,
                None => {
                    self.keys.insert(lower, next);
                    self.headings.push(ColumnHeading::new(key));
                    cells.push("");
                    next
                }
            };
            if let Some(cell) = cells.get_mut(at).filter(|cell| cell.is_empty()) {
                *cell = value.as_ref();
            }
        }
        StringRecord::from(cells)
    }

    pub fn push(&mut self, row: &TableRow, intake: &mut Intake) -> Result<()> {
        let Some((converter, columns)) = &mut self.converter else {
            let fields = row.cells.len() + row.figure.times.len() * 8;
            self.sample_bytes += row.cells.as_slice().len() + fields * 8;
            self.sample_bytes += row.figure.corner_count() * 32;
            self.sample.push(row.clone());
            let is_enough = self.sample.len() == SAMPLE_ROWS || self.sample_bytes > SAMPLE_BYTES;
            return if is_enough { self.begin(intake) } else { Ok(()) };
        };
        if std::mem::replace(columns, self.headings.len()) < self.headings.len() {
            let (has_geometry, options) = (self.has_geometry, intake.options);
            self.sample.push(TableRow { figure: Figure::default(), ..row.clone() });
            converter.layout = Layout::new(&self.headings, &self.sample, has_geometry, options);
            self.sample.pop();
        }
        converter.convert(row, intake)
    }

    fn begin(&mut self, intake: &mut Intake) -> Result<()> {
        let layout = Layout::new(&self.headings, &self.sample, self.has_geometry, intake.options);
        if let Err(error) = self.check(&layout, intake) {
            self.sample.clear();
            return Err(error);
        }
        let converter = Converter::new(layout, self.has_geometry, &self.layer_name, intake);
        let (converter, _) = self.converter.insert((converter, self.headings.len()));
        self.sample.iter().for_each(|row| converter.preview(row));
        self.sample.iter().try_for_each(|row| converter.convert(row, intake))
    }

    fn check(&self, layout: &Layout, intake: &mut Intake) -> Result<()> {
        let headers = || {
            let all = self.headings.iter().take(30).map(|heading| quoted(&heading.text));
            format!("its columns are {}", Vec::from_iter(all).join(", "))
        };
        for choice in intake.options.columns.iter().filter(|choice| !choice.header.is_empty()) {
            if layout::chosen(choice, &self.headings).is_none() {
                let message = format!("it has no column {}", quoted(&choice.header));
                if !self.has_geometry {
                    return Err(Error::new(message).with_hint(headers()));
                }
                intake.remarks.warn(format!("{message}; {}", headers()));
            }
        }
        let is_told_untimed = intake.options.columns.iter().any(|c| c.role == Role::Time);
        let has_purpose = [Role::Time, Role::Name, Role::Radius, Role::Wkt].map(|r| layout.has(r));
        let (lack, flags) = match self.has_geometry {
            false if !layout.has_places() => {
                ("the latitude and the longitude", "--column lat=HEADER --column lon=HEADER")
            }
            false if has_purpose == [false; 4] && !is_told_untimed => (
                "the time, or a name",
                "--column time=HEADER for fixes, or --column name=HEADER for waypoints",
            ),
            _ => return Ok(()),
        };
        Err(Error::new(format!("no column is known to hold {lack}; {}", headers()))
            .with_hint(format!("import it with {flags}")))
    }

    /// Also for a file that broke off: the rows before that are good.
    pub fn finish(mut self, intake: &mut Intake) -> Result<()> {
        let has_begun = self.converter.is_some() || self.sample.is_empty();
        let begun = if has_begun { Ok(()) } else { self.begin(intake) };
        let Some((converter, _)) = self.converter else { return begun };
        begun.and(converter.finish(&self.headings, intake))
    }
}
