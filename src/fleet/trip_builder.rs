//! Builds a trip from its samples: its length, its speeds and its line.
//!
//! A [`Sample`] is a fix's time, position and speed. A *pause* is a long time without samples
//! ([`Thresholds::pause_s`]). A *break* is a pause, or a step that no vehicle could make. A *gap*
//! is a break whose straight line is reported apart from the measured distance. *Drift* is the
//! wandering of a standing receiver's position.

use serde::{Deserialize, Serialize};

use super::distance_check::DistanceCheck;
use super::results::Ending;
use super::trip_line::{MileagePart, Step, TripLine};
use super::{Rules, Sample, Thresholds, Trip};
use crate::model::{Position, Timestamp, rounded};

/// The shortest step where no speed is reported, so that drift adds no distance.
const MIN_STEP_M: f64 = 20.0;
/// The shortest step where a reported speed shows that it is no drift. It follows tight turns.
const MIN_MOVING_STEP_M: f64 = 2.0;
/// A step lasts at least this long, since at speed there are no tight bends to follow.
const MIN_STEP_S: f64 = 2.5;
/// A reported speed that shows driving. A receiver that wanders indoors reports lower ones.
const DRIVING_MPS: f64 = 5.0;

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
/// end of the previous step to be more than drift. All lengths here are of straight steps. What the
/// roads add is kept apart in `line`, so that it never decides what a trip is.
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
    #[serde(flatten)]
    line: TripLine,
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
            line: TripLine::new(origin),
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
    pub fn with_unseen_start(
        start: Timestamp,
        parked: Position,
        origin: Position,
        rules: &Rules,
    ) -> Self {
        let line = TripLine::new(parked);
        let mut trip = Self { step_end: parked, line, ..Self::new(start, origin) };
        trip.before_start_m = trip.add_step(origin, 0.0, MileagePart::BeforeStart, rules);
        trip.gap_m = trip.before_start_m;
        trip
    }

    /// Adds the next samples, and confirms the trip if they show that the vehicle has left.
    pub fn extend(&mut self, samples: &[Sample], rules: &Rules) {
        for sample in samples {
            let (latest_time, _) = self.latest;
            let seconds = sample.time.seconds_since(latest_time);
            if sample.is_after_break && seconds > 0.0 {
                self.bridge_to(sample, seconds, rules);
            } else {
                self.measure_to(sample, seconds, rules);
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
            self.is_confirmed = self.shows_departure(&rules.thresholds);
        }
    }

    /// Takes a step to `sample`, if that is far enough from the end of the last step. It comes
    /// `seconds` after the previous sample.
    fn measure_to(&mut self, sample: &Sample, seconds: f64, rules: &Rules) {
        self.check.get_or_insert_with(|| DistanceCheck::new(self.step_end, None)).push(sample);

        let drift_m = if sample.reports_standstill() {
            rules.thresholds.stop_radius_m
        } else if sample.reported_mps.is_some() {
            MIN_MOVING_STEP_M
        } else {
            MIN_STEP_M
        };
        let min_step_m = drift_m.max(MIN_STEP_S * sample.speed_mps.unwrap_or(0.0));
        if self.step_end.rough_distance_m(sample.position) >= min_step_m {
            self.add_measured_step(sample.position, seconds, rules);
            if self.check.as_ref().is_some_and(DistanceCheck::is_full) {
                self.apply_check();
                self.check = Some(DistanceCheck::new(self.step_end, Some(*sample)));
            }
        }
    }

    /// Draws a straight line across the break before `sample`, which lasted `seconds`. The line
    /// counts as measured if the break is a pause of at most [`Thresholds::gap_s`], and otherwise
    /// as a gap.
    fn bridge_to(&mut self, sample: &Sample, seconds: f64, rules: &Rules) {
        let (_, before_break) = self.latest;
        self.add_measured_step(before_break, 0.0, rules);
        self.apply_check();
        if seconds > rules.thresholds.pause_s() && seconds <= rules.thresholds.gap_s {
            let metres = self.add_step(sample.position, seconds, MileagePart::Measured, rules);
            self.distance_m += metres;
            self.paused_m += metres;
        } else {
            self.gap_m += self.add_step(sample.position, seconds, MileagePart::Gap, rules);
            self.gap_s += seconds;
        }
    }

    fn add_measured_step(&mut self, position: Position, seconds: f64, rules: &Rules) {
        let metres = self.add_step(position, seconds, MileagePart::Measured, rules);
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

    /// Adds a step to the line, after `seconds` without a fix. Returns its straight length in
    /// metres.
    fn add_step(&mut self, to: Position, seconds: f64, part: MileagePart, rules: &Rules) -> f64 {
        let from = std::mem::replace(&mut self.step_end, to);
        if from == to {
            return 0.0;
        }
        self.steps = self.steps.saturating_add(1);
        self.line.push(Step { from, to, seconds, part }, rules.roads.as_deref());
        from.distance_m(to)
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
    pub fn into_trip(mut self, destination: Position, ending: Ending, rules: &Rules) -> Trip {
        self.add_measured_step(destination, 0.0, rules);
        self.apply_check();
        let (line, routed) = self.line.finish(destination, rules.roads.as_deref());
        let distance_m = self.distance_m + routed.extra_measured_m;
        let bridged_m = self.gap_m - self.before_start_m + routed.extra_gap_m;
        let gap_m = self.gap_m + routed.extra_gap_m + routed.extra_before_start_m;

        let (end, _) = self.latest;
        let duration_s = end.seconds_since(self.start);
        // Both durations count as at least a second, so that nothing is divided by zero.
        let mean_speed_mps = if bridged_m > distance_m {
            // The little that was measured of a mostly bridged trip says nothing about its speed.
            (distance_m + bridged_m) / duration_s.max(1.0)
        } else {
            distance_m / (duration_s - self.gap_s).max(1.0)
        };
        let mean_speed_mps = rounded(mean_speed_mps, 2);
        // A speed that comes from a straight line can be lower than the mean along the roads.
        let lowest_top_speed_mps = if routed.length_m > 0.0 { mean_speed_mps } else { 0.0 };
        let [distance_m, gap_m] = [distance_m, gap_m].map(|metres| rounded(metres, 1));
        let routed_m = rounded(routed.length_m.min(distance_m + gap_m), 1);
        Trip {
            start: self.start,
            end,
            distance_m,
            gap_m,
            routed_m: rules.roads.is_some().then_some(routed_m),
            max_speed_mps: self.max_speed_mps.map(|mps| mps.max(lowest_top_speed_mps)),
            mean_speed_mps,
            line,
            is_ongoing: ending == Ending::DataEnds,
        }
    }
}
