//! How a report's columns are described, and the columns that several modules refer to.

use serde::Serialize;

use crate::model::Units;

/// What a column's values are, which decides how a person is shown them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum ColumnKind {
    Text,
    Time,
    Day,
    Month,
    /// In seconds.
    Duration,
    /// In metres.
    Distance,
    /// In metres a second.
    Speed,
    /// In km/h.
    SpeedLimit,
    /// In square metres.
    Area,
    Degrees,
    Number,
    /// 1 or 0, which a person is shown as "yes" or nothing.
    Flag,
}

/// Describes one column of a report.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Heading {
    /// The column's name in CSV and JSON. The reports `trips`, `stops` and `events` also read the
    /// database column of this name.
    pub key: &'static str,
    /// The column's name for a person, in which `{unit}` stands for the name of its unit.
    title: &'static str,
    pub kind: ColumnKind,
    pub has_total: bool,
}

impl Heading {
    pub fn title(&self, units: Units) -> String {
        let unit = match self.kind {
            ColumnKind::Speed | ColumnKind::SpeedLimit => units.speed(),
            ColumnKind::Area => units.area(),
            _ => units.distance(),
        };
        self.title.replace("{unit}", unit.name)
    }
}

/// A heading with no total.
pub(super) const fn plain(key: &'static str, title: &'static str, kind: ColumnKind) -> Heading {
    Heading { key, title, kind, has_total: false }
}

/// A heading whose column is summed in the totals.
pub(super) const fn summed(key: &'static str, title: &'static str, kind: ColumnKind) -> Heading {
    Heading { key, title, kind, has_total: true }
}

pub(super) const VEHICLE: Heading = plain("vehicle", "vehicle", ColumnKind::Text);
pub(super) const ZONE: Heading = plain("zone", "zone", ColumnKind::Text);
pub(super) const START: Heading = plain("start_time", "start", ColumnKind::Time);
pub(super) const END: Heading = plain("end_time", "end", ColumnKind::Time);
pub(super) const FROM: Heading = plain("from_place", "from", ColumnKind::Text);
pub(super) const LAT: Heading = plain("lat", "latitude", ColumnKind::Degrees);
pub(super) const LON: Heading = plain("lon", "longitude", ColumnKind::Degrees);
pub(super) const SPEED: Heading = plain("speed_mps", "{unit}", ColumnKind::Speed);
pub(super) const TOP_SPEED: Heading = plain("max_speed_mps", "top {unit}", ColumnKind::Speed);

/// The distance along the fixes.
pub(super) const DISTANCE: Heading = summed("distance_m", "measured {unit}", ColumnKind::Distance);
/// The distance across losses of signal.
pub(super) const GAP: Heading = summed("gap_m", "bridged {unit}", ColumnKind::Distance);
/// The sum of [`DISTANCE`] and [`GAP`].
pub(super) const MILEAGE: Heading = summed("mileage_m", "{unit}", ColumnKind::Distance);
/// The straight distance between the end of one trip and the start of the next, which is no part
/// of [`MILEAGE`].
pub(super) const UNLOGGED: Heading = summed("unlogged_m", "unlogged {unit}", ColumnKind::Distance);

/// The part of [`MILEAGE`] that was found along roads.
pub(super) const ROUTED: Heading = summed("routed_m", "routed {unit}", ColumnKind::Distance);

pub(super) const ADDRESS: Heading = plain("address", "address", ColumnKind::Text);
pub(super) const FROM_ADDRESS: Heading = plain("from_address", "from address", ColumnKind::Text);
pub(super) const TO_ADDRESS: Heading = plain("to_address", "to address", ColumnKind::Text);

/// Whether a vehicle was moving or parked at its last fix.
pub(super) const STATE: Heading = plain("state", "state", ColumnKind::Text);
/// When a vehicle's [`STATE`] began.
pub(super) const SINCE: Heading = plain("since", "since", ColumnKind::Time);
pub(super) const LAST_FIX: Heading = plain("last_time", "last fix", ColumnKind::Time);
/// Whether the vehicle's fixes end during this trip or stop.
pub(super) const ONGOING: Heading = plain("ongoing", "ongoing", ColumnKind::Flag);
/// Whether the row's [`STATE`] or [`ONGOING`] is outdated, since no fix has come for long.
pub(super) const SILENT: Heading = plain("silent", "silent", ColumnKind::Flag);
/// Whether the row counts only a part of its day, month or stop.
pub(super) const PARTIAL: Heading = plain("partial", "partial", ColumnKind::Flag);
