//! A trip in the making: its length, its speeds and its line.

use geo::SimplifyIdx;
use serde::{Deserialize, Serialize};

use super::{Sample, Thresholds, Trip};
use crate::model::{Position, Timestamp, rounded};

/// Distance is measured in steps of at least this length, so that drift adds nothing.
const STEP_M: f64 = 20.0;
/// At speed there are no tight bends to follow, and a step lasts at least this long.
const STEP_S: f64 = 2.5;
/// How far the simplified line may stray from the measured one.
const LINE_TOLERANCE_M: f64 = 5.0;
/// The line is simplified in pieces, so that a long trip costs no more than a short one.
const PIECE: usize = 256;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Way {
    pub start: Timestamp,
    origin: Position,
    latest: (Timestamp, Position),
    /// Where the last step ended.
    stride: Position,
    line: Vec<Position>,
    /// How much of `line` is simplified already.
    simplified: usize,
    steps: u32,
    distance_m: f64,
    gap_m: f64,
    gap_s: f64,
    /// The greatest distance from `origin`.
    reach_m: f64,
    max_speed_mps: Option<f64>,
    /// Whether any sample does not claim to be standing.
    has_moved: bool,
}

impl Way {
    pub fn new(start: Timestamp, origin: Position) -> Self {
        Self {
            start,
            origin,
            latest: (start, origin),
            stride: origin,
            line: vec![origin],
            simplified: 0,
            steps: 0,
            distance_m: 0.0,
            gap_m: 0.0,
            gap_s: 0.0,
            reach_m: 0.0,
            max_speed_mps: None,
            has_moved: false,
        }
    }

    pub fn extend(&mut self, samples: &[Sample], thresholds: &Thresholds) {
        for sample in samples {
            let (time, position) = self.latest;
            let least_m = if sample.reports_standing() { thresholds.stop_radius_m } else { STEP_M };
            let step_m = least_m.max(STEP_S * sample.speed_mps.unwrap_or(0.0));
            if sample.is_after_break && sample.time > time {
                self.distance_m += self.step_to(position);
                self.gap_m += self.step_to(sample.position);
                self.gap_s += sample.time.seconds_since(time);
            } else if self.stride.rough_distance_m(sample.position) >= step_m {
                self.distance_m += self.step_to(sample.position);
            }
            self.latest = (sample.time, sample.position);
            self.has_moved |= !sample.reports_standing();
            if sample.speed_mps > self.max_speed_mps {
                self.max_speed_mps = sample.speed_mps;
            }
        }
        self.reach_m = self.reach_m.max(self.origin.rough_distance_m(self.stride));
    }

    fn step_to(&mut self, position: Position) -> f64 {
        let from = std::mem::replace(&mut self.stride, position);
        if from == position {
            return 0.0;
        }
        self.steps = self.steps.saturating_add(1);
        self.line.push(position);
        if self.line.len() - self.simplified >= PIECE {
            self.simplify();
        }
        from.distance_m(position)
    }

    fn simplify(&mut self) {
        let piece = self.line.split_off(self.simplified);
        let flat: geo::LineString = piece.iter().map(|&point| piece[0].offset_m(point)).collect();
        self.line.extend(flat.simplify_idx(LINE_TOLERANCE_M).into_iter().map(|index| piece[index]));
        self.simplified = self.line.len() - 1;
    }

    /// Whether it led far enough to be more than drift. If the receiver reported a standstill
    /// throughout, it takes a long way, in many steps, to overrule it.
    pub fn is_trip(&self, thresholds: &Thresholds) -> bool {
        let reach_m = self.reach_m.min(self.distance_m);
        let overrules = reach_m >= 5.0 * thresholds.min_trip_m && self.steps >= 8;
        reach_m >= thresholds.min_trip_m && (self.has_moved || overrules)
    }

    pub fn into_trip(mut self, destination: Position, is_ongoing: bool) -> Trip {
        self.distance_m += self.step_to(destination);
        self.simplify();
        let end = self.latest.0;
        let measured_s = (end.seconds_since(self.start) - self.gap_s).max(1.0);
        Trip {
            start: self.start,
            end,
            distance_m: rounded(self.distance_m, 1),
            gap_m: rounded(self.gap_m, 1),
            max_speed_mps: self.max_speed_mps,
            mean_speed_mps: rounded(self.distance_m / measured_s, 2),
            line: self.line,
            is_ongoing,
        }
    }
}
