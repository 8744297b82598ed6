//! Converts a [`Dialect`] to and from text keys and values, which are the same in the
//! configuration, the flags and the database.
//!
//! A dialect is how one handset writes its data: its units, its text encoding and so on.

use encoding_rs::Encoding;

use super::dialect::Dialect;
use crate::error::{Error, quoted};
use crate::model::{MINUTE_MS, Rollover};
use crate::names::{name_of, parse_name};

/// No time zone is further from UTC than this.
const MAX_OFFSET_HOURS: i64 = 14;

impl Dialect {
    /// Every setting's key and value, in the form that [`set`](Self::set) accepts.
    pub fn settings(&self) -> [(&'static str, String); 7] {
        let sign = if self.clock_offset_ms < 0 { '-' } else { '+' };
        let minutes = self.clock_offset_ms.abs() / MINUTE_MS;
        let rollover = match self.rollover {
            Rollover::Fixed(count) => count.to_string(),
            Rollover::Auto(_) => "auto".into(),
        };
        [
            ("coordinates", self.coordinates.to_string()),
            ("speed_unit", name_of(self.speed_unit)),
            ("distance_unit", name_of(self.distance_unit)),
            ("encoding", self.encoding.map_or("auto", Encoding::name).into()),
            ("trailing_comma", self.trailing_comma.to_string()),
            ("clock_offset", format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60)),
            ("week_rollover", rollover),
        ]
    }

    /// Applies settings from flags or environment variables. A wrong value is a usage error.
    pub fn set_all(&mut self, settings: &[(&str, String)]) -> crate::error::Result<()> {
        for (key, value) in settings {
            self.set(key, value).map_err(|expected| {
                Error::usage(format!("{key} cannot be {}: {expected}", quoted(value)))
            })?;
        }
        Ok(())
    }

    /// Applies one setting. The error says which values are expected.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let value = value.trim();
        match key {
            "coordinates" => self.coordinates = value.parse()?,
            "speed_unit" => {
                self.speed_unit = parse_name(&value.replace("m/s", "mps").replace("km/h", "kmh"))?
            }
            "distance_unit" => self.distance_unit = parse_name(value)?,
            "encoding" => self.encoding = parse_encoding(value)?,
            "trailing_comma" => {
                self.trailing_comma = value.parse().map_err(|_| "expected true or false")?
            }
            "clock_offset" => {
                self.clock_offset_ms =
                    parse_offset_ms(value).ok_or("expected an offset from UTC, like +08:00")?
            }
            "week_rollover" => self.rollover = value.parse()?,
            _ => return Err(format!("{key} is no setting of a handset")),
        }
        Ok(())
    }
}

fn parse_encoding(label: &str) -> Result<Option<&'static Encoding>, String> {
    if label == "auto" {
        return Ok(None);
    }
    match Encoding::for_label(label.as_bytes()) {
        Some(encoding) if encoding.is_ascii_compatible() => Ok(Some(encoding)),
        Some(_) => Err("expected an encoding in which commas and digits are ASCII".into()),
        None => Err("expected auto, or a label such as gbk, utf-8, big5 or windows-1252".into()),
    }
}

/// Parses an offset from UTC such as `+08:00`, `-3:30` or `8`.
fn parse_offset_ms(text: &str) -> Option<i64> {
    let (hours, minutes) = text.split_once(':').unwrap_or((text, "0"));
    let hours = i64::from(hours.parse::<i8>().ok()?).abs();
    let minutes = i64::from(minutes.parse::<u8>().ok()?);
    let sign = if text.starts_with('-') { -1 } else { 1 };
    (hours <= MAX_OFFSET_HOURS && minutes < 60).then_some(sign * (hours * 60 + minutes) * MINUTE_MS)
}
