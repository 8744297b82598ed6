//! Mends a row that has more cells than its header, because one value holds the separator and has
//! no quotes around it. An address with commas does that, and so does a time with a blank.

use csv::StringRecord;

use crate::format::reading::role::Role;
use crate::format::table::header::ColumnHeader;
use crate::format::table::vocabulary::PLACE;
use crate::format::value::numbers::{looks_like_coordinate, number};
use crate::format::value::written_time::WrittenTime;

/// A row with more extra cells than this is not mended, since no address has so many commas.
const MAX_EXTRA_CELLS: usize = 24;

/// What a cell looks like. The cells of one column mostly look alike.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Look {
    Empty,
    Coordinate,
    Number,
    Time,
    Words,
}

fn look_of(cell: &str) -> Look {
    let cell = cell.trim();
    if cell.is_empty() {
        Look::Empty
    } else if looks_like_coordinate(cell) {
        Look::Coordinate
    } else if number(cell).is_some() {
        Look::Number
    } else if WrittenTime::parse_time_cell(cell, None).is_some()
        || !cell.contains(char::is_alphabetic)
    {
        Look::Time
    } else {
        Look::Words
    }
}

/// Mends the rows of one table.
pub(super) struct OverflowMender {
    separator: char,
    /// For each column, what its header suggests that its cells look like.
    expected: Vec<Option<Look>>,
    /// A recent row whose cells are in the right columns. A mended row should look like it.
    example: StringRecord,
    /// How many rows have needed no mending. The 1st, 2nd, 4th, 8th and so on become the `example`,
    /// so that few rows are copied.
    whole_rows: u64,
    /// The column that the last mended row had overflowed from.
    last_column: Option<usize>,
}

impl OverflowMender {
    pub fn new(header: &StringRecord, separator: char) -> Self {
        let expected_of = |text: &str| {
            let header = ColumnHeader::new(text);
            let is = |role| header.rank(role).is_some();
            if is(Role::Lat) || is(Role::Lon) {
                Some(Look::Coordinate)
            } else if [Role::Speed, Role::Altitude, Role::Radius].into_iter().any(is) {
                Some(Look::Number)
            } else if is(Role::Time) || is(Role::Date) {
                Some(Look::Time)
            } else {
                (header.mentions(PLACE) || is(Role::Description)).then_some(Look::Words)
            }
        };
        let expected = header.iter().map(expected_of).collect();
        Self { separator, expected, example: StringRecord::new(), whole_rows: 0, last_column: None }
    }

    /// Leaves `row` with no more cells than the header has. Returns `false` if it cannot be mended.
    pub fn mend(&mut self, row: &mut StringRecord) -> bool {
        let width = self.expected.len();
        let extra = row.len().saturating_sub(width);
        let is_only_padded = row.iter().skip(width).all(|cell| cell.trim().is_empty());
        // Most files never overflow, or end every row with a separator, and must not pay for this.
        if extra == 0 || is_only_padded && row.len() == self.example.len() {
            self.whole_rows += 1;
            if self.whole_rows.is_power_of_two() {
                self.example = row.clone();
            }
            row.truncate(width);
            return true;
        }
        let cells = Vec::from_iter(row.iter());
        let looks =
            Vec::from_iter(cells.iter().take(width + MAX_EXTRA_CELLS).map(|cell| look_of(cell)));
        let example = Vec::from_iter(self.example.iter().map(look_of));
        // Each way to mend the row, as its score and the column that takes the extra cells.
        let mut ways = Vec::new();
        for column in (0..width).filter(|_| extra <= MAX_EXTRA_CELLS) {
            let span = column..=column + extra;
            let Some((look, signs)) = self.look_of_span(&cells[span.clone()], &looks[span]) else {
                continue;
            };
            let mended = looks[..column].iter().chain([&look]).chain(&looks[column + extra + 1..]);
            let is_as_before = usize::from(self.last_column == Some(column));
            ways.push((self.agreement(mended, &example) + signs + is_as_before, Some(column)));
        }
        if is_only_padded {
            ways.push((self.agreement(looks.iter().take(width), &example) + 1, None));
        }
        match ways.into_iter().max_by_key(|&(score, column)| (score, column.is_none())) {
            None => return false,
            Some((_, None)) => {
                self.example = row.clone();
                row.truncate(width);
            }
            Some((_, Some(column))) => {
                let joined = cells[column..=column + extra].join(&self.separator.to_string());
                let mended = cells[..column]
                    .iter()
                    .copied()
                    .chain([&*joined])
                    .chain(cells[column + extra + 1..].iter().copied());
                *row = mended.collect();
                self.example = row.clone();
                self.last_column = Some(column);
            }
        }
        true
    }

    /// If `cells` can be the parts of one value, returns what that value looks like, and a score
    /// for the signs that it was split, such as a blank after each comma. Numbers alone are never
    /// joined: they may come from a decimal comma that is also the separator, and such a row is
    /// skipped.
    fn look_of_span(&self, cells: &[&str], looks: &[Look]) -> Option<(Look, usize)> {
        let joined = cells.join(&self.separator.to_string());
        if looks[0] != Look::Empty
            && WrittenTime::parse(&joined, None).is_some_and(|time| time.has_date_and_time())
        {
            return Some((Look::Time, 0));
        }
        let follows_blank = |index: usize| self.separator == ' ' || cells[index].starts_with(' ');
        let is_part = |(index, look): (usize, &Look)| match look {
            Look::Words => true,
            Look::Coordinate => false,
            // A house number comes first, or a postcode later.
            _ if index == 0 => follows_blank(1) && *look != Look::Empty && !cells[0].contains(':'),
            _ => follows_blank(index) || looks[index - 1] == Look::Words && *look != Look::Empty,
        };
        let is_text = looks.contains(&Look::Words) && looks.iter().enumerate().all(is_part);
        let blanks = (1..cells.len()).filter(|&index| cells[index].starts_with(' ')).count();
        let words = looks.iter().filter(|&&look| look == Look::Words).count();
        let begins_cleanly = usize::from(!cells[0].starts_with(' '));
        is_text.then_some((
            Look::Words,
            2 * blanks + begins_cleanly + usize::from(words == looks.len()),
        ))
    }

    /// How well the looks of a row's cells agree with the headers and with the `example` row.
    fn agreement<'a>(&self, looks: impl Iterator<Item = &'a Look>, example: &[Look]) -> usize {
        // An agreement with the headers counts for more than any sign within the text.
        const HEADER_WEIGHT: usize = 4;
        const EXAMPLE_WEIGHT: usize = 2;
        let score_of = |(column, look): (usize, &Look)| {
            HEADER_WEIGHT * usize::from(self.expected[column] == Some(*look))
                + EXAMPLE_WEIGHT * usize::from(example.get(column) == Some(look))
        };
        looks.enumerate().map(score_of).sum()
    }
}
