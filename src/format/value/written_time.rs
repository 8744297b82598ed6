//! Parses dates and times as files spell them. It assumes no time zone and no order of day and
//! month: [`super::time_resolver`] decides those for the whole file.

use chrono::NaiveDate;

use super::numbers::number;
use super::time_zone::{Abbreviation, split_offset};
use super::words::{begins_with_any, is_among, normalized};
use crate::model::{DAY_MS, HOUR_MS, Timestamp};

/// The order of the numbers in a date such as 03/04/25.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum DateOrder {
    /// Day first
    Dmy,
    /// Month first
    Mdy,
    /// Year first, for a year of two digits
    Ymd,
}

/// The day that a written date means in each [`DateOrder`], indexed by the order. An entry is
/// `None` if the date is invalid in that order. A date that is not ambiguous has three equal
/// entries.
pub(crate) type DateReadings = [Option<NaiveDate>; 3];

/// A date, a time of day, or both, with no more than the text itself says.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct WrittenTime {
    pub dates: DateReadings,
    pub ms_of_day: Option<i64>,
    /// The offset from UTC, if the text has one or names a zone.
    pub offset_s: Option<i32>,
    /// Whether dots separate the date's numbers, as in 10.06.2025.
    pub has_dots: bool,
    /// Whether the date has hyphens or no separators, with which the year often comes first.
    pub is_like_iso_date: bool,
    /// Whether the time of day ends with its minutes.
    pub lacks_seconds: bool,
}

/// The half of the day on a 12-hour clock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HalfDay {
    Am,
    Pm,
}

impl HalfDay {
    /// Dots and spaces do not matter, so `p. m.` is understood too.
    pub fn named(text: &str) -> Option<Self> {
        const AM: &str = "am vorm vormittags vm fm oo dop πμ дп ص 午前 上午 凌晨 早上 오전";
        const PM: &str = "pm nachm nachmittags nm em os odp μμ пп م 午後 下午 晚上 오후";
        let word = normalized(text);
        let halves = [(Self::Am, AM), (Self::Pm, PM)];
        halves.into_iter().find(|(_, names)| is_among(&word, names)).map(|(half, _)| half)
    }

    /// Like [`Self::named`], with the short forms that could be other words anywhere else: English
    /// A and P, Hungarian "de." and "du.", and Vietnamese SA and CH.
    pub fn after_clock(text: &str) -> Option<Self> {
        match normalized(text).as_str() {
            "a" | "de" | "sa" => Some(Self::Am),
            "p" | "du" | "ch" => Some(Self::Pm),
            _ => Self::named(text),
        }
    }
}

const SECONDS_PER_DAY: i64 = DAY_MS / 1000;
/// A year of two digits is in the 1900s from this one on, since GPS began in 1980.
const FIRST_YEAR_OF_1900S: u32 = 80;

/// How each month's name begins in English and the larger languages of Europe.
const MONTHS: [&str; 12] = [
    "jan ene gen янв",
    "feb fev фев",
    "mar mrz mrt maa мар",
    "apr avr abr апр",
    "may mai mei mag maj мая май",
    "jun juin giu июн",
    "jul juil lug июл",
    "aug aou ago авг",
    "sep set сен",
    "oct okt ott out окт",
    "nov ноя",
    "dec dez dic дек",
];
const WEEKDAYS: &str = "mon tue wed thu fri sat sun";
/// Words that add nothing: ISO's "T", "at" and "of" in several languages, the German "Uhr", the
/// Russian "г" for "year", and the endings of "1st" to "4th".
const FILLER_WORDS: &str = "t at a as o um om kl klo de uhr г st nd rd th";
/// What may stand between the numbers. The letters are "year", "month", "day", "minute" and
/// "second" in Chinese, Japanese and Korean.
const SEPARATORS: &str = ",./-_()年月日分秒년월일";
/// What may follow the hour, wherever it stands. The last two are "hour" in Japanese and Chinese.
const HOUR_MARKS: [char; 4] = [':', 'h', '時', '时'];

