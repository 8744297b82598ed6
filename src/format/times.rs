//! Dates and times as files spell them, before anything is assumed about them.

use chrono::NaiveDate;

use crate::model::{DAY_MS, Timestamp};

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

/// What a date means in each [`DateOrder`].
pub(super) type DateReadings = [Option<NaiveDate>; 3];

/// A date, a time of day, or both.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct WrittenTime {
    pub dates: DateReadings,
    pub ms_of_day: Option<i64>,
    pub offset_s: Option<i32>,
    /// Whether the date is like 10.06.2025.
    pub has_dots: bool,
}

const MONTHS: [&[&str]; 12] = [
    &["jan", "jän", "ene"],
    &["feb", "fév"],
    &["mar", "mär", "mrz", "mrt"],
    &["apr", "avr", "abr"],
    &["may", "mai", "mei"],
    &["jun", "juin"],
    &["jul", "juil"],
    &["aug", "aoû", "ago"],
    &["sep"],
    &["oct", "okt"],
    &["nov"],
    &["dec", "dez", "déc", "dic"],
];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
/// In hours. Names that stand for several zones, such as CST and IST, are left out.
const ZONE_NAMES: [(&[&str], i32); 9] = [
    (&["z", "utc", "gmt", "wet"], 0),
    (&["cet", "mez", "west", "bst"], 1),
    (&["cest", "mesz", "eet"], 2),
    (&["eest"], 3),
    (&["edt"], -4),
    (&["est"], -5),
    (&["mdt"], -6),
    (&["mst", "pdt"], -7),
    (&["pst"], -8),
];

impl WrittenTime {
    pub fn has_date(&self) -> bool {
        self.dates.iter().any(Option::is_some)
    }

    pub fn is_whole(&self) -> bool {
        self.has_date() && self.ms_of_day.is_some()
    }

    /// Reads a cell that has at least a date. `order` is the one that the user gave.
    pub fn parse(text: &str, order: Option<DateOrder>) -> Option<Self> {
        Self::parse_part(text, order, false).filter(Self::has_date)
    }

    /// Reads a date and a time from two cells. The time may be complete by itself.
    pub fn parse_apart(date: &str, time: &str, order: Option<DateOrder>) -> Option<Self> {
        let time = Self::parse_part(time, order, true)?;
        // A spreadsheet puts a time of day on a day around 1900.
        let is_real = |date: &NaiveDate| Timestamp::midnight(*date) >= Timestamp::GPS_EPOCH;
        if time.dates.iter().flatten().any(is_real) {
            return Some(time);
        }
        let date = Self::parse(date, order)?;
        Some(Self { ms_of_day: time.ms_of_day, offset_s: time.offset_s.or(date.offset_s), ..date })
    }

    /// Up to six bare digits are a time of day if `is_time`, and otherwise a date.
    pub fn parse_part(text: &str, order: Option<DateOrder>, is_time: bool) -> Option<Self> {
        let text = text.trim().trim_start_matches('\'');
        let mut scan = TimeScanner { rest: text, ..TimeScanner::default() };
        let digits = scan.digits();
        let is_bare = |rest: &str| rest.bytes().skip(1).all(|byte| byte.is_ascii_digit());
        let is_number =
            matches!(scan.rest.bytes().next(), None | Some(b'.' | b',')) && is_bare(scan.rest);
        match digits.len() {
            1..=6 if is_number && is_time => scan.packed_clock(digits)?,
            9..=13 | 15..=19 if is_number => return Self::since_1970(digits, scan.fraction_ms()),
            6 | 8 | 14 => {
                let (date, clock) = digits.split_at(digits.len().min(8));
                let (year, rest) = date.split_at(date.len() - 4);
                let (month, day) = rest.split_at(2);
                [year, month, day].into_iter().try_for_each(|part| scan.date_number(part))?;
                scan.may_begin_with_year = true;
                scan.rest = scan.rest.trim_start_matches(['T', ' ', '_', '-']);
                let digits = scan.rest.bytes().take_while(u8::is_ascii_digit).count();
                let clock = if clock.is_empty() && digits == 6 { scan.digits() } else { clock };
                if !clock.is_empty() {
                    scan.packed_clock(clock)?;
                }
            }
            _ => scan.rest = text,
        }
        scan.words()?;
        scan.finish(order)
    }

