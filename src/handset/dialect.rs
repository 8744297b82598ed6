//! How a handset writes positions, speeds, distances, times and names in a message's fields.

use std::fmt;
use std::str::FromStr;

use chrono::{Datelike, NaiveDate, Timelike};
use encoding_rs::{Encoding, GBK};

use super::message::unpadded;
use crate::model::{MPS_PER_KMH, MPS_PER_KNOT, Position, Rollover, Timestamp, rounded};

/// The choices that the vendor's document leaves open. Each default is a guess, and the user
/// can change each by a setting.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Dialect {
    pub coordinates: Coordinates,
    pub speed_unit: SpeedUnit,
    pub distance_unit: DistanceUnit,
    /// The encoding of names. With `None`, a name is read as UTF-8 if it is valid UTF-8 and as GBK
    /// otherwise, and is written as GBK.
    pub encoding: Option<&'static Encoding>,
    /// Whether a request's last argument is followed by a comma.
    pub trailing_comma: bool,
    /// How far the handset's clock is ahead of UTC.
    pub clock_offset_ms: i64,
    /// The correction for dates that are early by a multiple of 1,024 GPS weeks.
    pub rollover: Rollover,
}

/// How a latitude or a longitude is written.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Coordinates {
    /// Signed decimal degrees.
    #[default]
    Degrees,
    /// `ddmm.mmmm`, as in NMEA.
    DegreesMinutes,
    /// Degrees times this factor, as an integer.
    Scaled(u32),
}

impl FromStr for Coordinates {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let factor = text.strip_prefix("scaled:").and_then(|factor| factor.parse().ok());
        match (text, factor) {
            ("degrees", _) => Ok(Self::Degrees),
            ("ddmm", _) => Ok(Self::DegreesMinutes),
            (_, Some(factor @ 1..)) => Ok(Self::Scaled(factor)),
            _ => Err("expected degrees, ddmm, or a factor as in scaled:1000000".into()),
        }
    }
}

impl fmt::Display for Coordinates {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Degrees => out.write_str("degrees"),
            Self::DegreesMinutes => out.write_str("ddmm"),
            Self::Scaled(factor) => write!(out, "scaled:{factor}"),
        }
    }
}

impl Coordinates {
    /// The field's value in degrees. A letter for the hemisphere may take the place of a sign.
    fn read(self, field: &[u8]) -> Option<f64> {
        let text = std::str::from_utf8(field).ok()?;
        let sign = if text.contains(['S', 'W']) { -1.0 } else { 1.0 };
        let value = sign * parse_number(text.trim_matches(['N', 'S', 'E', 'W', ' ']).as_bytes())?;
        match self {
            Self::Degrees => Some(value),
            Self::DegreesMinutes => {
                // The last two digits before the point begin the minutes, and the rest are degrees.
                let minutes = value % 100.0;
                (minutes.abs() <= 60.0).then(|| (value / 100.0).trunc() + minutes / 60.0)
            }
            Self::Scaled(factor) => Some(value / f64::from(factor)),
        }
    }

    pub fn write(self, degrees: f64) -> String {
        match self {
            Self::Degrees => format!("{:.6}", rounded(degrees, 6)),
            Self::DegreesMinutes => {
                let minutes = rounded(degrees * 60.0, 4);
                format!("{:.4}", (minutes / 60.0).trunc() * 100.0 + minutes % 60.0)
            }
            Self::Scaled(factor) => format!("{}", rounded(degrees * f64::from(factor), 0)),
        }
    }
}

/// The unit of the speeds in messages.
#[derive(Debug, Clone, Copy, Default, PartialEq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum SpeedUnit {
    #[default]
    Kmh,
    Knots,
    Mps,
}

impl SpeedUnit {
    /// One of this unit, in metres a second.
    pub fn in_mps(self) -> f64 {
        match self {
            Self::Kmh => MPS_PER_KMH,
            Self::Knots => MPS_PER_KNOT,
            Self::Mps => 1.0,
        }
    }
}

/// The unit of a trace header's distance.
#[derive(Debug, Clone, Copy, Default, PartialEq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum DistanceUnit {
    #[default]
    Km,
    M,
}

impl DistanceUnit {
    /// One of this unit, in metres.
    pub fn in_metres(self) -> f64 {
        match self {
            Self::Km => 1000.0,
            Self::M => 1.0,
        }
    }
}

/// Far beyond any real value, and small enough that a conversion of units cannot overflow.
const MAX_NUMBER: f64 = 1e15;

/// The decimal number in a field, unless it is NaN, infinite or absurdly large.
pub(super) fn parse_number(field: &[u8]) -> Option<f64> {
    let value: f64 = unpadded(field)?.parse().ok()?;
    (value.abs() < MAX_NUMBER).then_some(value)
}

