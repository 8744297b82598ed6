//! Reads a row's time from its cells, once it is known how the table writes it.

use super::columns::Columns;
use super::row::TableRow;
use crate::format::reading::role::Role;
use crate::format::value::numbers::{is_blank, number};
use crate::format::value::time_zone::{WrittenZone, usual_offset_s};
use crate::format::value::written_time::{DateOrder, HalfDay, WrittenTime, days_to_ms};
use crate::model::{DAY_MS, Tz};

/// Every zone's offset from UTC is a multiple of this.
pub(super) const OFFSET_STEP_MS: i64 = 15 * 60_000;

/// What the cells of [`Role::Time`] or [`Role::Date`] hold.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum TimeNotation {
    /// Anything that [`WrittenTime`] parses.
    #[default]
    Written,
    /// A spreadsheet's count of days. A time of day alone is a fraction of a day.
    Serial,
    SecondsSinceMidnight,
}

/// How a table writes its times.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct TimeFormat {
    pub time_notation: TimeNotation,
    pub date_notation: TimeNotation,
    /// What must be added to a serial date, for a workbook that counts its days from 1904.
    pub serial_extra_days: f64,
    /// The order that the user or a header gives.
    pub date_order: Option<DateOrder>,
    /// The zone of the times for which their row names none. `None` leaves it to the user.
    pub zone: Option<WrittenZone>,
    /// How many milliseconds a 1 in [`Role::Millisecond`] is.
    pub fraction_unit_ms: f64,
    /// How many seconds east of UTC a 1 in [`Role::TimeZone`] is, if that column holds numbers.
    pub offset_unit_s: Option<f64>,
    /// Roughly where the vehicles are, which tells apart zones that are written alike.
    pub longitude: f64,
}

/// A row's time, with no more than the table says.
#[derive(Debug, Clone, Copy)]
pub(super) struct RowTime {
    pub written: WrittenTime,
    /// The zone that the table names, for a time without an offset.
    pub zone: Option<Tz>,
}

impl TimeFormat {
    /// `None` if any of the row's time cells is unreadable.
    pub fn read(&self, columns: &Columns, row: &TableRow) -> Option<RowTime> {
        let cell = |role| columns.cell(row, role);
        let mut written = self.date_and_clock(columns, row)?;
        if !cell(Role::AmPm).is_empty() {
            written = written.in_half(HalfDay::after_clock(cell(Role::AmPm))?)?;
        }
        for (role, unit_ms) in [(Role::Second, 1000.0), (Role::Millisecond, self.fraction_unit_ms)]
        {
            if columns.has(role) {
                // A minute with a leap second is this long.
                const MAX_MS: f64 = 61_000.0;
                let count = if is_blank(cell(role)) { 0.0 } else { number(cell(role))? };
                let ms = Some(count * unit_ms).filter(|ms| (0.0..MAX_MS).contains(ms))?;
                written.ms_of_day = Some(written.ms_of_day? + ms.round() as i64);
                written.lacks_seconds = false;
            }
        }
        if written.offset_s.is_some() {
            return Some(RowTime { written, zone: None });
        }
        Some(match self.zone_of(written, columns, row)?.or(self.zone) {
            Some(WrittenZone::Offset(offset_s)) => {
                RowTime { written: WrittenTime { offset_s: Some(offset_s), ..written }, zone: None }
            }
            Some(WrittenZone::Named(zone)) => RowTime { written, zone: Some(zone) },
            None => RowTime { written, zone: None },
        })
    }

    fn date_and_clock(&self, columns: &Columns, row: &TableRow) -> Option<WrittenTime> {
        let cell = |role| columns.cell(row, role);
        if !columns.has(Role::Date) && !columns.has(Role::Year) {
            return self.date(cell(Role::Time), self.time_notation);
        }
        let clock = if columns.has(Role::Hour) {
            WrittenTime::parse_time_cell(
                &format!("{}:{}", cell(Role::Hour), cell(Role::Minute)),
                None,
            )?
        } else {
            self.clock(cell(Role::Time))?
        };
        if clock.has_real_date() {
            return Some(clock);
        }
        let date = if columns.has(Role::Year) {
            let [day, month, year] = [Role::Day, Role::Month, Role::Year].map(cell);
            WrittenTime::parse(&format!("{day}/{month}/{year}"), self.date_order)?
        } else {
            self.date(cell(Role::Date), self.date_notation)?
        };
        Some(date.with_clock_of(clock))
    }

    /// Reads a cell that has at least a date.
    pub fn date(&self, cell: &str, notation: TimeNotation) -> Option<WrittenTime> {
        match notation {
            TimeNotation::Serial => WrittenTime::from_serial(cell, self.serial_extra_days),
            _ => WrittenTime::parse(cell, self.date_order),
        }
    }

    /// Reads a cell that has at least a time of day.
    fn clock(&self, cell: &str) -> Option<WrittenTime> {
        let ms = match self.time_notation {
            TimeNotation::Written => return WrittenTime::parse_time_cell(cell, self.date_order),
            TimeNotation::Serial => days_to_ms(number(cell)?),
            TimeNotation::SecondsSinceMidnight => (number(cell)? * 1000.0).round() as i64,
        };
        // Timetables write times after midnight as 24:00 and later, so up to 48 hours are accepted.
        (0..2 * DAY_MS).contains(&ms).then(|| WrittenTime::clock(ms))
    }

    /// The zone that the row's own cells give to the time `local`. The outer `None` means that such
    /// a cell is unreadable.
    fn zone_of(
        &self,
        local: WrittenTime,
        columns: &Columns,
        row: &TableRow,
    ) -> Option<Option<WrittenZone>> {
        const MAX_OFFSET_S: f64 = 15.0 * 3600.0;
        if columns.has(Role::UtcTime) {
            let utc = WrittenTime::parse_time_cell(columns.cell(row, Role::UtcTime), None)?;
            let offset_ms = self.offset_ms(local.ms_of_day? - utc.ms_of_day?);
            return Some(Some(WrittenZone::Offset((offset_ms / 1000) as i32)));
        }
        if !columns.has(Role::TimeZone) {
            return Some(None);
        }
        let cell = columns.cell(row, Role::TimeZone);
        let zone = match self.offset_unit_s {
            Some(unit_s) => {
                let offset_s = Some(number(cell)? * unit_s).filter(|s| s.abs() < MAX_OFFSET_S)?;
                WrittenZone::Offset(offset_s.round() as i32)
            }
            None => WrittenZone::parse(cell, Some(self.longitude))?,
        };
        Some(Some(zone))
    }

    /// The offset from UTC of a clock that is `ahead_ms` ahead of UTC's. Two times of day give it
    /// only up to whole days, so the value within 12 hours of the longitude's usual offset is
    /// taken.
    fn offset_ms(&self, ahead_ms: i64) -> i64 {
        let earliest_ms = usual_offset_s(self.longitude) as i64 * 1000 - DAY_MS / 2;
        nearest_offset_ms((ahead_ms - earliest_ms).rem_euclid(DAY_MS) + earliest_ms)
    }
}

/// Rounds to a multiple of [`OFFSET_STEP_MS`].
pub(super) fn nearest_offset_ms(ms: i64) -> i64 {
    (ms + OFFSET_STEP_MS / 2).div_euclid(OFFSET_STEP_MS) * OFFSET_STEP_MS
}
