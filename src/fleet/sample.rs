//! The part of a fix from which trips, stops and events are worked out, and what the stages of that
//! work, in the [`Tracker`](super::Tracker), find out about the fix.

use serde::{Deserialize, Serialize};

use super::Thresholds;
use crate::model::{Fix, Position, Timestamp};

/// A position that has not changed for this long belongs to a standing vehicle, and not to a logger
/// that is late with an update.
const MAX_POSITION_AGE_S: f64 = 60.0;
/// A lower reported speed is a standstill. A parked receiver seldom reports exactly 0.
const STANDSTILL_MPS: f64 = 0.5;

/// A reported standstill widens a stop's radius by this factor, because speeds drift far less than
/// positions do.
const STANDSTILL_RADIUS_FACTOR: f64 = 3.0;
/// A sample this close to a stop's centre is at rest, even if it reports motion.
const REST_RADIUS_M: f64 = 5.0;
/// Without a reported speed, only the position can show rest, so more drift is allowed for.
const REST_RADIUS_WITHOUT_SPEED_M: f64 = 15.0;

/// A fix's time, position and speed. The tracker's stages fill in the other fields.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub(super) time: Timestamp,
    pub(super) position: Position,
    /// The speed that the receiver reported.
    pub(super) reported_mps: Option<f64>,
    /// The speed to go by: the reported one if the last few positions allow it, or else one
    /// computed from those positions.
    pub(super) speed_mps: Option<f64>,
    /// Whether there is a *break* before this sample, so that the path from the previous one is
    /// unknown. A break is a [pause](Thresholds::pause_s), or a step that no vehicle could make.
    pub(super) is_after_break: bool,
    /// Whether the pause before this sample is only the logger's regular interval.
    #[serde(default, rename = "is_on_schedule")]
    pub(super) is_after_regular_interval: bool,
    /// Whether the vehicle is *rolling*: its reported speeds and its positions have agreed for a
    /// while that it moves. That tells slow driving in a small area, as a tractor's, from drift.
    #[serde(default)]
    pub(super) is_rolling: bool,
    /// For how long the position has been exactly the same, up to [`MAX_POSITION_AGE_S`].
    #[serde(default)]
    pub(super) unchanged_s: f64,
}

impl Sample {
    pub fn new(time: Timestamp, position: Position, reported_mps: Option<f64>) -> Self {
        Self {
            time,
            position,
            reported_mps,
            speed_mps: reported_mps,
            is_after_break: false,
            is_after_regular_interval: false,
            is_rolling: false,
            unchanged_s: 0.0,
        }
    }

    pub fn of(fix: &Fix) -> Self {
        Self::new(fix.time, fix.position, fix.speed_mps)
    }

    /// Sets `unchanged_s` if this sample repeats the position of `previous`.
    pub(super) fn note_repeat_of(&mut self, previous: &Self) {
        if self.position == previous.position {
            self.unchanged_s =
                MAX_POSITION_AGE_S.min(previous.unchanged_s + self.seconds_since(previous));
        }
    }

    /// How old the position may be. Some loggers write more often than they update their position.
    pub(super) fn position_age_s(&self) -> f64 {
        if self.unchanged_s < MAX_POSITION_AGE_S { self.unchanged_s } else { 0.0 }
    }

    pub(super) fn reports_standstill(&self) -> bool {
        self.reported_mps.is_some_and(|speed| speed < STANDSTILL_MPS)
    }

    /// Whether the break before this sample is more than the logger's regular interval. Earlier
    /// samples then say nothing about its speed.
    pub(super) fn is_after_irregular_break(&self) -> bool {
        self.is_after_break && !self.is_after_regular_interval
    }

    /// Whether the sample could come from a vehicle that stands at `centre`.
    pub(super) fn is_within_stop_radius(&self, centre: Position, thresholds: &Thresholds) -> bool {
        let factor = if self.reports_standstill() { STANDSTILL_RADIUS_FACTOR } else { 1.0 };
        !self.is_rolling
            && self.position.rough_distance_m(centre) <= factor * thresholds.stop_radius_m
    }

    /// Whether the vehicle is at rest at `centre`, and not still arriving or already leaving. This
    /// is the stricter test for a sample [within the radius](Self::is_within_stop_radius).
    pub(super) fn is_at_rest(&self, centre: Position) -> bool {
        let radius_m =
            if self.reported_mps.is_some() { REST_RADIUS_M } else { REST_RADIUS_WITHOUT_SPEED_M };
        self.reports_standstill() || self.position.rough_distance_m(centre) <= radius_m
    }

    pub(super) fn metres_to(&self, other: &Self) -> f64 {
        self.position.rough_distance_m(other.position)
    }

    pub(super) fn seconds_since(&self, earlier: &Self) -> f64 {
        self.time.seconds_since(earlier.time)
    }
}
