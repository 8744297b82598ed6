//! One row of a table, as a format's reader hands it over.

use csv::StringRecord;

use crate::format::value::geometry::RawGeometry;

/// A row of CSV, or a feature with its attributes.
#[derive(Debug, Clone, Default)]
pub(crate) struct TableRow {
    /// For messages: the row's line, or its number among the features.
    pub line: u64,
    /// One for each column, in the table's order. Those at the end may be missing.
    pub cells: StringRecord,
    /// In WGS 84. It is empty in a table of [`Positions::InCells`].
    pub geometry: RawGeometry,
}

/// Where the rows of a table have their positions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Positions {
    /// In [`TableRow::geometry`], as in every format but CSV.
    InGeometry,
    /// In cells, as coordinates or as well-known text.
    InCells,
}
