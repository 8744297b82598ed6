//! The rows from which a table's layout is inferred, and simple questions about their values.

use std::collections::HashSet;

use crate::error::quoted;
use crate::format::reading::options::{ColumnChoice, ReadOptions};
use crate::format::reading::role::Role;
use crate::format::table::columns::Columns;
use crate::format::table::header::ColumnHeader;
use crate::format::table::row::{Positions, TableRow};
use crate::format::value::numbers::{is_blank, number};

/// So many of a column's values, spread over the sample, are tested for what kind they are.
const TESTED_VALUES: usize = 100;
/// A message names at most so many columns.
const MAX_LISTED_COLUMNS: usize = 30;

/// A table's headers and some of its rows, with what the user has said about it.
#[derive(Clone, Copy)]
pub(in crate::format::table) struct Sample<'a> {
    pub headers: &'a [ColumnHeader],
    /// In the file's order: its first rows, and perhaps a selection of the later ones.
    pub rows: &'a [&'a TableRow],
    pub positions: Positions,
    /// What must be added to a spreadsheet's serial dates.
    pub serial_extra_days: f64,
    /// Whether no more rows will come, so that no question can be left open.
    pub is_final: bool,
    pub options: &'a ReadOptions,
}

impl<'a> Sample<'a> {
    /// The column that `choice` means: by its exact header, by a similar one, or by its number.
    pub fn chosen_column(&self, choice: &ColumnChoice) -> Option<usize> {
        if choice.header.is_empty() {
            return None;
        }
        let by_number = || {
            let column = choice.header.parse::<usize>().ok()?.checked_sub(1)?;
            (column < self.headers.len()).then_some(column)
        };
        let exact = self.headers.iter().position(|header| header.is_called(&choice.header));
        exact
            .or_else(|| self.headers.iter().position(|header| header.is_roughly(&choice.header)))
            .or_else(by_number)
    }

    /// Whether the user has given `role` a column, or none. A choice of a column that this table
    /// lacks does not count: it may be meant for another file of the same import.
    pub fn is_chosen(&self, role: Role) -> bool {
        self.options.columns.iter().any(|choice| {
            choice.role == role
                && (choice.header.is_empty() || self.chosen_column(choice).is_some())
        })
    }

    /// The table's own columns that have no role in `columns`.
    pub fn free_columns(&self, columns: &Columns) -> Vec<usize> {
        let is_free =
            |&column: &usize| !columns.is_taken(column) && !self.headers[column].is_from_heading;
        (0..self.headers.len()).filter(is_free).collect()
    }

    /// The free columns that could still get `role`: none if it has one, or the user has chosen.
    pub fn open_to(&self, role: Role, columns: &Columns) -> Vec<usize> {
        if columns.has(role) || self.is_chosen(role) {
            Vec::new()
        } else {
            self.free_columns(columns)
        }
    }

    /// The values of a column, without the blank ones.
    pub fn values(&self, column: usize) -> impl Iterator<Item = &'a str> + use<'a> {
        self.rows.iter().map(move |row| row.cell(column)).filter(|cell| !is_blank(cell))
    }

    /// The values of a column that are numbers.
    pub fn numbers(&self, column: usize) -> Vec<f64> {
        self.values(column).filter_map(number).collect()
    }

    pub fn distinct_values(&self, column: usize) -> HashSet<&'a str> {
        self.values(column).collect()
    }

    /// The share of a column's values that pass `test`. It is 0 for a column without values.
    pub fn share(&self, column: usize, test: impl Fn(&str) -> bool) -> f64 {
        let values = Vec::from_iter(self.values(column));
        let tested = values.iter().step_by(values.len().div_ceil(TESTED_VALUES).max(1));
        let count = tested.len().max(1);
        tested.filter(|value| test(value)).count() as f64 / count as f64
    }

    /// Whether over half of a column's values pass `test`.
    pub fn mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        self.share(column, test) > 0.5
    }

    /// Whether a column has values, and all but a few stray ones pass `test`.
    pub fn nearly_always(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        self.share(column, test) > 0.9
    }

    /// The columns as a message lists them.
    pub fn column_list(&self) -> String {
        let own = self.headers.iter().filter(|header| !header.is_from_heading);
        let listed = own.take(MAX_LISTED_COLUMNS).map(ColumnHeader::quoted);
        format!("its columns are {}", Vec::from_iter(listed).join(", "))
    }

    /// What a message calls a column: its header, or else its number.
    pub fn name(&self, column: usize) -> String {
        match self.headers[column].text.as_str() {
            "" => (column + 1).to_string(),
            header => quoted(header),
        }
    }

    /// The flag that gives `column` a role, ready to be pasted into a shell. A header with unusual
    /// characters is replaced by the column's number.
    pub fn flag(&self, role: Role, column: usize) -> String {
        let header = &self.headers[column].text;
        let is_plain = |letter: char| letter.is_alphanumeric() || "_-.".contains(letter);
        let role = crate::names::name_of(role);
        if !header.is_empty() && header.chars().all(is_plain) {
            format!("--column {role}={header}")
        } else {
            format!("--column {role}={}", column + 1)
        }
    }
}
