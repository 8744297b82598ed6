//! Builds a trip from its samples: its length, its speeds and its line.
//!
//! A [`Sample`] is a fix's time, position and speed. A *pause* is a long time without samples
//! ([`Thresholds::pause_s`]). A *break* is a pause, or a step that no vehicle could make. A *gap*
//! is a break whose straight line is reported apart from the measured distance. *Drift* is the
//! wandering of a standing receiver's position.

use geo::SimplifyIdx;
use serde::{Deserialize, Serialize};

use super::distance_check::DistanceCheck;
use super::results::Ending;
use super::{Sample, Thresholds, Trip};
use crate::model::{Position, Timestamp, rounded};

/// The shortest step where no speed is reported, so that drift adds no distance.
const MIN_STEP_M: f64 = 20.0;
/// The shortest step where a reported speed shows that it is no drift. It follows tight turns.
const MIN_MOVING_STEP_M: f64 = 2.0;
/// A step lasts at least this long, since at speed there are no tight bends to follow.
const MIN_STEP_S: f64 = 2.5;
/// A reported speed that shows driving. A receiver that wanders indoors reports lower ones.
const DRIVING_MPS: f64 = 5.0;
/// How far the simplified line may stray from the measured one.
const LINE_TOLERANCE_M: f64 = 5.0;
/// The line is simplified in chunks of this many points, so that the cost of a point does not grow
/// with the length of the trip.
const SIMPLIFY_CHUNK_POINTS: usize = 256;

// The next three lengths are multiples of `Thresholds::min_trip_m`.
/// Rolling this far confirms a trip by itself, since work in a small field never gets far from its
/// start.
const ROLLED_TO_CONFIRM: f64 = 2.0;
/// Rolling this far shows real motion, even if no reported speed reached [`DRIVING_MPS`].
const ROLLED_TO_TRUST_SPEEDS: f64 = 0.5;
/// A receiver indoors can wander far. So low reported speeds are overruled only by a path that
/// leads this far away, in at least [`STEPS_TO_OVERRULE_SPEEDS`] steps.
const DISTANCE_TO_OVERRULE_SPEEDS: f64 = 5.0;
const STEPS_TO_OVERRULE_SPEEDS: u32 = 8;

/// A movement that may become a [`Trip`].
///
/// Its length is measured in *steps*. A step ends at the first sample that is far enough from the
/// end of the previous step to be more than drift.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct TripBuilder {
    pub start: Timestamp,
    /// Where the vehicle was at `start`.
    pub origin: Position,
    /// The time and position of the latest sample.
    latest: (Timestamp, Position),
    /// Where the last step ended.
    #[serde(rename = "stride")]
    step_end: Position,
    /// The steps' end points. The last one is `step_end`.
    line: Vec<Position>,
    /// How many points at the start of `line` are simplified already.
    #[serde(rename = "simplified")]
    simplified_points: usize,
    steps: u32,
    /// The measured length.
    distance_m: f64,
    /// The length and the duration of the straight lines across gaps.
    gap_m: f64,
    gap_s: f64,
    /// The greatest distance from `origin`. It is updated only until the trip is confirmed.
    #[serde(rename = "reach_m")]
    farthest_m: f64,
    max_speed_mps: Option<f64>,
    /// Whether any sample has reported a speed of driving, or no speed at all.
    #[serde(rename = "has_moved")]
    speeds_allow_driving: bool,
    /// The check of the latest stretch of `distance_m`, whose correction is not yet applied.
    #[serde(default, rename = "leg")]
    check: Option<DistanceCheck>,
    /// The part of `distance_m` that crosses pauses too short to be gaps.
    #[serde(default)]
    paused_m: f64,
    /// The part of `gap_m` that was driven without fixes before `start`.
    #[serde(default, rename = "lead_m")]
    before_start_m: f64,
    /// How far the vehicle went, by its reported speeds, while it was
    /// [rolling](Sample::is_rolling).
    #[serde(default)]
    rolled_m: f64,
    /// Whether the vehicle is known to have left, so that the movement is no drift.
    #[serde(default)]
    pub is_confirmed: bool,
}

