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
    /// In [`TableRow::geometry`], as in the formats of maps and GIS.
    InGeometry,
    /// In cells, as coordinates or as well-known text.
    InCells,
}

impl TableRow {
    /// The value in `column`, trimmed. It is empty if the row ends before that column.
    pub(super) fn cell(&self, column: usize) -> &str {
        let is_padding = |letter: char| letter.is_whitespace() || letter == '\0';
        self.cells.get(column).unwrap_or_default().trim_matches(is_padding)
    }

    /// About how much memory the row takes.
    pub(super) fn bytes(&self) -> usize {
        const BYTES_PER_CELL: usize = 8;
        const BYTES_PER_TIME: usize = 64;
        const BYTES_PER_VERTEX: usize = 32;
        self.cells.as_slice().len()
            + self.cells.len() * BYTES_PER_CELL
            + self.geometry.times.len() * BYTES_PER_TIME
            + self.geometry.vertex_count() * BYTES_PER_VERTEX
    }

    /// Whether the row is no line, polygon or set of points. A row whose position is in its cells
    /// has no geometry at all.
    pub(super) fn is_point(&self) -> bool {
        self.geometry.vertex_count() == self.geometry.points.len()
            && self.geometry.points.len() <= 1
    }
}
