//! The `from` and `to` of a selection as the user wrote them, such as `2025-06` or `7d`. They
//! become a [`Period`] only when the time zone and the current time are known.

use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use chrono::{Days, NaiveDate};

use super::values::{parse_date, parse_duration};
use crate::error::{Error, Result};
use crate::model::{Period, Timestamp, Tz};

/// The numbers that are taken for a year. Another of four digits is more likely a time of day.
const YEARS: RangeInclusive<i32> = 1970..=2999;

/// A day, a month, a year or an instant, either absolute or relative to now.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum TimeSpec {
    Date(NaiveDate),
    /// Holds the month's first day.
    Month(NaiveDate),
    /// Holds the year's first day.
    Year(NaiveDate),
    /// Kept as text, because its time zone may be given later.
    DateTime(String),
    /// A whole day: 0 for today, 1 for yesterday.
    DaysAgo(u64),
    /// The instant that is this long before now.
    Ago(Duration),
}

impl FromStr for TimeSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        match text.to_lowercase().as_str() {
            "now" => return Ok(Self::Ago(Duration::ZERO)),
            "today" => return Ok(Self::DaysAgo(0)),
            "yesterday" => return Ok(Self::DaysAgo(1)),
            _ => {}
        }
        if let Ok(date) = parse_date(text) {
            return Ok(Self::Date(date));
        }
        let year = text.parse().ok().filter(|year| YEARS.contains(year));
        if let Some(first_day) = year.and_then(|year| NaiveDate::from_yo_opt(year, 1)) {
            return Ok(Self::Year(first_day));
        }
        // A bare number would parse as seconds, but is more likely a compact date.
        let is_bare_number = text.parse::<f64>().is_ok();
        if !is_bare_number && let Ok(duration) = parse_duration(text) {
            return Ok(Self::Ago(duration));
        }
        let starts_with_date =
            text.get(.."yyyy-mm-dd".len()).is_some_and(|day| parse_date(day).is_ok());
        if starts_with_date && Timestamp::from_iso(text, &Tz::UTC).is_some() {
            return Ok(Self::DateTime(text.into()));
        }
        if let Ok(first_day) = parse_date(&format!("{text}-01")) {
            return Ok(Self::Month(first_day));
        }
        Err("expected 2025-06-10, 2025-06, 2025, 2025-06-10T09:15, today, yesterday, \
             or an age such as 7d"
            .into())
    }
}

impl TimeSpec {
    /// The period that this stands for: a whole year, month or day, or one instant.
    pub fn period(&self, time_zone: Tz, now: Timestamp) -> Period {
        match self {
            Self::Date(date) => Period::day(*date, &time_zone),
            Self::Month(first) => Period::month(*first, &time_zone),
            Self::Year(first) => Period::year(*first, &time_zone),
            // `from_str` has checked that the text parses, so the fallback is not expected to
            // apply.
            Self::DateTime(text) => {
                Period::instant(Timestamp::from_iso(text, &time_zone).unwrap_or(now))
            }
            Self::DaysAgo(days) => {
                let today = now.date_in(time_zone);
                Period::day(today.checked_sub_days(Days::new(*days)).unwrap_or(today), &time_zone)
            }
            Self::Ago(duration) => Period::instant(now.plus_ms(-(duration.as_millis() as i64))),
        }
    }
}

/// A range that includes both ends. An end that is `None` is open.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct TimeRange {
    pub from: Option<TimeSpec>,
    pub to: Option<TimeSpec>,
}

impl TimeRange {
    /// From the start of `from` to the end of `to`.
    pub fn period(&self, time_zone: Tz, now: Timestamp) -> Period {
        let period = |end: &Option<TimeSpec>| {
            end.as_ref().map_or(Period::ALWAYS, |end| end.period(time_zone, now))
        };
        Period { from: period(&self.from).from, to: period(&self.to).to }
    }

    /// Like [`period`](Self::period), but fails if it ends before it starts.
    pub fn checked_period(&self, time_zone: Tz, now: Timestamp) -> Result<Period> {
        let period = self.period(time_zone, now);
        let Period { from, to } = period;
        if from > to {
            let message = format!("--from ({from}) is after --to ({to})");
            return Err(Error::usage(message).with_hint("swap them"));
        }
        Ok(period)
    }

    /// Whether an end is relative to now, so that the period moves with the clock.
    pub fn is_relative(&self) -> bool {
        self.from
            .iter()
            .chain(&self.to)
            .any(|end| matches!(end, TimeSpec::DaysAgo(_) | TimeSpec::Ago(_)))
    }
}