impl TripBuilder {
    pub fn new(start: Timestamp, origin: Position) -> Self {
        Self {
            start,
            origin,
            latest: (start, origin),
            step_end: origin,
            line: vec![origin],
            simplified_points: 0,
            steps: 0,
            distance_m: 0.0,
            gap_m: 0.0,
            gap_s: 0.0,
            farthest_m: 0.0,
            max_speed_mps: None,
            speeds_allow_driving: false,
            check: None,
            paused_m: 0.0,
            before_start_m: 0.0,
            rolled_m: 0.0,
            is_confirmed: false,
        }
    }

    /// A trip whose first part, from `parked` to `origin`, was driven before its first fix.
    pub fn with_unseen_start(start: Timestamp, parked: Position, origin: Position) -> Self {
        let mut trip = Self { step_end: parked, line: vec![parked], ..Self::new(start, origin) };
        trip.before_start_m = trip.extend_line(origin);
        trip.gap_m = trip.before_start_m;
        trip
    }

    /// Adds the next samples, and confirms the trip if they show that the vehicle has left.
    pub fn extend(&mut self, samples: &[Sample], thresholds: &Thresholds) {
        for sample in samples {
            let (latest_time, _) = self.latest;
            let seconds = sample.time.seconds_since(latest_time);
            if sample.is_after_break && seconds > 0.0 {
                self.bridge_to(sample, seconds, thresholds);
            } else {
                self.measure_to(sample, thresholds);
                if sample.is_rolling {
                    self.rolled_m += seconds * sample.reported_mps.unwrap_or(0.0);
                }
            }
            self.latest = (sample.time, sample.position);
            self.speeds_allow_driving |= sample.reported_mps.is_none_or(|mps| mps >= DRIVING_MPS);
            if sample.speed_mps > self.max_speed_mps {
                self.max_speed_mps = sample.speed_mps;
            }
        }
        if !self.is_confirmed {
            self.farthest_m = self.farthest_m.max(self.origin.rough_distance_m(self.step_end));
            self.is_confirmed = self.shows_departure(thresholds);
        }
    }

    /// Takes a step to `sample`, if that is far enough from the end of the last step.
    fn measure_to(&mut self, sample: &Sample, thresholds: &Thresholds) {
        self.check.get_or_insert_with(|| DistanceCheck::new(self.step_end, None)).push(sample);

        let drift_m = if sample.reports_standstill() {
            thresholds.stop_radius_m
        } else if sample.reported_mps.is_some() {
            MIN_MOVING_STEP_M
        } else {
            MIN_STEP_M
        };
        let min_step_m = drift_m.max(MIN_STEP_S * sample.speed_mps.unwrap_or(0.0));
        if self.step_end.rough_distance_m(sample.position) >= min_step_m {
            self.add_measured_step(sample.position);
            if self.check.as_ref().is_some_and(DistanceCheck::is_full) {
                self.apply_check();
                self.check = Some(DistanceCheck::new(self.step_end, Some(*sample)));
            }
        }
    }

    /// Draws a straight line across the break before `sample`, which lasted `seconds`. The line
    /// counts as measured if the break is a pause of at most [`Thresholds::gap_s`], and otherwise
    /// as a gap.
    fn bridge_to(&mut self, sample: &Sample, seconds: f64, thresholds: &Thresholds) {
        let (_, before_break) = self.latest;
        self.add_measured_step(before_break);
        self.apply_check();
        let metres = self.extend_line(sample.position);
        if seconds > thresholds.pause_s() && seconds <= thresholds.gap_s {
            self.distance_m += metres;
            self.paused_m += metres;
        } else {
            self.gap_m += metres;
            self.gap_s += seconds;
        }
    }

