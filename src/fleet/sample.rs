//! The part of a fix that matters here, and what the steps find out about it.

use serde::{Deserialize, Serialize};

use super::Thresholds;
use crate::model::{Fix, Position, Timestamp};

/// A position that has not changed for this long is no longer waiting for an update.
const LONGEST_LAG_S: f64 = 60.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub(super) time: Timestamp,
    pub(super) position: Position,
    /// What the receiver said.
    pub(super) reported_mps: Option<f64>,
    /// The same if the last few positions allow it, or else worked out from them.
    pub(super) speed_mps: Option<f64>,
    /// Whether the way here from the previous sample is unknown: after a pause or a leap.
    pub(super) is_after_break: bool,
    /// Whether the pause before it is only the tracker's regular interval.
    #[serde(default)]
    pub(super) is_on_schedule: bool,
    /// Whether the reported speeds and the positions agree that the vehicle moves.
    #[serde(default)]
    pub(super) is_rolling: bool,
    /// For how long the position has been exactly the same, up to `LONGEST_LAG_S`.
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
            is_on_schedule: false,
            is_rolling: false,
            unchanged_s: 0.0,
        }
    }

    pub fn of(fix: &Fix) -> Self {
        Self::new(fix.time, fix.position, fix.speed_mps)
    }

    pub(super) fn note_repeat_of(&mut self, previous: &Self) {
        if self.position == previous.position {
            self.unchanged_s =
                LONGEST_LAG_S.min(previous.unchanged_s + self.seconds_since(previous));
        }
    }

    /// How old the position may be. Some loggers write more often than they update it.
    pub(super) fn lag_s(&self) -> f64 {
        if self.unchanged_s < LONGEST_LAG_S { self.unchanged_s } else { 0.0 }
    }

    /// Whether the receiver says that it stands. A parked one reports a little speed too.
    pub(super) fn reports_standing(&self) -> bool {
        self.reported_mps.is_some_and(|speed| speed < 0.5)
    }

    /// Whether the samples before this one say nothing about its speed.
    pub(super) fn starts_afresh(&self) -> bool {
        self.is_after_break && !self.is_on_schedule
    }

    pub(super) fn metres_to(&self, other: &Self) -> f64 {
        self.position.rough_distance_m(other.position)
    }

    pub(super) fn seconds_since(&self, earlier: &Self) -> f64 {
        self.time.seconds_since(earlier.time)
    }
}

impl Thresholds {
    /// A longer time between two samples is a pause, in which anything may have happened.
    /// Raising `gap_s` does not make more of it known.
    pub(super) fn pause_s(&self) -> f64 {
        self.gap_s.min(90.0)
    }
}
