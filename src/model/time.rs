//! Instants and periods in UTC, and how they are read and written as text.

use std::collections::BTreeSet;
use std::fmt;

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, Timelike, Utc};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

pub(crate) const MINUTE_MS: i64 = 60_000;
pub(crate) const HOUR_MS: i64 = 3_600_000;
pub(crate) const DAY_MS: i64 = 24 * HOUR_MS;

/// The length of `YYYY-MM-DDTHH:MM:SS.sssZ`.
const TEXT_BYTES: usize = 24;
/// Where the `T` is in that text.
const T_INDEX: usize = 10;
/// The most that a change of the clocks has skipped: a whole day, as in Samoa in 2011.
const MAX_SKIPPED_HOURS: i64 = 24;

/// An instant in UTC, to the millisecond. It prints as `YYYY-MM-DDTHH:MM:SS.sssZ`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

/// A timestamp's text, held without an allocation.
#[derive(Clone, Copy)]
pub(crate) struct TimeText([u8; TEXT_BYTES]);

impl TimeText {
    pub fn as_str(&self) -> &str {
        std::str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl Timestamp {
    /// The first millisecond of the year 1.
    pub(crate) const MIN: Self = Self(-62_135_596_800_000);
    /// The last millisecond of the year 9999.
    pub(crate) const MAX: Self = Self(253_402_300_799_999);

    /// 6 January 1980, when GPS time began. No fix is older, so an earlier time in a file means "no
    /// time": planning tools write 1970 or the year 1 for that.
    pub(crate) const GPS_EPOCH: Self = Self(315_964_800_000);

    /// Milliseconds since 1970, clamped to the years 1 to 9999.
    pub fn from_unix_ms(ms: i64) -> Self {
        Self(ms.clamp(Self::MIN.0, Self::MAX.0))
    }

    /// Milliseconds since 1970.
    pub fn unix_ms(self) -> i64 {
        self.0
    }

    /// The system clock, which may be far off on a computer without a battery-backed clock.
    pub(crate) fn now() -> Self {
        Self::from_datetime(&DateTime::<Utc>::from(std::time::SystemTime::now()))
    }

    pub(crate) fn from_datetime<Z: chrono::TimeZone>(time: &DateTime<Z>) -> Self {
        Self::from_unix_ms(time.timestamp_millis())
    }

    /// The start of `date` in UTC.
    pub(crate) fn midnight(date: NaiveDate) -> Self {
        Self::from_datetime(&NaiveDateTime::from(date).and_utc())
    }

    pub(crate) fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_millis(self.0).unwrap_or_default()
    }

    /// The calendar day in `zone`.
    pub(crate) fn date_in(self, zone: impl chrono::TimeZone) -> NaiveDate {
        self.utc().with_timezone(&zone).date_naive()
    }

    /// The date and time that a clock in `zone` shows, as `YYYY-MM-DD HH:MM:SS`.
    pub(crate) fn local_text(self, zone: impl chrono::TimeZone) -> String {
        self.utc().with_timezone(&zone).naive_local().format("%F %T").to_string()
    }

    /// The start of the second that this falls in.
    pub(crate) fn whole_second(self) -> Self {
        self.plus_ms(-self.0.rem_euclid(1000))
    }

    pub(crate) fn plus_ms(self, ms: i64) -> Self {
        Self::from_unix_ms(self.0.saturating_add(ms))
    }

    pub(crate) fn ms_since(self, earlier: Self) -> i64 {
        self.0 - earlier.0
    }

    pub(crate) fn seconds_since(self, earlier: Self) -> f64 {
        self.ms_since(earlier) as f64 / 1000.0
    }

    /// The time as `YYYY-MM-DDTHH:MM:SS.sssZ`. The digits are filled in directly, without a
    /// formatter, because an import writes millions of these.
    pub(crate) fn text(self) -> TimeText {
        let time = self.utc().naive_utc();
        let mut text = *b"0000-00-00T00:00:00.000Z";
        // Writes the last two decimal digits of `value` at the index `at`.
        let mut put_two = |at: usize, value: u32| {
            text[at] = b'0' + (value / 10 % 10) as u8;
            text[at + 1] = b'0' + (value % 10) as u8;
        };
        let year = time.year().unsigned_abs();
        let ms = time.nanosecond() / 1_000_000;
        put_two(0, year / 100);
        put_two(2, year);
        put_two(5, time.month());
        put_two(8, time.day());
        put_two(11, time.hour());
        put_two(14, time.minute());
        put_two(17, time.second());
        // The milliseconds have three digits, so these two writes overlap in the middle one.
        put_two(20, ms / 10);
        put_two(21, ms);
        TimeText(text)
    }

    /// Reads what [`Self::text`] writes. The separators between the numbers are not checked.
    pub(crate) fn from_text(text: &[u8]) -> Option<Self> {
        let text: &[u8; TEXT_BYTES] = text.try_into().ok()?;
        let number = |place: std::ops::Range<usize>| {
            let mut digits = text[place].iter().map(|&byte| char::from(byte).to_digit(10));
            digits.try_fold(0, |sum, digit| Some(sum * 10 + digit?))
        };
        let date = NaiveDate::from_ymd_opt(number(0..4)? as i32, number(5..7)?, number(8..10)?)?;
        let hour = number(11..13)?;
        let minute = number(14..16)?;
        let second = number(17..19)?;
        let time = date.and_hms_milli_opt(hour, minute, second, number(20..23)?)?;
        text.ends_with(b"Z").then(|| Self::from_datetime(&time.and_utc()))
    }

    /// Finds every time in `text` that is written as [`Self::text`] writes it, with its byte range.
    pub(crate) fn all_in(text: &[u8]) -> impl Iterator<Item = (std::ops::Range<usize>, Self)> {
        memchr::memchr_iter(b'Z', text).filter_map(|last| {
            let range = last.checked_sub(TEXT_BYTES - 1)?..last + 1;
            let candidate = &text[range.clone()];
            if !candidate.is_ascii() || candidate[T_INDEX] != b'T' {
                return None;
            }
            Some((range, Self::from_text(candidate)?))
        })
    }

    /// Reads an ISO 8601 date and time as files spell it. One without an offset is in `zone`.
    pub(crate) fn from_iso(text: &str, zone: &impl chrono::TimeZone) -> Option<Self> {
        let text = text.trim().replacen(' ', "T", 1).replace('/', "-").replace(',', ".");
        ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M"].into_iter().find_map(|format| {
            if let Ok(time) = DateTime::parse_from_str(&text, &format!("{format}%#z")) {
                return Some(Self::from_datetime(&time));
            }
            Self::from_local(NaiveDateTime::parse_from_str(&text, format).ok()?, zone)
        })
    }

    /// A wall-clock time in `zone`. Of one that occurs twice, the earlier is taken. One that a
    /// change of the clocks skips is moved on by whole hours until it exists.
    pub(crate) fn from_local(time: NaiveDateTime, zone: &impl chrono::TimeZone) -> Option<Self> {
        (0..=MAX_SKIPPED_HOURS).find_map(|hours| {
            let time = time.checked_add_signed(chrono::TimeDelta::hours(hours))?;
            zone.from_local_datetime(&time).earliest().as_ref().map(Self::from_datetime)
        })
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.text().as_str())
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(self.text().as_str())
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = String::deserialize(input)?;
        Self::from_text(text.as_bytes()).ok_or_else(|| de::Error::custom("not a timestamp"))
    }
}

