//! What a user can say about a file that the file does not say itself.

use std::str::FromStr;

use chrono::NaiveDate;
use encoding_rs::Encoding;

use super::crs::Crs;
use super::speed::SpeedScale;
use super::table::Role;
use super::times::DateOrder;
use crate::model::Tz;
use crate::names::parse_name;

#[derive(Debug, Clone, Default)]
pub(crate) struct ReadOptions {
    /// Whether the user's name for the vehicle replaces the file's. A table of several vehicles
    /// keeps their names even so.
    pub renames_vehicle: bool,
    /// The date of the first fix, for a log that names none.
    pub date: Option<NaiveDate>,
    /// The zone of times without an offset, in any format.
    pub time_zone: Option<Tz>,
    /// Failing that, their zone in a format that does not prescribe UTC.
    pub home_zone: Tz,
    pub date_order: Option<DateOrder>,
    pub speed_unit: Option<SpeedScale>,
    pub columns: Vec<ColumnChoice>,
    /// For a file that declares none.
    pub crs: Option<Crs>,
    /// For text that declares none and is not UTF-8.
    pub encoding: Option<&'static Encoding>,
    /// Without it, a line is a route if its `kind` or `type` or the name of its layer says so.
    pub lines_as: Option<LinesAs>,
    /// A handset gets every point as a waypoint, and every track as it is written.
    pub is_for_handset: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum LinesAs {
    Routes,
    Traces,
}

/// `ROLE=HEADER`. The header may be a column's number, or empty for "no column".
#[derive(Debug, Clone)]
pub(crate) struct ColumnChoice {
    pub(super) role: Role,
    pub(super) header: String,
}

impl FromStr for ColumnChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (role, header) =
            text.split_once('=').ok_or("expected ROLE=HEADER, as in lat=Breite")?;
        Ok(Self { role: parse_name(role)?, header: header.trim().to_owned() })
    }
}

pub(crate) fn parse_encoding(label: &str) -> Result<&'static Encoding, String> {
    let found = Encoding::for_label_no_replacement(label.as_bytes());
    let found = found.or_else(|| super::text::code_page(label));
    found.ok_or_else(|| "expected an encoding such as windows-1252, windows-1250 or gbk".into())
}
