//! A stop that has not ended yet.

use serde::{Deserialize, Serialize};

use super::Thresholds;
use super::way::Way;
use crate::model::{Position, Timestamp};

/// More than this of unseen driving is not the beginning of the next trip.
const LONGEST_LEAD_M: f64 = 5000.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Standing {
    pub start: Timestamp,
    pub end: Timestamp,
    pub position: Position,
    /// Where it stands now, which differs after a short move that was no trip.
    pub centre: Position,
    /// Whether there was a long pause, in which it may have got to `centre` unseen.
    #[serde(default)]
    pub has_slept: bool,
}

impl Standing {
    /// Whether a vehicle that got to `position` without a trip is still at this stop.
    pub fn covers(&self, position: Position, thresholds: &Thresholds) -> bool {
        self.position.rough_distance_m(position) < 2.0 * thresholds.min_trip_m
    }

    /// The way that leaves the stop, for a vehicle that was at `origin` at the time `start`.
    pub fn leave(&self, start: Timestamp, origin: Position, thresholds: &Thresholds) -> Way {
        let lead_m = self.position.rough_distance_m(origin);
        if self.has_slept && lead_m > thresholds.stop_radius_m && lead_m <= LONGEST_LEAD_M {
            Way::with_lead(start, self.position, origin)
        } else {
            Way::new(start, origin)
        }
    }
}