/// A stretch of time that includes both ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Period {
    pub from: Timestamp,
    pub to: Timestamp,
}

impl Period {
    pub const ALWAYS: Self = Self { from: Timestamp::MIN, to: Timestamp::MAX };

    pub fn instant(time: Timestamp) -> Self {
        Self { from: time, to: time }
    }

    /// The calendar day `date` in `zone`.
    pub fn day(date: NaiveDate, zone: &impl chrono::TimeZone) -> Self {
        let start = |date: NaiveDate| Timestamp::from_local(date.into(), zone);
        Self {
            from: start(date).unwrap_or(Timestamp::MIN),
            to: date.succ_opt().and_then(start).map_or(Timestamp::MAX, |next| next.plus_ms(-1)),
        }
    }

    /// The calendar month that `date` is in.
    pub fn month(date: NaiveDate, zone: &impl chrono::TimeZone) -> Self {
        let day = |number: u32| Self::day(date.with_day(number).unwrap_or(date), zone);
        day(1).hull(day(date.num_days_in_month().into()))
    }

    /// The calendar year that `date` is in.
    pub fn year(date: NaiveDate, zone: &impl chrono::TimeZone) -> Self {
        let first_day = date.with_ordinal(1).unwrap_or(date);
        let december = first_day.with_month(12).unwrap_or(date);
        Self::day(first_day, zone).hull(Self::month(december, zone))
    }