/// A time is 32 bits, written in hex. These are the widths of its parts from the top bit down:
/// year − 2000, month, day, hour, minute and second.
const TIME_BITS: [u32; 6] = [6, 4, 5, 5, 6, 6];
/// The years that a time's six bits can express.
const YEARS: std::ops::Range<i32> = 2000..2064;

impl Dialect {
    pub fn read_position(&self, lat: &[u8], lon: &[u8]) -> Result<Position, String> {
        let degrees = self.coordinates.read(lat).zip(self.coordinates.read(lon));
        degrees.and_then(|(lat, lon)| Position::new(lat, lon)).ok_or_else(|| {
            let lat = lat.escape_ascii();
            let lon = lon.escape_ascii();
            format!("{lat}, {lon} is no position with coordinates = \"{}\"", self.coordinates)
        })
    }

    /// The field's speed in metres a second.
    pub fn read_speed(&self, field: &[u8]) -> Option<f64> {
        let speed = parse_number(field).filter(|&speed| speed >= 0.0)?;
        Some(rounded(speed * self.speed_unit.in_mps(), 4))
    }

    /// The protocol cannot express an unknown speed, so `None` is written as 0.
    pub fn write_speed(&self, mps: Option<f64>) -> String {
        format!("{:.2}", mps.unwrap_or(0.0) / self.speed_unit.in_mps())
    }

    /// The field's distance in metres.
    pub fn read_distance(&self, field: &[u8]) -> Option<f64> {
        Some(rounded(parse_number(field)? * self.distance_unit.in_metres(), 1))
    }

    pub fn write_distance(&self, metres: f64) -> String {
        format!("{:.3}", metres / self.distance_unit.in_metres())
    }

    /// The field's time in UTC, or `None` if it is 0 or impossible. `now` is needed to correct a
    /// GPS week rollover.
    pub fn read_time(&self, field: &[u8], now: Timestamp) -> Option<Timestamp> {
        let text = unpadded(field)?;
        let mut bits = u32::from_str_radix(text, 16).ok()?;
        let [year, month, day, hour, minute, second] = TIME_BITS.map(|width| {
            let part = bits >> (u32::BITS - width);
            bits <<= width;
            part
        });
        let date = NaiveDate::from_ymd_opt(YEARS.start + year as i32, month, day)?;
        let handset_time =
            Timestamp::from_datetime(&date.and_hms_opt(hour, minute, second)?.and_utc());
        Some(self.rollover.correct(handset_time.plus_ms(-self.clock_offset_ms), now))
    }

    /// A time that is unknown, or outside 2000 to 2063, is written as 0.
    pub fn write_time(&self, time: Option<Timestamp>) -> String {
        let bits = time.and_then(|time| self.pack_time(time));
        format!("{:08X}", bits.unwrap_or(0))
    }

    fn pack_time(&self, time: Timestamp) -> Option<u32> {
        let handset_time = self.rollover.undo(time).plus_ms(self.clock_offset_ms).utc();
        if !YEARS.contains(&handset_time.year()) {
            return None;
        }
        let parts = [
            handset_time.year().abs_diff(YEARS.start),
            handset_time.month(),
            handset_time.day(),
            handset_time.hour(),
            handset_time.minute(),
            handset_time.second(),
        ];
        let mut bits = 0;
        for (part, width) in parts.into_iter().zip(TIME_BITS) {
            bits = bits << width | part;
        }
        Some(bits)
    }

    pub fn read_text(&self, bytes: &[u8]) -> String {
        // Firmware that sends a whole fixed-size buffer ends the name with NUL.
        let bytes = &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())];
        let guess = if std::str::from_utf8(bytes).is_ok() { encoding_rs::UTF_8 } else { GBK };
        let (text, _had_errors) = self.encoding.unwrap_or(guess).decode_without_bom_handling(bytes);
        text.trim_end().to_owned()
    }

    /// `name` as a request can carry it: commas and control characters become spaces, and a
    /// character that the encoding lacks becomes `_`.
    pub fn sendable_name(&self, name: &str) -> String {
        let encoding = self.encoding.unwrap_or(GBK);
        let pieces = name.split(|letter: char| letter == ',' || letter.is_control());
        let pieces: Vec<_> = pieces.map(str::trim).filter(|piece| !piece.is_empty()).collect();
        let mut sendable = String::new();
        for letter in pieces.join(" ").chars() {
            let (_bytes, _encoding, is_unmappable) =
                encoding.encode(letter.encode_utf8(&mut [0; 4]));
            sendable.push(if is_unmappable { '_' } else { letter });
        }
        sendable
    }

    pub fn write_text(&self, name: &str) -> Vec<u8> {
        let sendable = self.sendable_name(name);
        let (bytes, _encoding, _is_unmappable) = self.encoding.unwrap_or(GBK).encode(&sendable);
        bytes.into_owned()
    }
}