/// What a cell of up to six digits and nothing else stands for.
#[derive(Clone, Copy, PartialEq)]
enum BareDigits {
    /// `yymmdd`, or the same in another [`DateOrder`].
    Date,
    /// `hhmmss`.
    TimeOfDay,
}

impl WrittenTime {
    pub fn has_date(&self) -> bool {
        self.dates.iter().any(Option::is_some)
    }

    pub fn has_date_and_time(&self) -> bool {
        self.has_date() && self.ms_of_day.is_some()
    }

    /// Reads a cell that has at least a date. `order` is the one that the user gave.
    pub fn parse(text: &str, order: Option<DateOrder>) -> Option<Self> {
        Self::parse_cell(text, order, BareDigits::Date).filter(Self::has_date)
    }

    /// A time of day without a date.
    pub fn clock(ms_of_day: i64) -> Self {
        Self { ms_of_day: Some(ms_of_day), ..Self::default() }
    }

    /// Whether it has a date since GPS began. A spreadsheet puts a bare time of day on a day around
    /// 1900.
    pub fn has_real_date(&self) -> bool {
        self.dates.iter().flatten().any(|date| Timestamp::midnight(*date) >= Timestamp::GPS_EPOCH)
    }

    /// The instant, for a format that prescribes ISO 8601. A time without an offset is taken for
    /// UTC.
    pub fn instant(&self) -> Option<Timestamp> {
        let ms = self.ms_of_day? - i64::from(self.offset_s.unwrap_or(0)) * 1000;
        Some(Timestamp::midnight(self.dates[0]?).plus_ms(ms))
    }

    /// This date, with the time of day of `clock`.
    pub fn with_clock_of(self, clock: Self) -> Self {
        Self {
            ms_of_day: clock.ms_of_day,
            offset_s: clock.offset_s.or(self.offset_s),
            lacks_seconds: clock.lacks_seconds,
            ..self
        }
    }

    /// Turns a time on a 12-hour clock into one on a 24-hour clock. `None` for 13:00 AM.
    pub fn in_half(self, half: HalfDay) -> Option<Self> {
        let ms = self.ms_of_day?;
        let ms = match (ms / HOUR_MS, half) {
            (..12, HalfDay::Pm) => ms + 12 * HOUR_MS,
            // 12 AM is midnight.
            (12, HalfDay::Am) => ms - 12 * HOUR_MS,
            (13.., HalfDay::Am) => return None,
            _ => ms,
        };
        Some(Self { ms_of_day: Some(ms), ..self })
    }

    /// Reads a cell of a time column, which may lack the date.
    pub fn parse_time_cell(text: &str, order: Option<DateOrder>) -> Option<Self> {
        Self::parse_cell(text, order, BareDigits::TimeOfDay)
    }

    fn parse_cell(text: &str, order: Option<DateOrder>, bare: BareDigits) -> Option<Self> {
        // A leading apostrophe marks a spreadsheet's cell as text.
        let text = text.trim().trim_start_matches('\'');
        let mut scanner = TimeScanner { rest: text, ..TimeScanner::default() };
        let digits = scanner.digits();
        // Whether the cell is only digits, with or without a fraction.
        let is_number = matches!(scanner.rest.bytes().next(), None | Some(b'.' | b','))
            && scanner.rest.bytes().skip(1).all(|byte| byte.is_ascii_digit());
        match digits.len() {
            1..=6 if is_number && bare == BareDigits::TimeOfDay => scanner.packed_clock(digits)?,
            // Unix time. 14 digits are `yyyymmddhhmmss` instead.
            9..=11 | 13 | 15..=19 if is_number => {
                return Self::from_unix_time(digits, scanner.fraction_ms());
            }
            // `yyyymmddhhmm`, which as Unix time in milliseconds would lie before GPS began.
            12 if is_number => {
                return Self::from_unix_time(digits, 0)
                    .or_else(|| Self::parse_cell(&format!("{digits}00"), order, bare));
            }
            // `yymmdd`, `yyyymmdd` or `yyyymmddhhmmss`. The time may also follow a separator.
            6 | 8 | 14 => {
                let (date, clock) = digits.split_at(digits.len().min("yyyymmdd".len()));
                let (year, rest) = date.split_at(date.len() - "mmdd".len());
                let (month, day) = rest.split_at("mm".len());
                for part in [year, month, day] {
                    scanner.date_number(part)?;
                }
                scanner.time.is_like_iso_date = true;
                scanner.rest = scanner.rest.trim_start_matches(['T', ' ', '_', '-']);
                let next_digits = scanner.rest.bytes().take_while(u8::is_ascii_digit).count();
                let clock = if clock.is_empty() && next_digits == "hhmmss".len() {
                    scanner.digits()
                } else {
                    clock
                };
                if !clock.is_empty() {
                    scanner.packed_clock(clock)?;
                }
            }
            // The digits are only one part of a date or a time, so start again.
            _ => scanner.rest = text,
        }
        scanner.scan_rest()?;
        scanner.finish(order)
    }

