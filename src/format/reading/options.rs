//! What a user can say about a file that the file does not say itself.

use std::str::FromStr;

use chrono::NaiveDate;
use encoding_rs::Encoding;

use super::role::Role;
use crate::format::value::coordinates::CoordinateChoice;
use crate::format::value::crs::Crs;
use crate::format::value::length::LengthUnit;
use crate::format::value::speed::FileSpeedUnit;
use crate::format::value::written_time::DateOrder;
use crate::model::Tz;
use crate::names::parse_name;

/// How to read a file. With the default, everything is taken from the file or detected.
#[derive(Debug, Clone, Default)]
pub(crate) struct ReadOptions {
    /// Whether the user's name for the vehicle replaces the one in the file. A table of several
    /// vehicles keeps their names even so.
    pub renames_vehicle: bool,
    /// The date of the first fix, for an NMEA log that has no dates.
    pub date: Option<NaiveDate>,
    /// The zone of times without an offset, in any format, as `--tz` gives it.
    pub time_zone: Option<Tz>,
    /// The zone from the settings, used if `time_zone` is not set. GPX ignores it, since GPX
    /// prescribes UTC.
    pub home_zone: Tz,
    pub date_order: Option<DateOrder>,
    pub speed_unit: Option<FileSpeedUnit>,
    /// The unit of heights and radii.
    pub length_unit: Option<LengthUnit>,
    /// How a table writes its coordinates.
    pub coordinates: Vec<CoordinateChoice>,
    /// The columns whose meaning the user has given.
    pub columns: Vec<ColumnChoice>,
    /// The coordinate reference system of a file that declares none.
    pub crs: Option<Crs>,
    /// The encoding of text that declares none and is not UTF-8.
    pub encoding: Option<&'static Encoding>,
    /// What line geometries become. If this is not set, a line is a route if its `kind`, its `type`
    /// or the name of its layer begins with "route", and otherwise a trace.
    pub lines_as: Option<LinesAs>,
    /// Whether the file is read to be written to a handset. Then no point becomes a fix or a zone,
    /// and no track is split or has its speeds converted.
    pub is_for_handset: bool,
    /// Whether positions are passed on even if they are unreliable, or no vehicle could have
    /// driven them.
    pub is_forced: bool,
}

impl ReadOptions {
    /// Whether the user has said that no column holds a vehicle's name.
    pub fn has_one_vehicle(&self) -> bool {
        self.columns.iter().any(|choice| choice.role == Role::Vehicle && choice.header.is_empty())
    }
}

/// What the line geometries of a file become, in a format that does not tell routes from traces.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum LinesAs {
    Routes,
    Traces,
}

/// One `--column ROLE=HEADER`. The header may also be a column's number, counted from 1, or empty
/// for "no column has this role".
#[derive(Debug, Clone)]
pub(crate) struct ColumnChoice {
    pub role: Role,
    pub header: String,
}

impl FromStr for ColumnChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (role, header) =
            text.split_once('=').ok_or("expected ROLE=HEADER, as in lat=Breite")?;
        Ok(Self { role: parse_name(role)?, header: header.trim().to_owned() })
    }
}
