//! Reads a sentence's fields one after the other, without allocating.

use chrono::NaiveDate;

use crate::model::Position;

const METRES_PER_FOOT: f64 = 0.3048;
/// The length of `hhmmss` and of `ddmmyy`.
const TIME_OR_DATE_DIGITS: usize = 6;

/// Milliseconds since midnight UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct TimeOfDay {
    pub ms: u32,
    pub is_leap_second: bool,
}

/// A cursor over the comma-separated fields of a sentence. Each read moves past its fields, and
/// gives `None` for one that is empty, absent or unreadable.
pub(super) struct Fields<'a> {
    /// The fields that are not read yet. `None` after the last.
    rest: Option<&'a [u8]>,
    /// Whether a field was unreadable or suspiciously short. The sentence may then be damaged, and
    /// is believed only if it has a matching checksum.
    pub needs_checksum: bool,
}

impl<'a> Fields<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self { rest: Some(text), needs_checksum: false }
    }

    /// How many fields are not read yet.
    pub fn remaining(&self) -> usize {
        self.rest.map_or(0, |rest| memchr::memchr_iter(b',', rest).count() + 1)
    }

    /// The sentence's last field, without moving on.
    pub fn last(&self) -> &'a [u8] {
        self.rest.and_then(|rest| rest.rsplit(|&byte| byte == b',').next()).unwrap_or_default()
    }

    /// The next field, without blanks around it.
    pub fn text(&mut self) -> &'a [u8] {
        let Some(rest) = self.rest else { return &[] };
        let comma = rest.iter().position(|&byte| byte == b',');
        self.rest = comma.map(|comma| &rest[comma + 1..]);
        rest[..comma.unwrap_or(rest.len())].trim_ascii()
    }

    /// Parses the next field, and sets `needs_checksum` if it is unreadable.
    fn read<T>(&mut self, parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        let text = self.text();
        if text.is_empty() {
            return None;
        }
        let value = parse(text);
        // An unreadable last field is forgiven, since a logger may have put its own text behind it.
        self.needs_checksum |= value.is_none() && self.rest.is_some();
        value
    }

    /// A field of one letter, in upper case. Anything else there does not set `needs_checksum`,
    /// since loggers append their own fields where optional letters would be.
    pub fn letter(&mut self) -> Option<u8> {
        match self.text() {
            [letter] => Some(letter.to_ascii_uppercase()),
            _ => None,
        }
    }

    pub fn number(&mut self) -> Option<f64> {
        self.decimal().map(Decimal::value)
    }

    /// Most numbers are empty or a few digits without sign or blanks. For speed, those are read in
    /// one pass, together with their comma.
    #[inline]
    fn decimal(&mut self) -> Option<Decimal> {
        let rest = self.rest?;
        // `point` and `end` are the indexes after the whole part and after the decimals.
        let (whole, point) = append_digits(rest, 0, 0);
        let has_point = rest.get(point) == Some(&b'.');
        let (digits, end) =
            if has_point { append_digits(rest, point + 1, whole) } else { (whole, point) };
        // A number that begins with its point, or is too long, is left to the slow path.
        let is_plain = end <= Decimal::MAX_DIGITS && (point > 0 || end == 0);
        self.rest = match &rest[end..] {
            [b',', after @ ..] if is_plain => Some(after),
            [] if is_plain => None,
            _ => return self.decimal_slow_path(),
        };
        (end > 0).then(|| Decimal { digits, decimals: (end - point).saturating_sub(1) as u32 })
    }

    /// Reads a field with a sign, blanks, very many digits or other text.
    #[inline(never)]
    fn decimal_slow_path(&mut self) -> Option<Decimal> {
        self.read(|text| match Decimal::at_start_of(text) {
            (decimal, length) if length == text.len() => decimal,
            _ => None,
        })
    }

    /// A number that cannot be negative. Some receivers send -1 for "unknown".
    pub fn non_negative(&mut self) -> Option<f64> {
        self.number().filter(|&value| value >= 0.0)
    }

    /// Degrees, from 0 to 360.
    pub fn angle(&mut self) -> Option<f64> {
        self.non_negative().filter(|&degrees| degrees <= 360.0)
    }

    /// A whole number. Decimals are cut off.
    #[inline]
    pub fn integer<T: TryFrom<i64>>(&mut self) -> Option<T> {
        // Fast paths for an empty field and for two digits, which fill the lists of satellites.
        let (digits, decimals) = match self.rest? {
            [b',', after @ ..] => {
                self.rest = Some(after);
                return None;
            }
            [tens @ b'0'..=b'9', ones @ b'0'..=b'9', b',', after @ ..] => {
                self.rest = Some(after);
                (i64::from((tens - b'0') * 10 + (ones - b'0')), 0)
            }
            _ => self.decimal().map(|Decimal { digits, decimals }| (digits, decimals))?,
        };
        let whole =
            T::try_from(if decimals == 0 { digits } else { digits / 10_i64.pow(decimals) }).ok();
        self.needs_checksum |= whole.is_none() && self.rest.is_some();
        whole
    }

    /// Two fields, a value and its unit (`M`, or `F` for feet), as metres.
    pub fn length_m(&mut self) -> Option<f64> {
        let value = self.number();
        let unit = self.letter();
        value.map(|value| if unit == Some(b'F') { value * METRES_PER_FOOT } else { value })
    }

    /// Whether the next field is empty or absent.
    pub fn is_next_empty(&self) -> bool {
        let mut lookahead = Self { ..*self };
        lookahead.text().is_empty()
    }

    /// Reads a time or a date. Some firmware prints these without their leading zeros. A lost byte
    /// looks the same, so a short one sets `needs_checksum`.
    fn read_six_digits<T>(&mut self, parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        let mut is_short = false;
        let value = self.read(|text| {
            let (whole, _decimals) = split_at_point(text);
            is_short = whole.len() < TIME_OR_DATE_DIGITS;
            parse(text)
        });
        self.needs_checksum |= is_short && value.is_some();
        value
    }

    /// `hhmmss`, with any number of decimals.
    pub fn time(&mut self) -> Option<TimeOfDay> {
        self.read_six_digits(|text| {
            let (clock, decimals) = split_at_point(text);
            let [hour, minute, second] = digit_pairs(clock)?;
            let is_leap_second = second == 60 && minute == 59;
            let is_clock = hour < 24 && minute < 60 && (second < 60 || is_leap_second);
            if !is_clock || !decimals.iter().all(u8::is_ascii_digit) {
                return None;
            }
            let digit = |place: usize| decimals.get(place).map_or(0, |byte| u32::from(byte - b'0'));
            let fraction_ms = digit(0) * 100 + digit(1) * 10 + digit(2);
            let seconds = (hour * 60 + minute) * 60 + second;
            Some(TimeOfDay { ms: seconds * 1000 + fraction_ms, is_leap_second })
        })
    }

    /// `ddmmyy`.
    pub fn date(&mut self) -> Option<NaiveDate> {
        let [day, month, year] = self.read_six_digits(digit_pairs)?;
        calendar_date(year as i32, month, day)
    }

    /// Four fields: `ddmm.mmmm,N,dddmm.mmmm,E`.
    pub fn position(&mut self) -> Option<Position> {
        let lat = self.coordinate(b'N', b'S');
        let lon = self.coordinate(b'E', b'W');
        Position::new(lat?, lon?)
    }

    /// Two fields: degrees × 100 + minutes, and the letter of the `positive` or `negative`
    /// hemisphere.
    fn coordinate(&mut self, positive: u8, negative: u8) -> Option<f64> {
        let value = self.number();
        let hemisphere = self.letter();
        let value = value?;
        let hemisphere = hemisphere?;
        let degrees = f64::from((value.abs() / 100.0) as u32);
        let minutes = value.abs() - degrees * 100.0;
        let degrees = (minutes <= 60.0).then_some(degrees + minutes / 60.0)?;
        // A minus beside S or W says the same thing twice. Beside N or E it contradicts the letter.
        match hemisphere {
            _ if hemisphere == positive && value >= 0.0 => Some(degrees),
            _ if hemisphere == negative => Some(-degrees),
            _ => None,
        }
    }
}

