//! The dialect as named settings in text, which the configuration, flags and the store share.

use encoding_rs::Encoding;

use super::Dialect;
use crate::error::{Error, quoted};
use crate::model::Rollover;
use crate::names::{name_of, parse_name};

impl Dialect {
    pub fn settings(&self) -> [(&'static str, String); 7] {
        let (sign, minutes) =
            (if self.clock_offset_ms < 0 { '-' } else { '+' }, self.clock_offset_ms.abs() / 60_000);
        let rollover = if let Rollover::Fixed(count) = self.rollover {
            count.to_string()
        } else {
            "auto".into()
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

    /// Sets what flags or variables give.
    pub fn set_all(&mut self, settings: &[(&str, String)]) -> crate::error::Result<()> {
        settings.iter().try_for_each(|(key, value)| {
            let wrong =
                |expected| Error::usage(format!("{key} cannot be {}: {expected}", quoted(value)));
            self.set(key, value).map_err(wrong)
        })
    }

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
                    parse_offset(value).ok_or("expected an offset from UTC, like +08:00")?
            }
            "week_rollover" => self.rollover = value.parse()?,
            _ => return Err(format!("{key} is no setting of a handset")),
        }
        Ok(())
    }
}

fn parse_encoding(label: &str) -> Result<Option<&'static Encoding>, String> {
    match Encoding::for_label(label.as_bytes()) {
        _ if label == "auto" => Ok(None),
        Some(encoding) if encoding.is_ascii_compatible() => Ok(Some(encoding)),
        Some(_) => Err("expected an encoding in which commas and digits are ASCII".into()),
        None => Err("expected auto, or a label such as gbk, utf-8, big5 or windows-1252".into()),
    }
}

/// `+08:00`, `-3:30` or `8`, in milliseconds.
fn parse_offset(text: &str) -> Option<i64> {
    let (hours, minutes) = text.split_once(':').unwrap_or((text, "0"));
    let (hours, minutes) =
        (i64::from(hours.parse::<i8>().ok()?).abs(), i64::from(minutes.parse::<u8>().ok()?));
    let sign = if text.starts_with('-') { -1 } else { 1 };
    (hours <= 14 && minutes < 60).then_some(sign * (hours * 60 + minutes) * 60_000)
}
