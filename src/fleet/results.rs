//! What is worked out from a vehicle's fixes: trips, stops, events and jumps.
//!
//! The [`Tracker`](super::Tracker) is the state machine that reports these. A *jump* is a fix at
//! which the vehicle cannot have been, and a *zone* is a geofence.

use serde::{Deserialize, Serialize};

use super::Sample;
use crate::model::{Position, Timestamp};

/// A movement from one stop to the next. Its mileage is `distance_m + gap_m`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Trip {
    pub start: Timestamp,
    pub end: Timestamp,
    /// The length measured along the fixes.
    pub distance_m: f64,
    /// The length across gaps in the data, which `distance_m` leaves out.
    pub gap_m: f64,
    /// The part of the mileage that was found along roads. `None` without a road map.
    pub routed_m: Option<f64>,
    pub max_speed_mps: Option<f64>,
    pub mean_speed_mps: f64,
    /// The path, simplified for maps.
    pub line: Vec<Position>,
    /// Whether the data ends during the trip.
    pub is_ongoing: bool,
}

/// A stay in one place that lasted at least
/// [`stop_duration_s`](super::Thresholds::stop_duration_s).
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Stop {
    pub start: Timestamp,
    pub end: Timestamp,
    pub position: Position,
    /// The smallest zone that contains `position`.
    pub zone: Option<String>,
    /// Whether the data ends during the stop.
    pub is_ongoing: bool,
}

/// Why a trip or a stop is being reported.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Ending {
    /// The fixes show that it is over.
    Over,
    /// There are no more fixes, so it is reported as ongoing.
    DataEnds,
}

/// What an [`Event`] reports.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::VariantArray,
    strum::EnumMessage,
)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum EventKind {
    ZoneEntry,
    ZoneExit,
    Speeding,
    SignalGap,
}

impl EventKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::ZoneEntry => "zone_entry",
            Self::ZoneExit => "zone_exit",
            Self::Speeding => "speeding",
            Self::SignalGap => "signal_gap",
        }
    }
}

/// A crossing of a zone's border, a period of speeding, or a gap in the fixes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Event {
    pub kind: EventKind,
    /// When the event began.
    pub time: Timestamp,
    /// Only speeding and gaps have an end.
    pub end: Option<Timestamp>,
    /// Where the event began.
    pub position: Position,
    /// The zone that was entered or left, or whose speed limit was exceeded.
    pub zone: Option<String>,
    /// The speed at `time`. For speeding, the top speed.
    pub speed_mps: Option<f64>,
    /// For speeding, the limit that was exceeded.
    pub speed_limit_kmh: Option<f64>,
}

impl Event {
    /// An event with the time, position and speed of `sample`.
    pub(super) fn at(kind: EventKind, sample: &Sample) -> Self {
        let Sample { time, position, speed_mps, .. } = *sample;
        Self { kind, time, end: None, position, zone: None, speed_mps, speed_limit_kmh: None }
    }
}

/// The lists to which a tracker appends what it has decided.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Results {
    pub trips: Vec<Trip>,
    pub stops: Vec<Stop>,
    pub events: Vec<Event>,
    /// The times of the fixes that are jumps.
    pub jumps: Vec<Timestamp>,
}

impl Results {
    /// Drops every result that starts at or after `frontier`.
    pub fn keep_before(&mut self, frontier: Frontier) {
        self.trips.retain(|trip| trip.start < frontier.trips_and_stops);
        self.stops.retain(|stop| stop.start < frontier.trips_and_stops);
        self.events.retain(|event| event.time < frontier.events);
        self.jumps.retain(|&time| time < frontier.jumps);
    }
}

/// How far a tracker's results are final, as one time for each kind of result. The tracker has
/// reported every result that starts before that time, and none that starts at or after it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Frontier {
    pub trips_and_stops: Timestamp,
    pub events: Timestamp,
    pub jumps: Timestamp,
}

impl Frontier {
    /// The frontier of a tracker that has finished, and so has reported everything.
    pub const END: Self =
        Self { trips_and_stops: Timestamp::MAX, events: Timestamp::MAX, jumps: Timestamp::MAX };
}
