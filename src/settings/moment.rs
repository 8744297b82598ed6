//! The ends of a period, as people write them.

use std::str::FromStr;
use std::time::Duration;

use chrono::{Days, NaiveDate};

use super::values::{parse_date, parse_duration};
use crate::model::{Period, Timestamp, Tz};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Moment {
    Date(NaiveDate),
    /// By its first day.
    Month(NaiveDate),
    /// Kept as text, because its zone may be given later.
    DateTime(String),
    DaysAgo(u64),
    Ago(Duration),
}

impl FromStr for Moment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        // A bare number would be seconds, but is likelier a year or a compact date.
        let ago = parse_duration(text).ok().filter(|_| text.parse::<f64>().is_err());
        let is_date_time = text.get(..10).is_some_and(|day| parse_date(day).is_ok())
            && Timestamp::from_iso(text, &Tz::UTC).is_some();
        match (text.to_lowercase().as_str(), parse_date(text), ago) {
            ("now", ..) => Ok(Self::Ago(Duration::ZERO)),
            ("today", ..) => Ok(Self::DaysAgo(0)),
            ("yesterday", ..) => Ok(Self::DaysAgo(1)),
            (_, Ok(date), _) => Ok(Self::Date(date)),
            (_, _, Some(duration)) => Ok(Self::Ago(duration)),
            _ if is_date_time => Ok(Self::DateTime(text.into())),
            _ => parse_date(&format!("{text}-01")).map(Self::Month).map_err(|_| {
                "expected 2025-06-10, 2025-06, 2025-06-10T09:15, today, yesterday, or an age such as 7d".into()
            }),
        }
    }
}

impl Moment {
    /// A whole month or day, or one instant.
    pub fn period(&self, zone: Tz, now: Timestamp) -> Period {
        match self {
            Self::Date(date) => Period::day(*date, &zone),
            Self::Month(first) => Period::month(*first, &zone),
            Self::DateTime(text) => {
                Period::instant(Timestamp::from_iso(text, &zone).unwrap_or(now))
            }
            Self::DaysAgo(days) => {
                let today = now.date_in(zone);
                Period::day(today.checked_sub_days(Days::new(*days)).unwrap_or(today), &zone)
            }
            Self::Ago(duration) => Period::instant(now.plus_ms(-(duration.as_millis() as i64))),
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Span {
    pub from: Option<Moment>,
    pub to: Option<Moment>,
}

impl Span {
    /// From the start of `from` to the end of `to`.
    pub fn period(&self, zone: Tz, now: Timestamp) -> Period {
        let period =
            |end: &Option<Moment>| end.as_ref().map_or(Period::ALWAYS, |end| end.period(zone, now));
        Period { from: period(&self.from).from, to: period(&self.to).to }
    }

    /// Whether it moves with the clock.
    pub fn is_relative(&self) -> bool {
        self.from
            .iter()
            .chain(&self.to)
            .any(|end| matches!(end, Moment::DaysAgo(_) | Moment::Ago(_)))
    }
}
