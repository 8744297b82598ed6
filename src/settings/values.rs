//! Parsers for the values that both the configuration and the flags take.
//!
//! The error of each says what it expected. The caller adds the name of the key or flag.

use std::ops::RangeInclusive;
use std::time::Duration;

use chrono::NaiveDate;

use crate::model::Tz;

/// The longest duration. Any time plus or minus this much can still be represented.
const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);
/// The lowest and the highest rate that Linux has a name for.
const BAUD_RATES: RangeInclusive<u32> = 50..=4_000_000;

/// `90s`, `15m`, `1h 30m`, or a number of seconds.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    match seconds.or_else(|| humantime::parse_duration(text).ok()) {
        Some(duration) if (Duration::from_millis(1)..=CENTURY).contains(&duration) => Ok(duration),
        Some(_) => Err("expected a duration between 1ms and 100 years".into()),
        None => Err("expected a duration such as 2s, 15m, 1h or 30d".into()),
    }
}

/// Whether `text` is one of the spellings that turn a setting off.
pub(super) fn is_off(text: &str) -> bool {
    ["off", "false", "0"].contains(&text)
}

/// A duration, or `None` for `off`.
pub(super) fn parse_interval(text: &str) -> Result<Option<Duration>, String> {
    if is_off(text) { Ok(None) } else { parse_duration(text).map(Some) }
}

/// How long data is kept. `30` parses as 30 seconds and `6m` as six minutes, but the user probably
/// meant days and months. Obeying such an age would delete nearly everything, so it counts as
/// ambiguous, and deletes nothing.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Age {
    Definite(Duration),
    /// Holds advice on how to write the age.
    Ambiguous(String),
}

impl Age {
    /// `None` if the age is ambiguous.
    pub fn duration(&self) -> Option<Duration> {
        if let Self::Definite(duration) = self { Some(*duration) } else { None }
    }
}

/// Like [`parse_duration`], but notes whether the unit is missing or in doubt.
pub(crate) fn parse_age(text: &str) -> Result<Age, String> {
    let duration = parse_duration(text)?;
    let text = text.trim();
    let units = Vec::from_iter(text.split(|letter: char| !letter.is_alphabetic()));
    let has_unit = |names: &[&str]| units.iter().any(|unit| names.contains(unit));
    // Beside hours or seconds, as in `1h 30m`, an `m` can only mean minutes.
    let may_mean_months = has_unit(&["m"]) && !has_unit(&["h", "s"]);
    Ok(if text.parse::<f64>().is_ok() {
        Age::Ambiguous(format!("{text} has no unit; write \"{text}d\" for days"))
    } else if may_mean_months {
        let months = text.replacen('m', "months", 1);
        let minutes = text.replacen('m', "min", 1);
        Age::Ambiguous(format!(
            "the m in \"{text}\" may mean months; write \"{months}\" or \"{minutes}\""
        ))
    } else {
        Age::Definite(duration)
    })
}

/// A name from the tz database in any case, or `local`.
pub(crate) fn parse_time_zone(text: &str) -> Result<Tz, String> {
    let name = if text == "local" {
        iana_time_zone::get_timezone().map_err(|cause| cause.to_string())?
    } else {
        text.into()
    };
    Tz::named(&name).ok_or_else(|| {
        let expected = "expected a time zone such as Europe/Berlin, UTC or local";
        match Tz::closest_name(&name, &["local"]) {
            Some(meant) => format!("{expected}; did you mean {meant}?"),
            None => expected.into(),
        }
    })
}

/// `2025-06-10`, also with `/` or `.` between the parts.
pub(crate) fn parse_date(text: &str) -> Result<NaiveDate, String> {
    // With the year last, the order of day and month would be ambiguous.
    let has_year_first = text.bytes().take_while(u8::is_ascii_digit).count() == "yyyy".len();
    let date = text.replace(['/', '.'], "-").parse().ok().filter(|_| has_year_first);
    date.ok_or_else(|| "expected a date such as 2025-06-10".into())
}

pub(crate) fn parse_baud(text: &str) -> Result<u32, String> {
    let baud = text.parse().ok().filter(|baud| BAUD_RATES.contains(baud));
    baud.ok_or_else(|| "expected a baud rate such as 4800 or 9600".into())
}

pub(super) fn parse_bool(text: &str) -> Result<bool, String> {
    text.to_lowercase().parse().map_err(|_| "expected true or false".into())
}

/// A number from 1 to a billion.
pub(super) fn parse_positive(text: &str) -> Result<f64, String> {
    let number = text.parse().ok().filter(|number| (1.0..=1e9).contains(number));
    number.ok_or_else(|| "expected a number of at least 1".into())
}

/// Any text that is not empty.
pub(super) fn parse_text(text: &str) -> Result<String, String> {
    if text.is_empty() { Err("expected some text".into()) } else { Ok(text.into()) }
}