/// A two-digit year lies in 1980 to 2079, since GPS began in 1980.
pub(super) fn calendar_date(year: i32, month: u32, day: u32) -> Option<NaiveDate> {
    let year = match year {
        0..80 => year + 2000,
        80..100 => year + 1900,
        _ => year,
    };
    // A receiver that knows no date counts up from the first week of GPS, in January 1980. A year
    // from 2200 on is taken for garbage.
    let is_real = (1980..2200).contains(&year) && (year, month) != (1980, 1);
    NaiveDate::from_ymd_opt(year, month, day).filter(|_| is_real)
}

fn split_at_point(text: &[u8]) -> (&[u8], &[u8]) {
    match text.iter().position(|&byte| byte == b'.') {
        Some(point) => (&text[..point], &text[point + 1..]),
        None => (text, &[]),
    }
}

/// Six digits as three numbers, such as `090507` as 9, 5 and 7. Some firmware prints them as one
/// number without leading zeros, `90507`. A short text that still has a leading zero has lost a
/// byte instead, and is refused.
fn digit_pairs(text: &[u8]) -> Option<[u32; 3]> {
    let missing_zeros = TIME_OR_DATE_DIGITS.checked_sub(text.len())?;
    let is_plain_number = matches!(text, [b'0'] | [b'1'..=b'9', ..]);
    if missing_zeros > 0 && !is_plain_number {
        return None;
    }
    let mut digits = [b'0'; TIME_OR_DATE_DIGITS];
    digits[missing_zeros..].copy_from_slice(text);
    let pair = |at: usize| u32::from((digits[at] - b'0') * 10 + digits[at + 1] - b'0');
    digits.iter().all(u8::is_ascii_digit).then(|| [pair(0), pair(2), pair(4)])
}

