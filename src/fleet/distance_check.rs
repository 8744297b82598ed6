//! Corrects the measured length of a stretch of a trip.
//!
//! Fixes scatter to both sides of the road, so the path from fix to fix is too long. That path is
//! compared with a steadier measure: the reported speeds times the time, or where those are of no
//! use, the path through averaged positions.
//!
//! A *stretch* is up to some 2 km of a trip without any interruption of its fixes. A [`Sample`] is
//! a fix's time, position and speed.

use serde::{Deserialize, Serialize};

use super::Sample;
use super::cluster::Cluster;
use super::speed_filter::MAX_SPEED_RATIO;
use crate::model::Position;

/// The length of a stretch: enough for the errors of single speeds to even out.
const STRETCH_M: f64 = 2000.0;
/// The error of the steadier measures themselves.
const TOLERANCE_M: f64 = 6.0;
/// Positions are averaged over this time, and a reported speed holds for at most as long.
const WINDOW_S: f64 = 10.0;
/// Averaged positions drift too, so they are joined in steps of at least this length.
const MIN_STEP_M: f64 = 20.0;
/// The reported speeds are of no use if they miss more than this share of the stretch.
const MAX_MISSING_SHARE: f64 = 0.2;
/// Lower speeds are a standing receiver's noise.
const NOISE_MPS: f64 = 0.3;
/// *Slow work*, such as mowing a field, has a lower mean speed than this. It is full of turns and
/// reversals, which the path cuts short.
const SLOW_WORK_MPS: f64 = 3.0;

/// One stretch of a trip, measured in three ways: from fix to fix, by the reported speeds, and
/// through averaged positions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct DistanceCheck {
    /// The length from fix to fix, to which the trip's builder adds each step.
    pub path_m: f64,
    /// The latest sample.
    last: Option<Sample>,
    /// The sum of reported speed times time.
    by_speed_m: f64,
    /// The straight lines between samples that had no speed to go by.
    without_speed_m: f64,
    /// The time in which `by_speed_m` was covered.
    moving_s: f64,
    /// The length through the averaged positions, up to `last_average`.
    averaged_m: f64,
    /// The latest averaged position, or at first the start of the stretch.
    #[serde(rename = "average")]
    last_average: Position,
    /// The samples for the next average.
    window: Cluster,
}

impl DistanceCheck {
    /// A stretch that begins at `start`. `last` is the sample there, if the stretch continues
    /// another.
    pub fn new(start: Position, last: Option<Sample>) -> Self {
        Self {
            path_m: 0.0,
            last,
            by_speed_m: 0.0,
            without_speed_m: 0.0,
            moving_s: 0.0,
            averaged_m: 0.0,
            last_average: start,
            window: Cluster::default(),
        }
    }

    pub fn push(&mut self, sample: &Sample) {
        match self.last.replace(*sample) {
            Some(previous) => self.measure_by_speed(&previous, sample),
            None => self.without_speed_m += self.last_average.rough_distance_m(sample.position),
        }
        let first_in_window = self.window.samples().first();
        if first_in_window.is_some_and(|first| sample.seconds_since(first) >= WINDOW_S) {
            self.close_window();
        }
        self.window.push(*sample);
    }

    fn measure_by_speed(&mut self, previous: &Sample, sample: &Sample) {
        let seconds = sample.seconds_since(previous);
        match (previous.reported_mps, sample.reported_mps) {
            (Some(before_mps), Some(after_mps)) if seconds <= WINDOW_S => {
                let mean_mps = (before_mps + after_mps) / 2.0;
                if mean_mps >= NOISE_MPS {
                    self.by_speed_m += mean_mps * seconds;
                    self.moving_s += seconds;
                }
            }
            _ => self.without_speed_m += previous.metres_to(sample),
        }
    }

    /// Takes a step to the window's average position, if that is far enough, and empties the
    /// window.
    fn close_window(&mut self) {
        let average = self.window.centre().unwrap_or(self.last_average);
        let step_m = self.last_average.distance_m(average);
        if step_m >= MIN_STEP_M {
            self.averaged_m += step_m;
            self.last_average = average;
        }
        self.window.clear();
    }

    /// Whether the stretch is long enough to be corrected.
    pub fn is_full(&self) -> bool {
        self.path_m >= STRETCH_M
    }

    /// What to add to `path_m` if the stretch ends at `end`. It is negative for scatter, and
    /// positive only for slow work.
    pub fn correction_m(mut self, end: Position) -> f64 {
        self.close_window();
        let averaged_m = self.averaged_m + self.last_average.distance_m(end);
        let remainder_m = self.last.map_or(0.0, |last| last.position.rough_distance_m(end));
        let by_speed_m = self.by_speed_m + self.without_speed_m + remainder_m;

        // Speeds that are stuck at zero add up to too little, and those in a wrong unit to too
        // much.
        let are_speeds_usable = self.by_speed_m >= (1.0 - MAX_MISSING_SHARE) * averaged_m
            && by_speed_m <= MAX_SPEED_RATIO * self.path_m;
        let steady_m = if are_speeds_usable { by_speed_m } else { averaged_m };
        let is_slow_work = are_speeds_usable && self.by_speed_m < SLOW_WORK_MPS * self.moving_s;

        let max_m = steady_m + TOLERANCE_M;
        let min_m = if is_slow_work { steady_m - TOLERANCE_M } else { 0.0 };
        self.path_m.min(max_m).max(min_m) - self.path_m
    }
}
