//! One vehicle's fixes, in order of time, become trips, stops and events. No I/O.
//!
//! A fix passes small steps: [`jumps`], [`schedule`], [`speedometer`], [`motion`], [`borders`] and
//! [`speeding`]. All that they remember is in a [`Tracker`], which can be saved and compared. So a
//! replay can start from a saved tracker, and stop as soon as it meets an equal one. A saved
//! tracker also stands in for pruned fixes, so its fields keep their names, and new ones have
//! defaults.

mod borders;
mod cadence;
mod dwell;
mod jumps;
mod leg;
mod motion;
mod rules;
mod sample;
mod speeding;
mod speedometer;
mod standing;
#[cfg(test)]
pub(crate) mod tests;
mod thinner;
mod tracker;
mod way;

use serde::{Deserialize, Serialize};

pub(crate) use rules::{Rules, Thresholds};
pub(crate) use sample::Sample;
pub(crate) use thinner::{Kept, Thinner};
pub(crate) use tracker::{Frontier, Tracker};

use crate::model::{Position, Timestamp};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Trip {
    pub start: Timestamp,
    pub end: Timestamp,
    pub distance_m: f64,
    /// The straight lines across gaps in the data, which `distance_m` leaves out.
    pub gap_m: f64,
    pub max_speed_mps: Option<f64>,
    pub mean_speed_mps: f64,
    pub line: Vec<Position>,
    /// Whether the data ends during it.
    pub is_ongoing: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Stop {
    pub start: Timestamp,
    pub end: Timestamp,
    pub position: Position,
    pub zone: Option<String>,
    pub is_ongoing: bool,
}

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

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Event {
    pub kind: EventKind,
    pub time: Timestamp,
    pub end: Option<Timestamp>,
    pub position: Position,
    pub zone: Option<String>,
    pub speed_mps: Option<f64>,
    pub speed_limit_kmh: Option<f64>,
}

impl Event {
    fn at(kind: EventKind, sample: &Sample) -> Self {
        let Sample { time, position, speed_mps, .. } = *sample;
        Self { kind, time, end: None, position, zone: None, speed_mps, speed_limit_kmh: None }
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Findings {
    pub trips: Vec<Trip>,
    pub stops: Vec<Stop>,
    pub events: Vec<Event>,
    /// The times of the fixes that are jumps.
    pub jumps: Vec<Timestamp>,
}

impl Findings {
    pub fn keep_before(&mut self, frontier: Frontier) {
        self.trips.retain(|trip| trip.start < frontier.trips_and_stops);
        self.stops.retain(|stop| stop.start < frontier.trips_and_stops);
        self.events.retain(|event| event.time < frontier.events);
        self.jumps.retain(|&time| time < frontier.jumps);
    }
}