/// Appends to `value` the digits of `text` from `start` on, and returns it with the index after
/// them. It wraps on overflow, so the caller must check how many digits there were.
#[inline]
fn append_digits(text: &[u8], start: usize, mut value: i64) -> (i64, usize) {
    let mut end = start;
    while let Some(digit @ 0..10) = text.get(end).map(|byte| byte.wrapping_sub(b'0')) {
        value = value.wrapping_mul(10).wrapping_add(digit.into());
        end += 1;
    }
    (value, end)
}

/// A plain decimal number, whose value is `digits` / 10^`decimals`. It is parsed here because
/// `str::parse` would also take `inf`, `nan` and `1e9`.
#[derive(Clone, Copy)]
struct Decimal {
    digits: i64,
    decimals: u32,
}

impl Decimal {
    /// More digits than these would not be exact in a float.
    const MAX_DIGITS: usize = 15;

    /// The number that `text` begins with, and its length in bytes. Decimals beyond
    /// [`Self::MAX_DIGITS`] are dropped, and a whole part that is longer makes it `None`.
    fn at_start_of(text: &[u8]) -> (Option<Self>, usize) {
        let mut digits = 0;
        let mut kept = 0;
        let mut take_digits = |start: usize| {
            let mut end = start;
            while let Some(digit @ 0..10) = text.get(end).map(|byte| byte.wrapping_sub(b'0')) {
                if kept < Self::MAX_DIGITS {
                    digits = digits * 10 + i64::from(digit);
                    kept += 1;
                }
                end += 1;
            }
            end
        };
        let start = usize::from(matches!(text.first(), Some(b'-' | b'+')));
        let point = take_digits(start);
        let end = if text.get(point) == Some(&b'.') { take_digits(point + 1) } else { point };
        let whole_digits = point - start;
        if kept == 0 || kept < whole_digits {
            return (None, end);
        }
        let digits = if text[0] == b'-' { -digits } else { digits };
        (Some(Self { digits, decimals: (kept - whole_digits) as u32 }), end)
    }

    fn value(self) -> f64 {
        const POWERS: [f64; Decimal::MAX_DIGITS + 1] =
            [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
        self.digits as f64 / POWERS[Self::MAX_DIGITS.min(self.decimals as usize)]
    }
}