    /// Seconds, or thousandths, millionths or billionths of them, as the size shows.
    fn since_1970(digits: &str, fraction_ms: i64) -> Option<Self> {
        let count: i64 = digits.parse().ok()?;
        let ms = match digits.len() {
            ..=10 => count * 1000 + fraction_ms,
            12..=13 => count,
            15..=16 => count / 1000,
            18.. => count / 1_000_000,
            _ => return None,
        };
        // Later than 2100, it is some other number, such as 202506100915.
        let time = Some(Timestamp::from_unix_ms(ms)).filter(|_| ms < 4_102_444_800_000)?;
        let dates = [Some(time.utc().date_naive()); 3];
        let is_real = time >= Timestamp::GPS_EPOCH;
        is_real.then_some(Self {
            dates,
            ms_of_day: Some(ms % DAY_MS),
            offset_s: Some(0),
            has_dots: false,
        })
    }

    /// Reads the days since 1899 that a spreadsheet keeps behind a formatted time.
    pub fn from_serial(text: &str) -> Option<Self> {
        // These are the years 1990 to 2099. The fraction is seldom exact to under a second.
        let days =
            super::numbers::number(text).filter(|days| (32_874.0..73_051.0).contains(days))?;
        let ms = ((days - 25_569.0) * 86_400.0).round() as i64 * 1000;
        let dates = [Some(Timestamp::from_unix_ms(ms).utc().date_naive()); 3];
        Some(Self { dates, ms_of_day: Some(ms % DAY_MS), ..Self::default() })
    }

    /// The offset that a header such as `Time (UTC+2)` gives.
    pub fn offset_in(header: &str) -> Option<i32> {
        let header = header.to_lowercase();
        let rest = &header[header.find("utc").or(header.find("gmt"))? + 3..];
        let mut scan = TimeScanner { rest: rest.trim_start(), ..TimeScanner::default() };
        let is_signed = scan.rest.starts_with(['+', '-']);
        Some(if is_signed { scan.offset().unwrap_or(0) } else { 0 })
    }
}

#[derive(Default)]
struct TimeScanner<'a> {
    rest: &'a str,
    /// The date's numbers, each with its count of digits.
    numbers: [(u32, usize); 3],
    count: usize,
    month: Option<u32>,
    may_begin_with_year: bool,
    time: WrittenTime,
}

