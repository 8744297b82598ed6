//! Finds the header among the first rows of a sheet, where titles or comments may come before it.
//! If no row has the usual headers of a position, the header is the row above the first position.

use csv::StringRecord;

use crate::format::reading::options::ReadOptions;
use crate::format::reading::role::Role;
use crate::format::table::header::ColumnHeader;
use crate::format::table::infer::{Sample, named_columns};
use crate::format::table::reader::MAX_COLUMNS;
use crate::format::table::row::Positions;
use crate::format::value::length::LengthUnit;
use crate::format::value::numbers::{looks_like_coordinate, looks_like_coordinate_pair, number};
use crate::format::value::speed::FileSpeedUnit;
use crate::format::value::time_zone::WrittenZone;
use crate::format::value::wkt::looks_like_wkt;
use crate::format::value::words::{is_among, normalized};

/// A header is looked for by its names in this many rows.
pub(crate) const MAX_TITLE_ROWS: usize = 50;
/// The [`header_score`] of a row that names a latitude and a longitude. A row with less may be a
/// title.
const SURE_HEADER_SCORE: usize = 3;

/// Where a sheet's header is.
#[derive(Debug, Clone, Copy)]
pub(crate) struct HeaderPlace {
    /// How many rows come before the header.
    pub index: usize,
    /// Whether that row is data, in a table without a header.
    pub is_data: bool,
    /// The header's score: how many roles it names, plus one if it has both a latitude and a
    /// longitude. It is 0 if the place was found by the rows' values.
    pub name_score: usize,
    /// How many cells the row has.
    pub width: usize,
}

pub(crate) fn filled_cells(row: &StringRecord) -> usize {
    row.iter().filter(|cell| !cell.trim().is_empty()).count()
}

/// Whether `cell` is a number, a time or a coordinate, as opposed to words.
fn is_value(cell: &str) -> bool {
    let Some(first) = cell.chars().find(|letter| letter.is_alphanumeric()) else { return false };
    // A header such as `f10` begins with a letter, and of values only `N 45°30'` does.
    let begins_like_value =
        first.is_numeric() || "NSEW".contains(first) && cell.contains(['.', ',', '°']);
    let digits = cell.chars().filter(|letter| letter.is_numeric()).count();
    begins_like_value && digits >= cell.chars().filter(|letter| letter.is_alphabetic()).count()
}

/// Whether `cells` seem to include a position or a shape, whatever their headers are.
pub(crate) fn has_position<'a>(cells: impl IntoIterator<Item = &'a str>) -> bool {
    let mut coordinates = 0;
    cells.into_iter().any(|cell| {
        coordinates += usize::from(looks_like_coordinate(cell));
        coordinates == 2 || looks_like_wkt(cell.trim()) || looks_like_coordinate_pair(cell.trim())
    })
}

/// Whether `row` holds values, as opposed to headers or a title.
pub(super) fn is_data(row: &StringRecord) -> bool {
    let first = row.iter().map(str::trim).find(|cell| !cell.is_empty());
    let is_caption = first.is_none_or(|cell| cell.ends_with(':'));
    !is_caption && (row.iter().filter(|cell| is_value(cell)).nth(1).is_some() || has_position(row))
}

/// Whether `row` gives units, as the row under a header may.
pub(super) fn is_units(row: &StringRecord) -> bool {
    const OTHER_UNITS: &str = "deg degrees grad s sec ms hhmmss local";
    let is_unit = |cell: &str| {
        let unit = cell.trim().trim_matches(['(', ')', '[', ']']);
        unit == "°"
            || is_among(&normalized(unit), OTHER_UNITS)
            || LengthUnit::named(unit).is_some()
            || FileSpeedUnit::named(unit).is_some()
            || WrittenZone::parse(unit, Some(0.0)).is_some()
    };
    !is_data(row) && row.iter().any(is_unit)
}

