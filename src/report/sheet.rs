//! What every report is made of: headings, and rows of cells.

use chrono::NaiveDate;

use crate::model::{Timestamp, Tz, rounded};

/// What a column's values are, which decides how a person is shown them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Unit {
    Text,
    Time,
    Seconds,
    Metres,
    Mps,
    Degrees,
    Number,
    Flag,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Heading {
    /// In CSV and JSON.
    pub key: &'static str,
    /// In a table and a workbook.
    pub title: &'static str,
    pub unit: Unit,
    pub has_total: bool,
}

pub(super) const fn plain(key: &'static str, title: &'static str, unit: Unit) -> Heading {
    Heading { key, title, unit, has_total: false }
}

pub(super) const fn summed(key: &'static str, title: &'static str, unit: Unit) -> Heading {
    Heading { key, title, unit, has_total: true }
}

pub(super) const VEHICLE: Heading = plain("vehicle", "vehicle", Unit::Text);
pub(super) const DISTANCE: Heading = summed("distance_m", "measured km", Unit::Metres);
pub(super) const GAP: Heading = summed("gap_m", "bridged km", Unit::Metres);
/// The sum of those two. For a person it takes the place of `DISTANCE`.
pub(super) const MILEAGE: Heading = summed("mileage_m", "km", Unit::Metres);
pub(super) const TOP_SPEED: Heading = plain("max_speed_mps", "top km/h", Unit::Mps);
pub(super) const ZONE: Heading = plain("zone", "zone", Unit::Text);
pub(super) const LAT: Heading = plain("lat", "latitude", Unit::Degrees);
pub(super) const LON: Heading = plain("lon", "longitude", Unit::Degrees);

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Cell {
    Empty,
    Text(String),
    Time(Timestamp),
    Day(NaiveDate),
    /// By its first day.
    Month(NaiveDate),
    Number(f64),
}

impl Cell {
    pub fn text(text: Option<impl Into<String>>) -> Self {
        text.map_or(Self::Empty, |text| Self::Text(text.into()))
    }

    pub fn time(time: Option<Timestamp>) -> Self {
        time.map_or(Self::Empty, Self::Time)
    }

    pub fn number(number: Option<f64>) -> Self {
        number.map_or(Self::Empty, Self::Number)
    }

    pub fn metres(metres: f64) -> Self {
        Self::Number(rounded(metres, 1))
    }
}

#[derive(Clone)]
pub(crate) struct Report {
    pub(super) name: String,
    pub(super) headings: Vec<Heading>,
    pub(super) rows: Vec<Vec<Cell>>,
    pub(super) time_zone: Tz,
}

impl Report {
    pub fn rows(&self) -> u64 {
        self.rows.len() as u64
    }

    /// A person wants one figure for how far the vehicle went, not two to add up.
    pub(super) fn for_people(mut self) -> Self {
        let at = |wanted| self.headings.iter().position(|&heading| heading == wanted);
        if let Some((distance, mileage)) = at(DISTANCE).zip(at(MILEAGE)) {
            self.headings[distance] = self.headings.remove(mileage);
            self.rows.iter_mut().for_each(|row| row[distance] = row.remove(mileage));
        }
        self
    }

    /// The sums, as rows with a label in their first cell: one for each vehicle, where that says
    /// something, and one for all.
    pub(super) fn totals(&self) -> Vec<(Option<&Cell>, Vec<Cell>)> {
        let total = |label: String, rows: &[Vec<Cell>]| {
            let sum = |at: usize| {
                let numbers =
                    rows.iter().map(|row| if let Cell::Number(n) = row[at] { n } else { 0.0 });
                Cell::number(self.headings[at].has_total.then(|| numbers.sum()))
            };
            [Cell::Text(label)].into_iter().chain((1..self.headings.len()).map(sum)).collect()
        };
        if self.rows.len() < 2 || !self.headings.iter().any(|heading| heading.has_total) {
            return Vec::new();
        }
        let groups = Vec::from_iter(self.rows.chunk_by(|a, b| a[0] == b[0]));
        let is_useful = (2..self.rows.len()).contains(&groups.len());
        let subtotals =
            groups.into_iter().filter(|_| is_useful).filter_map(|rows| match &rows[0][0] {
                first @ Cell::Text(name) => {
                    Some((Some(first), total(format!("total {name}"), rows)))
                }
                _ => None,
            });
        subtotals.chain([(None, total("total".into(), &self.rows))]).collect()
    }
}
