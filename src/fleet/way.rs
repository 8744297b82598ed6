//! A trip in the making: its length, its speeds and its line.

use geo::SimplifyIdx;
use serde::{Deserialize, Serialize};

use super::leg::Leg;
use super::{Sample, Thresholds, Trip};
use crate::model::{Position, Timestamp, rounded};

/// Distance is measured in steps of at least this length, so that drift adds nothing.
const STEP_M: f64 = 20.0;
/// Shorter steps follow tight turns, where a reported speed says that they are no drift.
const FINE_STEP_M: f64 = 2.0;
/// At speed there are no tight bends to follow, and a step lasts at least this long.
const STEP_S: f64 = 2.5;
/// A receiver that wanders indoors reports speeds too, but lower ones.
const DRIVING_MPS: f64 = 5.0;
/// How far the simplified line may stray from the measured one.
const LINE_TOLERANCE_M: f64 = 5.0;
/// The line is simplified in pieces, so that a long trip costs no more than a short one.
const PIECE: usize = 256;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Way {
    pub start: Timestamp,
    pub origin: Position,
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
    /// Whether any sample reports a speed of driving, or none at all.
    has_moved: bool,
    /// The stretch of `distance_m` that is yet to be corrected.
    #[serde(default)]
    leg: Option<Leg>,
    /// The part of `distance_m` that crosses pauses too short to be gaps.
    #[serde(default)]
    paused_m: f64,
    /// The part of `gap_m` that was driven unseen before `start`.
    #[serde(default)]
    lead_m: f64,
    /// How far the vehicle went while it was rolling.
    #[serde(default)]
    rolled_m: f64,
    /// Whether the vehicle is known to have left.
    #[serde(default)]
    pub is_confirmed: bool,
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
            leg: None,
            paused_m: 0.0,
            lead_m: 0.0,
            rolled_m: 0.0,
            is_confirmed: false,
        }
    }

    /// A way whose first part, from `parked` to `origin`, was driven before the first fix.
    pub fn with_lead(start: Timestamp, parked: Position, origin: Position) -> Self {
        let mut way = Self { stride: parked, line: vec![parked], ..Self::new(start, origin) };
        way.lead_m = way.step_to(origin);
        way.gap_m = way.lead_m;
        way
    }

    pub fn extend(&mut self, samples: &[Sample], thresholds: &Thresholds) {
        for sample in samples {
            let seconds = sample.time.seconds_since(self.latest.0);
            if sample.is_after_break && seconds > 0.0 {
                self.bridge_to(sample, seconds, thresholds);
            } else {
                self.measure_to(sample, thresholds);
                if sample.is_rolling {
                    self.rolled_m += seconds * sample.reported_mps.unwrap_or(0.0);
                }
            }
            self.latest = (sample.time, sample.position);
            self.has_moved |= sample.reported_mps.is_none_or(|mps| mps >= DRIVING_MPS);
            if sample.speed_mps > self.max_speed_mps {
                self.max_speed_mps = sample.speed_mps;
            }
        }
        if !self.is_confirmed {
            self.reach_m = self.reach_m.max(self.origin.rough_distance_m(self.stride));
            self.is_confirmed = self.was_seen_to_leave(thresholds);
        }
    }

    fn measure_to(&mut self, sample: &Sample, thresholds: &Thresholds) {
        let least_m = match sample.reported_mps {
            _ if sample.reports_standing() => thresholds.stop_radius_m,
            Some(_) => FINE_STEP_M,
            None => STEP_M,
        };
        self.leg.get_or_insert_with(|| Leg::new(self.stride, None)).push(sample);
        let step_m = least_m.max(STEP_S * sample.speed_mps.unwrap_or(0.0));
        if self.stride.rough_distance_m(sample.position) >= step_m {
            self.measure_step(sample.position);
            if self.leg.as_ref().is_some_and(Leg::is_full) {
                self.end_leg();
                self.leg = Some(Leg::new(self.stride, Some(*sample)));
            }
        }
    }

    fn bridge_to(&mut self, sample: &Sample, seconds: f64, thresholds: &Thresholds) {
        self.measure_step(self.latest.1);
        self.end_leg();
        let metres = self.step_to(sample.position);
        if seconds > thresholds.pause_s() && seconds <= thresholds.gap_s {
            self.distance_m += metres;
            self.paused_m += metres;
        } else {
            self.gap_m += metres;
            self.gap_s += seconds;
        }
    }

    fn measure_step(&mut self, position: Position) {
        let metres = self.step_to(position);
        self.distance_m += metres;
        if let Some(leg) = &mut self.leg {
            leg.path_m += metres;
        }
    }

    fn end_leg(&mut self) {
        self.distance_m += self.leg.take().map_or(0.0, |leg| leg.correction_m(self.stride));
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

    /// Whether it led far enough to be more than drift, or rolled for twice that, as in a small
    /// field. If the reported speeds show neither driving nor rolling, it takes a long way, in
    /// many steps, to overrule them.
    fn was_seen_to_leave(&self, thresholds: &Thresholds) -> bool {
        let reach_m = self.reach_m.min(self.distance_m - self.paused_m);
        let overrules = reach_m >= 5.0 * thresholds.min_trip_m && self.steps >= 8;
        let has_moved = self.has_moved || self.rolled_m >= 0.5 * thresholds.min_trip_m;
        reach_m >= thresholds.min_trip_m && (has_moved || overrules)
            || self.rolled_m >= 2.0 * thresholds.min_trip_m
    }

    /// A vehicle that only turned up elsewhere has left, but there is no time to give its trip.
    pub fn is_trip(&self, thresholds: &Thresholds) -> bool {
        self.is_confirmed && self.distance_m + self.gap_m - self.lead_m >= thresholds.min_trip_m
    }

    pub fn into_trip(mut self, destination: Position, is_ongoing: bool) -> Trip {
        self.measure_step(destination);
        self.end_leg();
        self.simplify();
        let end = self.latest.0;
        let (duration_s, bridged_m) = (end.seconds_since(self.start), self.gap_m - self.lead_m);
        // The little that was measured of a mostly bridged trip says nothing about its speed.
        let (metres, seconds) = if bridged_m > self.distance_m {
            (self.distance_m + bridged_m, duration_s)
        } else {
            (self.distance_m, duration_s - self.gap_s)
        };
        Trip {
            start: self.start,
            end,
            distance_m: rounded(self.distance_m, 1),
            gap_m: rounded(self.gap_m, 1),
            max_speed_mps: self.max_speed_mps,
            mean_speed_mps: rounded(metres / seconds.max(1.0), 2),
            line: self.line,
            is_ongoing,
        }
    }
}
