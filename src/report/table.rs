//! A report's data: headings, rows of cells, and the totals beneath them.

use chrono::NaiveDate;

use crate::model::{Timestamp, Tz, rounded};

/// What a column's values are, which decides how a person is shown them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Unit {
    Text,
    Time,
    Seconds,
    Metres,
    /// Metres a second, which a person is shown as km/h.
    Mps,
    Degrees,
    Number,
    /// 1 or 0, which a person is shown as "yes" or nothing.
    Flag,
}

/// Describes one column of a report.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Heading {
    /// The column's name in CSV and JSON. The reports `trips`, `stops` and `events` also read the
    /// database column of this name.
    pub key: &'static str,
    /// The column's name in a text table and in a workbook.
    pub title: &'static str,
    pub unit: Unit,
    pub has_total: bool,
}

/// A heading with no total.
pub(super) const fn plain(key: &'static str, title: &'static str, unit: Unit) -> Heading {
    Heading { key, title, unit, has_total: false }
}

/// A heading whose column is summed in the totals.
pub(super) const fn summed(key: &'static str, title: &'static str, unit: Unit) -> Heading {
    Heading { key, title, unit, has_total: true }
}

pub(super) const VEHICLE: Heading = plain("vehicle", "vehicle", Unit::Text);
/// The distance along the fixes.
pub(super) const DISTANCE: Heading = summed("distance_m", "measured km", Unit::Metres);
/// The straight distance across losses of signal.
pub(super) const GAP: Heading = summed("gap_m", "bridged km", Unit::Metres);
/// The sum of [`DISTANCE`] and [`GAP`].
pub(super) const MILEAGE: Heading = summed("mileage_m", "km", Unit::Metres);
pub(super) const TOP_SPEED: Heading = plain("max_speed_mps", "top km/h", Unit::Mps);
pub(super) const ZONE: Heading = plain("zone", "zone", Unit::Text);
pub(super) const LAT: Heading = plain("lat", "latitude", Unit::Degrees);
pub(super) const LON: Heading = plain("lon", "longitude", Unit::Degrees);

/// One value of a report. A number is in the [`Unit`] of its column.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum ReportCell {
    Empty,
    Text(String),
    Time(Timestamp),
    Day(NaiveDate),
    /// Holds the month's first day.
    Month(NaiveDate),
    Number(f64),
}

impl ReportCell {
    pub fn text(text: Option<impl Into<String>>) -> Self {
        text.map_or(Self::Empty, |text| Self::Text(text.into()))
    }

    pub fn time(time: Option<Timestamp>) -> Self {
        time.map_or(Self::Empty, Self::Time)
    }

    pub fn number(number: Option<f64>) -> Self {
        number.map_or(Self::Empty, Self::Number)
    }

    /// A distance, rounded to 0.1 m.
    pub fn metres(metres: f64) -> Self {
        Self::Number(rounded(metres, 1))
    }
}

/// A table. Each row has one cell for each heading. Rows with the same first cell, which is a
/// vehicle or a zone, are adjacent.
#[derive(Clone)]
pub(crate) struct Report {
    /// The name of its sheet in a workbook.
    pub(super) name: String,
    pub(super) headings: Vec<Heading>,
    pub(super) rows: Vec<Vec<ReportCell>>,
    pub(super) time_zone: Tz,
}

/// What precedes the name of a vehicle or zone in the label of its subtotal.
pub(super) const SUBTOTAL_PREFIX: &str = "total ";

/// A row of sums beneath a report.
pub(super) struct TotalRow {
    /// Whether it sums only the rows of one vehicle or zone. Its label is then "total NAME".
    pub is_subtotal: bool,
    /// One for each heading. The first is the label.
    pub cells: Vec<ReportCell>,
}

impl Report {
    pub fn row_count(&self) -> u64 {
        self.rows.len() as u64
    }

    /// Replaces the column [`DISTANCE`] with [`MILEAGE`], which must be to its right. A person
    /// wants one figure for how far the vehicle went, not two to add up.
    pub(super) fn with_mileage_for_distance(mut self) -> Self {
        let column_of = |wanted| self.headings.iter().position(|&heading| heading == wanted);
        if let Some((distance, mileage)) = column_of(DISTANCE).zip(column_of(MILEAGE)) {
            self.headings[distance] = self.headings.remove(mileage);
            for row in &mut self.rows {
                row[distance] = row.remove(mileage);
            }
        }
        self
    }

    /// A subtotal for each vehicle or zone of the first column, and then the total of all rows.
    /// Sums that would only repeat other rows are left out.
    pub(super) fn totals(&self) -> Vec<TotalRow> {
        let mut totals = Vec::new();
        if self.rows.len() < 2 || !self.headings.iter().any(|heading| heading.has_total) {
            return totals;
        }
        let groups: Vec<_> =
            self.rows.chunk_by(|one, other| one.first() == other.first()).collect();
        let some_group_has_several_rows = groups.len() < self.rows.len();
        if groups.len() > 1 && some_group_has_several_rows {
            for rows in groups {
                let first_row = &rows[0];
                if let Some(ReportCell::Text(name)) = first_row.first() {
                    let cells = self.sums(format!("{SUBTOTAL_PREFIX}{name}"), rows);
                    totals.push(TotalRow { is_subtotal: true, cells });
                }
            }
        }
        totals.push(TotalRow { is_subtotal: false, cells: self.sums("total".into(), &self.rows) });
        totals
    }

    /// A row with `label` in its first cell, and the sum of `rows` in each column that has a total.
    fn sums(&self, label: String, rows: &[Vec<ReportCell>]) -> Vec<ReportCell> {
        let mut cells = vec![ReportCell::Text(label)];
        for (column, heading) in self.headings.iter().enumerate().skip(1) {
            let numbers = rows.iter().map(|row| match row[column] {
                ReportCell::Number(number) => number,
                _ => 0.0,
            });
            cells.push(if heading.has_total {
                ReportCell::Number(numbers.sum())
            } else {
                ReportCell::Empty
            });
        }
        cells
    }
}
