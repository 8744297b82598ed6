//! Checks a stretch of a trip against a steadier measure than the path from fix to fix, which
//! scatter lengthens: the reported speeds, or else the averaged positions.

use serde::{Deserialize, Serialize};

use super::Sample;
use super::dwell::Dwell;
use super::speedometer::EXCESS;
use crate::model::Position;

/// Long enough for the errors of single speeds to even out.
const LENGTH_M: f64 = 2000.0;
/// The steadier measures are off by this much themselves.
const SLACK_M: f64 = 6.0;
/// Positions are averaged over this time, and a reported speed holds for at most as long.
const WINDOW_S: f64 = 10.0;
/// Averages drift too, so they are joined in steps of at least this length.
const STEP_M: f64 = 20.0;
/// Speeds are of no use where more than this share of the way is missing from them.
const MISSING: f64 = 0.2;
/// Lower speeds are a standing receiver's noise.
const NOISE_MPS: f64 = 0.3;
/// Work at a lower mean speed is full of turns and reversals that the path cuts short.
const WORKING_MPS: f64 = 3.0;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Leg {
    /// The length from fix to fix.
    pub path_m: f64,
    last: Option<Sample>,
    /// Speed times time, and the straight lines where there was no speed to go by.
    by_speed_m: f64,
    without_speed_m: f64,
    /// The time in which `by_speed_m` was covered.
    moving_s: f64,
    /// The length through the averages, up to `average`.
    averaged_m: f64,
    average: Position,
    window: Dwell,
}

impl Leg {
    pub fn new(start: Position, last: Option<Sample>) -> Self {
        Self {
            path_m: 0.0,
            last,
            by_speed_m: 0.0,
            without_speed_m: 0.0,
            moving_s: 0.0,
            averaged_m: 0.0,
            average: start,
            window: Dwell::default(),
        }
    }

    pub fn push(&mut self, sample: &Sample) {
        match self.last.replace(*sample) {
            Some(last) => match last.reported_mps.zip(sample.reported_mps) {
                Some((before, after)) if sample.seconds_since(&last) <= WINDOW_S => {
                    let (mps, seconds) = ((before + after) / 2.0, sample.seconds_since(&last));
                    if mps >= NOISE_MPS {
                        self.by_speed_m += mps * seconds;
                        self.moving_s += seconds;
                    }
                }
                _ => self.without_speed_m += last.metres_to(sample),
            },
            None => self.without_speed_m += self.average.rough_distance_m(sample.position),
        }
        if self
            .window
            .samples()
            .first()
            .is_some_and(|first| sample.seconds_since(first) >= WINDOW_S)
        {
            self.close_window();
        }
        self.window.push(*sample);
    }

    fn close_window(&mut self) {
        let centre = self.window.centre().unwrap_or(self.average);
        let step_m = self.average.distance_m(centre);
        if step_m >= STEP_M {
            self.averaged_m += step_m;
            self.average = centre;
        }
        self.window.clear();
    }

    pub fn is_full(&self) -> bool {
        self.path_m >= LENGTH_M
    }

    /// What `path_m` is too short by, if the leg ends at `end`: negative for scatter.
    pub fn correction_m(mut self, end: Position) -> f64 {
        self.close_window();
        let averaged_m = self.averaged_m + self.average.distance_m(end);
        let rest_m = self.last.map_or(0.0, |last| last.position.rough_distance_m(end));
        let by_speed_m = self.by_speed_m + self.without_speed_m + rest_m;
        let are_speeds_sound =
            self.by_speed_m >= (1.0 - MISSING) * averaged_m && by_speed_m <= EXCESS * self.path_m;
        let steady_m = if are_speeds_sound { by_speed_m } else { averaged_m };
        let is_slow_work = are_speeds_sound && self.by_speed_m < WORKING_MPS * self.moving_s;
        let least_m = if is_slow_work { steady_m - SLACK_M } else { 0.0 };
        self.path_m.min(steady_m + SLACK_M).max(least_m) - self.path_m
    }
}