    /// Reads Unix time. The number of digits tells whether it counts seconds, milliseconds,
    /// microseconds or nanoseconds.
    fn from_unix_time(digits: &str, fraction_ms: i64) -> Option<Self> {
        const YEAR_2100_UNIX_MS: i64 = 4_102_444_800_000;
        let count: i64 = digits.parse().ok()?;
        let ms = match digits.len() {
            ..=10 => count * 1000 + fraction_ms,
            12..=13 => count,
            15..=16 => count / 1000,
            18.. => count / 1_000_000,
            _ => return None,
        };
        // After 2100, it is some other number, such as 202506100915.
        if ms >= YEAR_2100_UNIX_MS {
            return None;
        }
        let time = Timestamp::from_unix_ms(ms);
        let dates = [Some(time.utc().date_naive()); 3];
        let is_real = time >= Timestamp::GPS_EPOCH;
        is_real.then_some(Self {
            dates,
            ms_of_day: Some(ms % DAY_MS),
            offset_s: Some(0),
            ..Self::default()
        })
    }

    /// Reads a spreadsheet's *serial date*: the number of days since 30 December 1899, after
    /// `extra_days` are added.
    pub fn from_serial(text: &str, extra_days: f64) -> Option<Self> {
        const YEARS_1990_TO_2099: std::ops::Range<f64> = 32_874.0..73_051.0;
        let days = number(text)? + extra_days;
        let time = YEARS_1990_TO_2099.contains(&days).then(|| serial_instant(days))?;
        let dates = [Some(time.utc().date_naive()); 3];
        Some(Self { dates, ..Self::clock(time.unix_ms() % DAY_MS) })
    }
}

/// The time that a spreadsheet's serial date stands for, as if it were UTC.
pub(crate) fn serial_instant(days: f64) -> Timestamp {
    const UNIX_EPOCH_DAYS: f64 = 25_569.0;
    Timestamp::from_unix_ms(days_to_ms(days - UNIX_EPOCH_DAYS))
}

/// Converts a number of days that has been written with some decimals. Only with about ten is it
/// exact to a millisecond, so it is taken for whole seconds unless it is all but exactly a number
/// of hundredths.
pub(crate) fn days_to_ms(days: f64) -> i64 {
    const MAX_ERROR_MS: f64 = 0.02;
    let ms = days * DAY_MS as f64;
    let rounded_to = |unit_ms: f64| (ms / unit_ms).round() * unit_ms;
    // With five decimals or fewer, a day's fraction is a whole number of 864 ms by chance.
    let is_exact = (ms - rounded_to(10.0)).abs() < MAX_ERROR_MS
        && (ms - rounded_to(864.0)).abs() > MAX_ERROR_MS;
    rounded_to(if is_exact { 10.0 } else { 1000.0 }) as i64
}

/// Consumes the text of one cell from left to right, and collects the parts of a date and a time. A
/// method that returns `Option<()>` gives `None` if the text is no valid time.
#[derive(Default)]
struct TimeScanner<'a> {
    /// The text that is not consumed yet.
    rest: &'a str,
    /// The date's numbers as they were written. Only the first `number_count` are set.
    numbers: [DateNumber; 3],
    number_count: usize,
    /// From 1 to 12, if the month was given by its name.
    named_month: Option<u32>,
    /// Whether the date's first number is followed by the word for "year".
    is_year_marked: bool,
    /// It may come before the time of day, as it does in East Asia.
    half_day: Option<HalfDay>,
    time: WrittenTime,
}

