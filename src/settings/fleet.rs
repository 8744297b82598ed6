//! `[fleet]`: the thresholds by which trips, stops and events are found.

use std::path::Path;

use super::section::Section;
use super::values::{is_off, parse_duration, parse_positive};
use crate::error::Result;
use crate::fleet::Thresholds;

/// With a settings file, keys that are left out take their defaults. With no file and no variable
/// for this table, returns `None`, so that the thresholds stored in the database stay in force.
pub(super) fn read_thresholds(
    mut table: Section,
    settings_file: Option<&Path>,
) -> Result<Option<Thresholds>> {
    let seconds = |text: &str| parse_duration(text).map(|duration| duration.as_secs_f64());
    let limit = |text: &str| if is_off(text) { Ok(None) } else { parse_positive(text).map(Some) };
    let default = Thresholds::default();
    let thresholds = Thresholds {
        stop_duration_s: table.get("stop_duration", seconds)?.unwrap_or(default.stop_duration_s),
        stop_radius_m: table.get("stop_radius_m", parse_positive)?.unwrap_or(default.stop_radius_m),
        min_trip_m: table.get("min_trip_m", parse_positive)?.unwrap_or(default.min_trip_m),
        gap_s: table.get("signal_gap", seconds)?.unwrap_or(default.gap_s),
        speed_limit_kmh: table.get("speed_limit_kmh", limit)?.unwrap_or(default.speed_limit_kmh),
        speeding_s: table.get("speeding_duration", seconds)?.unwrap_or(default.speeding_s),
        zone_margin_m: table.get("zone_margin_m", parse_positive)?.unwrap_or(default.zone_margin_m),
    };
    table.finish()?;
    Ok((settings_file.is_some() || table.is_given()).then_some(thresholds))
}