/// How much `row` looks like a header row: the number of roles that it names, and one more if it
/// has both a latitude and a longitude. `None` if it names no position.
pub(super) fn header_score(row: &StringRecord, options: &ReadOptions) -> Option<usize> {
    let headers = Vec::from_iter(row.iter().take(MAX_COLUMNS).map(ColumnHeader::new));
    let columns = named_columns(&Sample {
        headers: &headers,
        rows: &[],
        positions: Positions::InCells,
        serial_extra_days: 0.0,
        is_final: true,
        options,
    });
    let roles = Role::all().filter(|&role| columns.has(role)).count();
    columns
        .has_positions()
        .then(|| roles + usize::from(columns.has(Role::Lat) && columns.has(Role::Lon)))
}

/// Finds the header among `rows`, which are a sheet's first ones. `None` if none of them names or
/// holds a position.
pub(crate) fn find_header(rows: &[StringRecord], options: &ReadOptions) -> Option<HeaderPlace> {
    by_names(rows, options).or_else(|| by_values(rows))
}

/// Whether `cell` has more digits than any header. That tells a shape such as `POLYGON ((…))` from
/// the header "POLYGON".
fn has_many_digits(cell: &str) -> bool {
    const MAX_DIGITS_OF_HEADER: usize = 12;
    cell.bytes().filter(u8::is_ascii_digit).count() > MAX_DIGITS_OF_HEADER
}

/// The first of the rows that name the most roles.
fn by_names(rows: &[StringRecord], options: &ReadOptions) -> Option<HeaderPlace> {
    let mut best: Option<HeaderPlace> = None;
    for (index, row) in rows.iter().enumerate().take(MAX_TITLE_ROWS) {
        // A row of data is no header. It is still considered if the user has chosen columns, since
        // columns that are chosen by number may be those of a table without a header.
        if options.columns.is_empty() && (has_position(row) || row.iter().any(has_many_digits)) {
            continue;
        }
        let Some(name_score) = header_score(row, options) else { continue };
        let next = rows[index + 1..].iter().find(|next| filled_cells(next) > 0 && !is_units(next));
        // A comment or a title may name a few roles too. Such a row counts as the header only if
        // the next row has as many cells, and a digit.
        let may_be_title = row.as_slice().starts_with('#') || name_score < SURE_HEADER_SCORE;
        let fits = |next: &StringRecord| {
            next.len() == row.len() && next.as_slice().contains(char::is_numeric)
        };
        // A row with two numbers is data, since they may be a latitude and a longitude.
        let is_data = row.iter().filter_map(number).count() >= 2;
        if (!may_be_title || next.is_some_and(fits))
            && best.is_none_or(|best| name_score > best.name_score)
        {
            best = Some(HeaderPlace { index, is_data, name_score, width: row.len() });
        }
    }
    best
}

/// The row above the block of data that has the first position, or else that block's first row.
fn by_values(rows: &[StringRecord]) -> Option<HeaderPlace> {
    let is_filled = |&index: &usize| filled_cells(&rows[index]) > 0;
    let begins_table = |&index: &usize| {
        let next = (index + 1..rows.len()).find(is_filled);
        has_position(&rows[index])
            && is_data(&rows[index])
            && next.is_none_or(|next| is_data(&rows[next]))
    };
    let mut first = (0..rows.len()).find(begins_table)?;
    let width = filled_cells(&rows[first]);
    // Whether a row has over half as many values as the first row with a position. A title has
    // fewer.
    let is_wide = |&index: &usize| {
        filled_cells(&rows[index]) * 2 > width.min(rows[index].len())
            && rows[index].len() * 2 > width
    };
    let above = |index: usize| (0..index).rev().find(is_filled);
    while let Some(earlier) = above(first).filter(|&earlier| {
        is_data(&rows[earlier]) && rows[earlier].len() == rows[first].len() && is_wide(&earlier)
    }) {
        first = earlier;
    }
    let mut header = above(first);
    if let Some(units) = header.filter(|&units| is_units(&rows[units])) {
        let is_header = |earlier: &usize| {
            is_wide(earlier) && filled_cells(&rows[*earlier]) >= filled_cells(&rows[units])
        };
        header = above(units).filter(is_header).or(header);
    }
    let header = header
        .filter(|header| is_wide(header) && !is_data(&rows[*header]) && rows[*header].len() > 1);
    let index = header.unwrap_or(first);
    Some(HeaderPlace { index, is_data: header.is_none(), name_score: 0, width: rows[index].len() })
}
