//! A report's data: its headings, and rows of cells in SI units.

use std::cmp::Ordering;

use chrono::NaiveDate;

use super::columns::{Heading, VEHICLE, ZONE};
use crate::model::{Period, Timestamp, Tz, Units, Vehicle, rounded};
use crate::names::natural_order;

/// How a month is written in a table, in CSV and in JSON.
pub(super) const MONTH_FORMAT: &str = "%Y-%m";

/// One value of a report. The kind of its column says which unit a number is in.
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

    pub fn flag(is_set: bool) -> Self {
        Self::Number(u8::from(is_set).into())
    }

    /// The cell's text, which is empty for any other value.
    pub fn as_str(&self) -> &str {
        if let Self::Text(text) = self { text } else { "" }
    }
}

/// A period whose rows a user has erased.
#[derive(Clone)]
pub(super) struct ErasedPeriod {
    pub vehicle: Vehicle,
    pub period: Period,
}

/// A table. Each row has one cell for each heading. The first is a vehicle or a zone, and the rows
/// are in natural order of that.
#[derive(Clone)]
pub(crate) struct Report {
    /// The name of its sheet in a workbook.
    pub(super) name: String,
    pub(super) headings: Vec<Heading>,
    pub(super) rows: Vec<Vec<ReportCell>>,
    /// What the rows lack because it was erased. Only people are shown this.
    pub(super) erased: Vec<ErasedPeriod>,
    pub(super) time_zone: Tz,
    /// The units in which people are shown it.
    pub(super) units: Units,
}

impl Report {
    /// A report in UTC and metric units. `rows` are sorted by the vehicles and zones with which
    /// they begin, and otherwise keep their order.
    pub(super) fn new(
        name: impl Into<String>,
        headings: Vec<Heading>,
        mut rows: Vec<Vec<ReportCell>>,
    ) -> Self {
        let name_columns =
            headings.iter().take_while(|heading| [VEHICLE, ZONE].contains(heading)).count();
        rows.sort_by(|one, other| {
            let names = one.iter().zip(other).take(name_columns);
            names.fold(Ordering::Equal, |order, (one, other)| {
                order.then_with(|| natural_order(one.as_str(), other.as_str()))
            })
        });
        Self {
            name: name.into(),
            headings,
            rows,
            erased: Vec::new(),
            time_zone: Tz::UTC,
            units: Units::Metric,
        }
    }

    pub fn row_count(&self) -> u64 {
        self.rows.len() as u64
    }
}
