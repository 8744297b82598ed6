//! Flags that several commands share, and checks of their values.

use std::path::PathBuf;

use clap::Args;

use crate::error::{Error, Result};
use crate::model::{Period, Timestamp, Tz, Units, Vehicle};
use crate::platform::paths;
use crate::settings::{Settings, TimeRange, TimeSpec, parse_time_zone};
use crate::store::Filter;

#[derive(Args)]
pub(super) struct TimeZoneFlag {
    /// The zone of days and times, such as Europe/Berlin or local [default: UTC]
    #[arg(long, visible_alias = "tz", alias = "timezone", value_name = "ZONE")]
    #[arg(value_parser = parse_time_zone)]
    time_zone: Option<Tz>,
}

impl TimeZoneFlag {
    pub fn or_configured(&self, settings: &Settings) -> Tz {
        self.time_zone.unwrap_or(settings.time_zone)
    }
}

#[derive(Args)]
pub(super) struct UnitsFlag {
    /// The units of distances and speeds, except in CSV and JSON [default: metric]
    #[arg(long, ignore_case = true)]
    units: Option<Units>,
}

impl UnitsFlag {
    pub fn or_configured(&self, settings: &Settings) -> Units {
        self.units.unwrap_or(settings.units)
    }
}

// Selects rows by time. (A doc comment here would become `--help` text.)
#[derive(Args)]
pub(super) struct PeriodFlags {
    /// From this time on: 2025-06-10, 2025-06, 2025, 2025-06-10T09:15, today, yesterday, or an age
    /// such as 7d
    #[arg(long, value_name = "TIME")]
    from: Option<TimeSpec>,
    /// Up to and including this time, day, month or year
    #[arg(long, value_name = "TIME")]
    to: Option<TimeSpec>,
    #[command(flatten)]
    pub zone: TimeZoneFlag,
}

impl PeriodFlags {
    /// The rows of all vehicles in the period.
    pub fn filter(&self, settings: &Settings) -> Result<Filter> {
        let span = TimeRange { from: self.from.clone(), to: self.to.clone() };
        let period = period_of(&span, self.zone.or_configured(settings))?;
        Ok(Filter { period, ..Filter::default() })
    }
}

// Selects rows by time, and of one vehicle or all.
#[derive(Args)]
pub(super) struct Selection {
    /// Only this vehicle [default: all]
    #[arg(long, value_name = "NAME", env = "TRACKBOX_VEHICLE")]
    vehicle: Option<Vehicle>,
    #[command(flatten)]
    period: PeriodFlags,
}

impl Selection {
    /// The rows that these flags select.
    pub fn filter(&self, settings: &Settings) -> Result<Filter> {
        Ok(Filter { vehicle: self.vehicle.clone(), ..self.period.filter(settings)? })
    }
}

#[derive(Args)]
pub(super) struct VehiclesFlag {
    /// Only this vehicle; repeat the flag for several [default: all]
    #[arg(long = "vehicle", value_name = "NAME", env = "TRACKBOX_VEHICLE")]
    pub names: Vec<Vehicle>,
}

/// Expands the wildcards in `arguments`, on a system whose shell does not do that.
pub(super) fn expand_wildcards(arguments: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for argument in arguments {
        let matches = paths::expand(argument)
            .map_err(|cause| Error::from(cause).within(argument.display()))?;
        files.extend(matches);
    }
    Ok(files)
}

/// The period that `--from` and `--to` give, with days and months taken in `zone`.
pub(super) fn period_of(span: &TimeRange, zone: Tz) -> Result<Period> {
    span.checked_period(zone, Timestamp::now())
}

// The *dialect*: units and formats in which handsets may differ. The values stay text here, since
// they are parsed by the same code as the settings that they override.
#[derive(Args)]
#[command(next_help_heading = "What the handset's protocol leaves open")]
pub(super) struct DialectFlags {
    /// degrees, ddmm, or a factor as in scaled:1000000 [default: degrees]
    #[arg(long, value_name = "FORM")]
    coordinates: Option<String>,
    /// kmh, knots or mps [default: kmh]
    #[arg(long, value_name = "UNIT")]
    speed_unit: Option<String>,
    /// km or m [default: km]
    #[arg(long, value_name = "UNIT")]
    distance_unit: Option<String>,
    /// The encoding of names; auto reads UTF-8, else GBK, and writes GBK [default: auto]
    #[arg(long, value_name = "LABEL")]
    encoding: Option<String>,
    /// Whether a comma follows a request's last argument [default: false]
    #[arg(long, value_name = "BOOL", num_args = 0..=1)]
    #[arg(require_equals = true, default_missing_value = "true")]
    trailing_comma: Option<String>,
    /// How far the handset's clock is ahead of UTC [default: +00:00]
    #[arg(long, value_name = "OFFSET", allow_hyphen_values = true)]
    clock_offset: Option<String>,
    /// How many times 1,024 weeks its dates are early: auto, off, or a number [default: auto]
    #[arg(long, value_name = "N")]
    week_rollover: Option<String>,
}

impl DialectFlags {
    /// The flags that were given, each as the key and value of the setting that it overrides.
    pub fn overrides(&self) -> Vec<(&'static str, String)> {
        let all = [
            ("coordinates", &self.coordinates),
            ("speed_unit", &self.speed_unit),
            ("distance_unit", &self.distance_unit),
            ("encoding", &self.encoding),
            ("trailing_comma", &self.trailing_comma),
            ("clock_offset", &self.clock_offset),
            ("week_rollover", &self.week_rollover),
        ];
        all.into_iter().filter_map(|(key, value)| Some((key, value.clone()?))).collect()
    }
}