impl<'a> TimeScanner<'a> {
    fn digits(&mut self) -> &'a str {
        let digits;
        (digits, self.rest) =
            self.rest.split_at(self.rest.bytes().take_while(u8::is_ascii_digit).count());
        digits
    }

    /// The digits behind one of `marks`.
    fn digits_after(&mut self, marks: &[char]) -> Option<&'a str> {
        let rest = self.rest.strip_prefix(marks)?;
        self.rest = Some(rest).filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))?;
        Some(self.digits())
    }

    fn fraction_ms(&mut self) -> i64 {
        let digits = self.digits_after(&['.', ',']).unwrap_or_default().bytes();
        digits.zip([100, 10, 1]).map(|(digit, ms)| i64::from(digit - b'0') * ms).sum()
    }

    fn date_number(&mut self, digits: &str) -> Option<()> {
        *self.numbers.get_mut(self.count)? = (digits.parse().ok()?, digits.len());
        self.count += 1;
        Some(())
    }

    fn set_clock(&mut self, hour: u32, minute: u32, second: u32) -> Option<()> {
        let seconds = (i64::from(hour) * 60 + i64::from(minute)) * 60 + i64::from(second);
        let is_clock = minute < 60 && second <= 60 && seconds <= 86_400;
        let ms = seconds * 1000 + self.fraction_ms();
        (is_clock && self.time.ms_of_day.replace(ms).is_none()).then_some(())
    }

    /// `hhmmss`. A spreadsheet drops its leading zeros.
    fn packed_clock(&mut self, digits: &str) -> Option<()> {
        let packed: u32 = digits.parse().ok()?;
        self.set_clock(packed / 10_000, packed / 100 % 100, packed % 100)
    }

    fn clock(&mut self, hour: &str) -> Option<()> {
        let mark = self.rest.chars().next()?;
        let minute = self.digits_after(&[mark])?.parse().ok()?;
        let second = self.digits_after(&[mark]).map_or(Ok(0), str::parse).ok()?;
        self.set_clock(hour.parse().ok()?, minute, second)
    }

    /// `+2`, `+0200` or `-02:30`.
    fn offset(&mut self) -> Option<i32> {
        let sign = if self.rest.starts_with('-') { -1 } else { 1 };
        let digits = self.digits_after(&['+', '-']).filter(|digits| digits.len() <= 4)?;
        let number: i32 = digits.parse().ok()?;
        let (hours, minutes) = match digits.len() {
            ..=2 => (number, self.digits_after(&[':']).map_or(Ok(0), str::parse).ok()?),
            _ => (number / 100, number % 100),
        };
        (hours < 24 && minutes < 60).then(|| sign * (hours * 60 + minutes) * 60)
    }

    fn words(&mut self) -> Option<()> {
        while let Some(next) = self.rest.chars().next() {
            let has_clock = self.time.ms_of_day.is_some();
            let is_within_date = matches!(self.count + usize::from(self.month.is_some()), 1 | 2)
                && self.month.is_none();
            match next {
                '0'..='9' => {
                    let digits = self.digits();
                    let is_date_over = self.count + usize::from(self.month.is_some()) == 3;
                    let is_clock = self.rest.starts_with(':')
                        || is_date_over && self.rest.starts_with(['.', '-']);
                    if is_clock { self.clock(digits)? } else { self.date_number(digits)? }
                }
                '+' | '-' if has_clock && !is_within_date => {
                    self.time.offset_s = Some(self.offset()?)
                }
                // As in JavaScript's "GMT+0200 (Central European Summer Time)".
                '(' | '[' if self.time.offset_s.is_some() => break,
                _ if next.is_alphabetic() => self.word()?,
                _ if next.is_whitespace() || ",./-_()".contains(next) => {
                    if self.count == 1 {
                        self.time.has_dots |= next == '.';
                        self.may_begin_with_year |= next == '-';
                    }
                    self.rest = &self.rest[next.len_utf8()..];
                }
                _ => return None,
            }
        }
        Some(())
    }

    fn word(&mut self) -> Option<()> {
        let end = self.rest.find(|letter: char| !letter.is_alphabetic());
        let word;
        (word, self.rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        // Nearly every time has these two, so they go without an allocation.
        match word {
            "T" => return Some(()),
            "Z" => return self.time.offset_s.replace(0).is_none().then_some(()),
            _ => {}
        }
        let word = word.to_lowercase();
        let begins = |start: &&str| word.starts_with(start);
        if let Some((_, hours)) = ZONE_NAMES.iter().find(|(names, _)| names.contains(&&*word)) {
            self.time.offset_s.get_or_insert(hours * 3600);
        } else if ["am", "pm", "a", "p"].contains(&&*word) {
            let ms = self.time.ms_of_day.as_mut()?;
            match (*ms / (DAY_MS / 24), word.starts_with('p')) {
                (..12, true) => *ms += DAY_MS / 2,
                (12, false) => *ms -= DAY_MS / 2,
                (13.., false) => return None,
                _ => {}
            }
        } else if let Some(index) = MONTHS.iter().position(|names| names.iter().any(begins)) {
            self.month = Some(index as u32 + 1);
        } else if !WEEKDAYS.iter().any(begins)
            && !["t", "m", "at", "uhr", "st", "nd", "rd", "th"].contains(&&*word)
        {
            return None;
        }
        Some(())
    }

    fn finish(self, order: Option<DateOrder>) -> Option<WrittenTime> {
        let date = |(year, digits): (u32, usize), month, day| {
            let year = match (year, digits) {
                (..80, 2) => year + 2000,
                (_, 2) => year + 1900,
                (_, 4) => year,
                _ => return None,
            };
            NaiveDate::from_ymd_opt(year as i32, month, day)
        };
        let [a, b, c] = self.numbers;
        let dates = match (self.count, self.month) {
            (0, None) => return Some(self.time).filter(|time| time.ms_of_day.is_some()),
            (2, Some(month)) if a.1 == 4 => [date(a, month, b.0); 3],
            (2, Some(month)) => [date(b, month, a.0); 3],
            (3, None) if a.1 == 4 => [date(a, b.0, c.0); 3],
            (3, None) => {
                let year_first = self.may_begin_with_year || order.is_some();
                let ymd = date(a, b.0, c.0).filter(|_| year_first && c.1 <= 2);
                let all = [date(c, b.0, a.0), date(c, a.0, b.0), ymd];
                order.map_or(all, |order| [all[order as usize]; 3])
            }
            _ => return None,
        };
        Some(WrittenTime { dates, ..self.time }).filter(WrittenTime::has_date)
    }
}