    pub fn contains(self, time: Timestamp) -> bool {
        (self.from..=self.to).contains(&time)
    }

    /// The shortest period that covers both.
    pub fn hull(self, other: Self) -> Self {
        Self { from: self.from.min(other.from), to: self.to.max(other.to) }
    }

    /// The time that both periods have in common.
    pub fn overlap(self, other: Self) -> Option<Self> {
        let common = Self { from: self.from.max(other.from), to: self.to.min(other.to) };
        (common.from <= common.to).then_some(common)
    }

    /// The parts of this period that lie before and after `hole`.
    pub fn without(self, hole: Self) -> Vec<Self> {
        let mut parts = self.cut_at([hole]);
        parts.retain(|part| !hole.contains(part.from));
        parts
    }

    /// This period in parts, such that each is wholly inside or wholly outside each of `others`.
    pub fn cut_at(self, others: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut starts = BTreeSet::from([self.from]);
        for other in others {
            if self.contains(other.from) {
                starts.insert(other.from);
            }
            let after_other = other.to.plus_ms(1);
            if other.to < self.to && self.contains(after_other) {
                starts.insert(after_other);
            }
        }
        let ends = starts.iter().skip(1).map(|next| next.plus_ms(-1)).chain([self.to]);
        starts.iter().zip(ends).map(|(&from, to)| Self { from, to }).collect()
    }

    /// This period with `ms` more at each end.
    pub fn widened(self, ms: i64) -> Self {
        Self { from: self.from.plus_ms(-ms), to: self.to.plus_ms(ms) }
    }

    pub fn length_ms(self) -> i64 {
        self.to.ms_since(self.from)
    }

    /// How much of this period's length falls in `range`. The results for adjacent ranges add up
    /// exactly. A range's borders count from the start of their second, so that one which ends
    /// with 12:00:00.000 has no odd millisecond.
    pub fn ms_within(self, range: Self) -> i64 {
        let elapsed_until = |border: Timestamp| {
            let time = if border > self.to { self.to } else { border.whole_second() };
            time.ms_since(self.from).max(0)
        };
        elapsed_until(range.to.plus_ms(1)) - elapsed_until(range.from)
    }

    /// Like [`ms_within`](Self::ms_within), in whole seconds that add up as exactly.
    pub fn whole_seconds_within(self, range: Self) -> f64 {
        let whole = Self { from: self.from.whole_second(), to: self.to.whole_second() };
        whole.ms_within(range) as f64 / 1000.0
    }
}

/// A period is stored as two numbers of milliseconds since 1970.
impl Serialize for Period {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        (self.from.unix_ms(), self.to.unix_ms()).serialize(out)
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let [from, to] = <[i64; 2]>::deserialize(input)?.map(Timestamp::from_unix_ms);
        Ok(Self { from, to })
    }
}

impl Default for Period {
    fn default() -> Self {
        Self::ALWAYS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_round_trips_to_the_ends_of_the_range() {
        for (ms, text) in [
            (i64::MIN, "0001-01-01T00:00:00.000Z"),
            (894_989_549_487, "1998-05-12T16:12:29.487Z"),
            (i64::MAX, "9999-12-31T23:59:59.999Z"),
        ] {
            let time = Timestamp::from_unix_ms(ms);
            assert_eq!(time.to_string(), text);
            assert_eq!(Timestamp::from_text(text.as_bytes()), Some(time));
        }
    }

    #[test]
    fn iso_times_are_read_in_their_usual_spellings() {
        for text in [
            "2025-06-10T09:15:00Z",
            "2025-06-10T09:15:00.000",
            " 2025-06-10 09:15 ",
            "2025-06-10T11:15:00+02:00",
            "2025-06-10T11:15:00+0200",
            "2025/06/10 09:15:00+00",
        ] {
            let time = Timestamp::from_iso(text, &Utc).map(|time| time.to_string());
            assert_eq!(time.as_deref(), Some("2025-06-10T09:15:00.000Z"), "{text}");
        }
    }

    #[test]
    fn a_day_whose_midnight_is_skipped_is_an_hour_short() {
        let date = NaiveDate::from_ymd_opt(2018, 11, 4).unwrap();
        let day = Period::day(date, &crate::testing::time_zone("America/Sao_Paulo"));
        assert_eq!(day.from.to_string(), "2018-11-04T03:00:00.000Z");
        assert_eq!(day.length_ms(), 23 * HOUR_MS - 1);
    }
}