    fn add_measured_step(&mut self, position: Position) {
        let metres = self.extend_line(position);
        self.distance_m += metres;
        if let Some(check) = &mut self.check {
            check.path_m += metres;
        }
    }

    /// Ends the stretch that is being checked, and corrects the distance by the result.
    fn apply_check(&mut self) {
        if let Some(check) = self.check.take() {
            self.distance_m += check.correction_m(self.step_end);
        }
    }

    /// Adds a step to `position` to the line, and returns the step's length in metres.
    fn extend_line(&mut self, position: Position) -> f64 {
        let from = std::mem::replace(&mut self.step_end, position);
        if from == position {
            return 0.0;
        }
        self.steps = self.steps.saturating_add(1);
        self.line.push(position);
        if self.line.len() - self.simplified_points >= SIMPLIFY_CHUNK_POINTS {
            self.simplify_line();
        }
        from.distance_m(position)
    }

    /// Simplifies the newest points of the line. Its last point also begins the next chunk.
    fn simplify_line(&mut self) {
        let chunk = self.line.split_off(self.simplified_points);
        let in_metres: geo::LineString =
            chunk.iter().map(|&point| chunk[0].offset_m(point)).collect();
        let kept = in_metres.simplify_idx(LINE_TOLERANCE_M);
        self.line.extend(kept.into_iter().map(|index| chunk[index]));
        self.simplified_points = self.line.len() - 1;
    }

    /// Whether the samples so far show that the vehicle really left, and did not only drift.
    fn shows_departure(&self, thresholds: &Thresholds) -> bool {
        let min_trip_m = thresholds.min_trip_m;
        if self.rolled_m >= ROLLED_TO_CONFIRM * min_trip_m {
            return true;
        }
        // A straight line across a pause may lead to one stray fix, so it proves nothing.
        let observed_m = self.farthest_m.min(self.distance_m - self.paused_m);
        let speeds_agree =
            self.speeds_allow_driving || self.rolled_m >= ROLLED_TO_TRUST_SPEEDS * min_trip_m;
        let overrules_speeds = observed_m >= DISTANCE_TO_OVERRULE_SPEEDS * min_trip_m
            && self.steps >= STEPS_TO_OVERRULE_SPEEDS;
        observed_m >= min_trip_m && (speeds_agree || overrules_speeds)
    }

    /// Whether the movement is to be reported. A vehicle that only turned up elsewhere after a
    /// pause has left its stop, but makes no trip, since nobody knows when it drove.
    pub fn is_trip(&self, thresholds: &Thresholds) -> bool {
        let since_start_m = self.distance_m + self.gap_m - self.before_start_m;
        self.is_confirmed && since_start_m >= thresholds.min_trip_m
    }

    /// Ends the trip at the time of its latest sample, with a last step to `destination`.
    pub fn into_trip(mut self, destination: Position, ending: Ending) -> Trip {
        self.add_measured_step(destination);
        self.apply_check();
        self.simplify_line();
        let (end, _) = self.latest;
        let duration_s = end.seconds_since(self.start);
        let bridged_m = self.gap_m - self.before_start_m;
        // Both durations count as at least a second, so that nothing is divided by zero.
        let mean_speed_mps = if bridged_m > self.distance_m {
            // The little that was measured of a mostly bridged trip says nothing about its speed.
            (self.distance_m + bridged_m) / duration_s.max(1.0)
        } else {
            self.distance_m / (duration_s - self.gap_s).max(1.0)
        };
        Trip {
            start: self.start,
            end,
            distance_m: rounded(self.distance_m, 1),
            gap_m: rounded(self.gap_m, 1),
            max_speed_mps: self.max_speed_mps,
            mean_speed_mps: rounded(mean_speed_mps, 2),
            line: self.line,
            is_ongoing: ending == Ending::DataEnds,
        }
    }
}
