//! A stop that has not ended yet, and how the next trip begins from it.
//!
//! A *break* is a stretch without usable fixes, in which the vehicle may have moved unseen.

use serde::{Deserialize, Serialize};

use super::trip_builder::TripBuilder;
use super::{Rules, Thresholds};
use crate::model::{Position, Timestamp};

/// The longest drive without fixes that still counts as the beginning of the next trip.
const MAX_UNSEEN_START_M: f64 = 5000.0;

/// A stop covers this many times [`Thresholds::min_trip_m`] around its position. Drift and shunting
/// can add up to more than that length, without any one move being a trip.
const EXTENT_IN_MIN_TRIPS: f64 = 2.0;

/// The vehicle's latest stay in one place. It lasts until the vehicle has surely left on a trip,
/// and may turn out too short to be reported as a [`Stop`](super::Stop).
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct OpenStop {
    pub start: Timestamp,
    /// The latest time at which the vehicle is known to have stood.
    pub end: Timestamp,
    /// Where the stop began, which is the position that is reported.
    pub position: Position,
    /// Where the vehicle stands now. It differs from `position` after a move that was no trip.
    pub centre: Position,
    /// Whether the fixes broke off during the stop, so that the vehicle may have got to `centre`
    /// unseen.
    #[serde(default, rename = "has_slept")]
    pub had_break: bool,
}

impl OpenStop {
    /// Whether a vehicle that got to `position` without a trip is still at this stop.
    pub fn covers(&self, position: Position, thresholds: &Thresholds) -> bool {
        self.position.rough_distance_m(position) < EXTENT_IN_MIN_TRIPS * thresholds.min_trip_m
    }

    /// Begins the trip that leaves this stop, for a vehicle that was at `origin` at the time
    /// `start`. A vehicle often drives off before its receiver has the first fix, so after a break
    /// the straight line from the stop to `origin` is added.
    pub fn begin_trip(&self, start: Timestamp, origin: Position, rules: &Rules) -> TripBuilder {
        let unseen_m = self.position.rough_distance_m(origin);
        if self.had_break
            && unseen_m > rules.thresholds.stop_radius_m
            && unseen_m <= MAX_UNSEEN_START_M
        {
            TripBuilder::with_unseen_start(start, self.position, origin, rules)
        } else {
            TripBuilder::new(start, origin)
        }
    }
}