/// A day, a month or a year.
#[derive(Clone, Copy, Default)]
struct DateNumber {
    value: u32,
    /// With leading zeros. A year has two or four.
    digits: usize,
}

impl<'a> TimeScanner<'a> {
    fn take(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes);
        self.rest = rest;
        taken
    }

    fn digits(&mut self) -> &'a str {
        self.take(self.rest.bytes().take_while(u8::is_ascii_digit).count())
    }

    /// Consumes one of `marks` and the digits after it, or nothing if no digit follows.
    fn digits_after(&mut self, marks: &[char]) -> Option<&'a str> {
        let rest = self.rest.strip_prefix(marks)?;
        if !rest.starts_with(|letter: char| letter.is_ascii_digit()) {
            return None;
        }
        self.rest = rest;
        Some(self.digits())
    }

    /// Consumes a fraction of a second, if one follows. Digits after the third are dropped.
    fn fraction_ms(&mut self) -> i64 {
        let digits = self.digits_after(&['.', ',']).unwrap_or_default().bytes();
        digits.zip([100, 10, 1]).map(|(digit, ms)| i64::from(digit - b'0') * ms).sum()
    }

    /// Adds a day, a month or a year. A fourth number fails.
    fn date_number(&mut self, digits: &str) -> Option<()> {
        *self.numbers.get_mut(self.number_count)? =
            DateNumber { value: digits.parse().ok()?, digits: digits.len() };
        self.number_count += 1;
        Some(())
    }

    /// Sets the time of day, with any fraction of a second that follows. A second time of day in
    /// one cell fails.
    fn set_clock(&mut self, hour: u32, minute: u32, second: u32) -> Option<()> {
        let seconds = (i64::from(hour) * 60 + i64::from(minute)) * 60 + i64::from(second);
        // A leap second and 24:00:00 are allowed.
        let is_clock = minute < 60 && second <= 60 && seconds <= SECONDS_PER_DAY;
        let ms = seconds * 1000 + self.fraction_ms();
        if !is_clock || self.time.ms_of_day.is_some() {
            return None;
        }
        self.time.ms_of_day = Some(ms);
        Some(())
    }

    /// Reads `hhmmss`, which may be shorter because a spreadsheet drops leading zeros.
    fn packed_clock(&mut self, digits: &str) -> Option<()> {
        let packed: u32 = digits.parse().ok()?;
        self.set_clock(packed / 10_000, packed / 100 % 100, packed % 100)
    }

    /// Consumes the minutes, and any seconds, that follow `hour`.
    fn clock(&mut self, hour: &str) -> Option<()> {
        let mark = self.rest.chars().next()?;
        let minute = self.digits_after(&[mark])?.parse().ok()?;
        let second = self.digits_after(&[mark, '分']);
        self.time.lacks_seconds = second.is_none();
        self.set_clock(hour.parse().ok()?, minute, second.map_or(Ok(0), str::parse).ok()?)
    }

    /// Consumes the rest of the cell: numbers, names, an offset and separators, in any order.
    fn scan_rest(&mut self) -> Option<()> {
        while let Some(next) = self.rest.chars().next() {
            let has_clock = self.time.ms_of_day.is_some();
            let is_within_date = matches!(self.number_count, 1 | 2) && self.named_month.is_none();
            match next {
                '0'..='9' => {
                    let digits = self.digits();
                    let is_date_over = self.number_count + usize::from(self.named_month.is_some())
                        == self.numbers.len();
                    // After a whole date, `15.05.00` and `15-05-00` are times too.
                    let is_clock = self.rest.starts_with(HOUR_MARKS)
                        || is_date_over && self.rest.starts_with(['.', '-']);
                    if is_clock { self.clock(digits)? } else { self.date_number(digits)? }
                }
                '+' | '-' if has_clock && !is_within_date => {
                    let (offset_s, rest) = split_offset(self.rest)?;
                    self.time.offset_s = Some(offset_s);
                    self.rest = rest;
                }
                // As in JavaScript's "GMT+0200 (Central European Summer Time)".
                '(' | '[' if self.time.offset_s.is_some() => break,
                _ if next.is_whitespace() || SEPARATORS.contains(next) => {
                    // The separator after the date's first number hints at the order.
                    if self.number_count == 1 {
                        self.time.has_dots |= next == '.';
                        self.time.is_like_iso_date |= next == '-';
                        self.is_year_marked |= matches!(next, '年' | '년');
                    }
                    self.rest = &self.rest[next.len_utf8()..];
                }
                _ if next.is_alphabetic() => self.word()?,
                _ => return None,
            }
        }
        Some(())
    }

    /// Consumes a zone's name, AM or PM, a month's name, or a word that adds nothing, such as a
    /// weekday.
    fn word(&mut self) -> Option<()> {
        let end = self.rest.find(|letter: char| !letter.is_alphabetic());
        let word = self.take(end.unwrap_or(self.rest.len()));
        // Nearly every time has these two words, so they are matched without the allocation below.
        match word {
            "T" => return Some(()),
            "Z" if self.time.offset_s.is_some() => return None,
            "Z" => {
                self.time.offset_s = Some(0);
                return Some(());
            }
            _ => {}
        }
        let mut word = normalized(word);
        // The second letter of `p.m.` or `p. m.`.
        let mut after_dot = self.rest.strip_prefix('.').unwrap_or_default().trim_start().chars();
        if word.chars().count() == 1
            && let Some(letter) = after_dot.next().filter(|letter| letter.is_alphabetic())
        {
            word.extend(letter.to_lowercase());
            self.rest = after_dot.as_str();
        }
        let has_clock = self.time.ms_of_day.is_some();
        let half_day = if has_clock { HalfDay::after_clock(&word) } else { HalfDay::named(&word) };
        if let Some(zone) = Abbreviation::named(&word, None) {
            self.time.offset_s.get_or_insert(zone.offset_s());
        } else if let Some(half) = half_day {
            self.half_day = Some(half);
        } else if let Some(index) = MONTHS.iter().position(|names| begins_with_any(&word, names)) {
            self.named_month = Some(index as u32 + 1);
        } else if !begins_with_any(&word, WEEKDAYS) && !is_among(&word, FILLER_WORDS) {
            return None;
        }
        Some(())
    }

    /// Makes a date of the collected numbers, in `order` or else in every order that is valid.
    fn finish(mut self, order: Option<DateOrder>) -> Option<WrittenTime> {
        if let Some(half) = self.half_day {
            self.time = self.time.in_half(half)?;
        }
        let date = |year: DateNumber, month: u32, day: u32| {
            let DateNumber { value: year, digits } = year;
            let year = match (year, digits) {
                (..FIRST_YEAR_OF_1900S, 2) => year + 2000,
                (_, 2) => year + 1900,
                (_, 4) => year,
                _ => return None,
            };
            NaiveDate::from_ymd_opt(year as i32, month, day)
        };
        let [first, second, third] = self.numbers;
        // A named month, or a year of four digits in front, leaves one meaning for all three
        // orders.
        let dates = match (self.number_count, self.named_month) {
            (0, None) => return self.time.ms_of_day.is_some().then_some(self.time),
            (2, Some(month)) if first.digits == 4 => [date(first, month, second.value); 3],
            (2, Some(month)) => [date(second, month, first.value); 3],
            (3, None) if first.digits == 4 || self.is_year_marked => {
                [date(first, second.value, third.value); 3]
            }
            (3, None) => {
                let dmy = date(third, second.value, first.value);
                let mdy = date(third, first.value, second.value);
                let ymd = date(first, second.value, third.value).filter(|_| third.digits <= 2);
                // In the order of `DateOrder`'s variants, which index this array.
                let readings = [dmy, mdy, ymd];
                match order {
                    Some(order) => [readings[order as usize]; 3],
                    None => readings,
                }
            }
            _ => return None,
        };
        Some(WrittenTime { dates, ..self.time }).filter(WrittenTime::has_date)
    }
}
