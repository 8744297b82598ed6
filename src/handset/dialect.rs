//! What the vendor's document leaves open, each point with our guess as its default.

use std::fmt;
use std::str::FromStr;

use chrono::{Datelike, NaiveDate, Timelike};
use encoding_rs::{Encoding, GBK};

use super::message::unpadded;
use crate::model::{MPS_PER_KMH, MPS_PER_KNOT, Position, Rollover, Timestamp, rounded};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Dialect {
    pub coordinates: Coordinates,
    pub speed_unit: SpeedUnit,
    pub distance_unit: DistanceUnit,
    /// `None` reads UTF-8, else GBK, and writes GBK.
    pub encoding: Option<&'static Encoding>,
    pub trailing_comma: bool,
    /// How far the handset's clock is ahead of UTC.
    pub clock_offset_ms: i64,
    pub rollover: Rollover,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Coordinates {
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
    fn read(self, field: &[u8]) -> Option<f64> {
        let text = std::str::from_utf8(field).ok()?;
        let sign = if text.contains(['S', 'W']) { -1.0 } else { 1.0 };
        let value = sign * number(text.trim_matches(['N', 'S', 'E', 'W', ' ']).as_bytes())?;
        match self {
            Self::Degrees => Some(value),
            Self::DegreesMinutes => {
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

#[derive(Debug, Clone, Copy, Default, PartialEq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum SpeedUnit {
    #[default]
    Kmh,
    Knots,
    Mps,
}

impl SpeedUnit {
    pub fn in_mps(self) -> f64 {
        match self {
            Self::Kmh => MPS_PER_KMH,
            Self::Knots => MPS_PER_KNOT,
            Self::Mps => 1.0,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum DistanceUnit {
    #[default]
    Km,
    M,
}

impl DistanceUnit {
    pub fn in_metres(self) -> f64 {
        match self {
            Self::Km => 1000.0,
            Self::M => 1.0,
        }
    }
}

pub(super) fn number(field: &[u8]) -> Option<f64> {
    let value: f64 = unpadded(field)?.parse().ok()?;
    (value.abs() < 1e15).then_some(value)
}

/// The widths of year − 2000, month, day, hour, minute and second, from the top bit down.
const TIME_BITS: [u32; 6] = [6, 4, 5, 5, 6, 6];

impl Dialect {
    pub fn read_position(&self, lat: &[u8], lon: &[u8]) -> Result<Position, String> {
        let degrees = self.coordinates.read(lat).zip(self.coordinates.read(lon));
        degrees.and_then(|(lat, lon)| Position::new(lat, lon)).ok_or_else(|| {
            let (lat, lon) = (lat.escape_ascii(), lon.escape_ascii());
            format!("{lat}, {lon} is no position with coordinates = \"{}\"", self.coordinates)
        })
    }

    pub fn read_speed(&self, field: &[u8]) -> Option<f64> {
        let speed = number(field).filter(|&speed| speed >= 0.0)?;
        Some(rounded(speed * self.speed_unit.in_mps(), 4))
    }

    /// The protocol has no word for "unknown", so that is written as 0.
    pub fn write_speed(&self, mps: Option<f64>) -> String {
        format!("{:.2}", mps.unwrap_or(0.0) / self.speed_unit.in_mps())
    }

    pub fn read_distance(&self, field: &[u8]) -> Option<f64> {
        Some(rounded(number(field)? * self.distance_unit.in_metres(), 1))
    }

    pub fn write_distance(&self, metres: f64) -> String {
        format!("{:.3}", metres / self.distance_unit.in_metres())
    }

    /// A time of 0, or an impossible one, is unknown.
    pub fn read_time(&self, field: &[u8], now: Timestamp) -> Option<Timestamp> {
        let text = unpadded(field)?;
        let mut bits = u32::from_str_radix(text, 16).ok()?;
        let [year, month, day, hour, minute, second] = TIME_BITS.map(|width| {
            let part = bits >> (32 - width);
            bits <<= width;
            part
        });
        let date = NaiveDate::from_ymd_opt(2000 + year as i32, month, day)?;
        let shown = Timestamp::from_datetime(&date.and_hms_opt(hour, minute, second)?.and_utc());
        Some(self.rollover.correct(shown.plus_ms(-self.clock_offset_ms), now))
    }

    /// A time that is unknown, or outside 2000 to 2063, is written as 0.
    pub fn write_time(&self, time: Option<Timestamp>) -> String {
        let bits = time.and_then(|time| {
            let shown = self.rollover.undo(time).plus_ms(self.clock_offset_ms).utc();
            let year = u32::try_from(shown.year() - 2000).ok().filter(|&year| year < 64)?;
            let parts =
                [year, shown.month(), shown.day(), shown.hour(), shown.minute(), shown.second()];
            Some(
                parts
                    .into_iter()
                    .zip(TIME_BITS)
                    .fold(0, |bits, (part, width)| bits << width | part),
            )
        });
        format!("{:08X}", bits.unwrap_or(0))
    }

    pub fn read_text(&self, bytes: &[u8]) -> String {
        // Firmware that sends a whole fixed-size buffer ends the name with NUL.
        let bytes = &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())];
        let guess = if std::str::from_utf8(bytes).is_ok() { encoding_rs::UTF_8 } else { GBK };
        self.encoding.unwrap_or(guess).decode_without_bom_handling(bytes).0.trim_end().to_owned()
    }

    /// The nearest name that a frame can carry.
    pub fn sendable(&self, name: &str) -> String {
        let encoding = self.encoding.unwrap_or(GBK);
        let pieces = name.split(|letter: char| letter == ',' || letter.is_control());
        let pieces: Vec<_> = pieces.map(str::trim).filter(|piece| !piece.is_empty()).collect();
        let fits = |letter: char| !encoding.encode(letter.encode_utf8(&mut [0; 4])).2;
        pieces.join(" ").chars().map(|letter| if fits(letter) { letter } else { '_' }).collect()
    }

    pub fn write_text(&self, name: &str) -> Vec<u8> {
        self.encoding.unwrap_or(GBK).encode(&self.sendable(name)).0.into_owned()
    }
}
