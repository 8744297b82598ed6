//! Checks the speed that a receiver reports against its last few positions, and computes a speed
//! from those positions where the reported one is missing or impossible.
//!
//! A [`Sample`] is a fix's time, position and speed. A position's *age* is how long a logger has
//! been repeating it without an update.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::Sample;
use super::jumps::{MAX_ACCELERATION_MPS2, TOP_SPEED_MPS};
use crate::model::rounded;

/// The time over which a speed is computed from positions. A shorter one would give mostly noise.
const BASELINE_S: f64 = 5.0;
/// Positions that span less time than this could not contradict a reported speed.
const MIN_CHECK_S: f64 = 2.0;
/// If a logger repeats its position, the true time of each position is uncertain by as long. To
/// even that out, [`BASELINE_S`] is lengthened by this many times the age of the previous position.
const BASELINE_PER_POSITION_AGE: f64 = 3.0;
/// Bends explain a reported speed of up to this many times the speed that the positions give. Knots
/// taken for m/s are 1.94 times as much, and so are caught.
pub(super) const MAX_SPEED_RATIO: f64 = 1.5;
/// The error of the distance between two positions that are seconds apart.
const JITTER_M: f64 = 5.0;

/// A vehicle is rolling when it has reported motion for this long, and its position has moved as
/// far as those speeds say, give or take the share `ROLLING_TOLERANCE`.
const ROLLING_S: f64 = 15.0;
const ROLLING_TOLERANCE: f64 = 0.15;

/// The recent samples against which the next one is checked.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct SpeedFilter {
    /// Oldest first, going back about [`ROLLING_S`]. The last is the latest sample that was pushed.
    /// Before it there is at most one sample a second, and none that repeats a position.
    history: VecDeque<Sample>,
}

impl SpeedFilter {
    /// The latest sample that was pushed.
    pub fn last(&self) -> Option<&Sample> {
        self.history.back()
    }

    /// Sets the sample's `speed_mps` and `is_rolling`, and adds it to the history.
    pub fn push(&mut self, sample: &mut Sample) {
        if sample.is_after_irregular_break() {
            self.history.clear();
        }
        let previous = self.last().copied();
        self.drop_last_if_redundant();
        if sample.position_age_s() > 0.0 {
            // A repeated position cannot be checked, so the previous speed is the upper limit.
            let previous_mps = previous.and_then(|previous| previous.speed_mps);
            sample.speed_mps = match (sample.reported_mps, previous_mps) {
                (Some(reported_mps), Some(previous_mps)) => Some(reported_mps.min(previous_mps)),
                _ => None,
            };
        } else {
            let previous_age_s = previous.map_or(0.0, |previous| previous.position_age_s());
            let extra_s = BASELINE_PER_POSITION_AGE * previous_age_s;
            self.shorten_history(sample, ROLLING_S + extra_s);
            sample.speed_mps = self.checked_speed_mps(sample, BASELINE_S + extra_s);
            sample.is_rolling = self.is_rolling(sample);
        }
        self.history.push_back(*sample);
    }

    /// Drops the last sample if it repeats a position, or is in the same second as the one before.
    fn drop_last_if_redundant(&mut self) {
        let mut newest_first = self.history.iter().rev();
        let Some(last) = newest_first.next() else { return };
        let Some(before) = newest_first.next() else { return };
        if last.position_age_s() > 0.0 || before.time.whole_second() == last.time.whole_second() {
            self.history.pop_back();
        }
    }

    /// Drops the oldest samples, as long as the history still reaches `span_s` back from `sample`.
    fn shorten_history(&mut self, sample: &Sample, span_s: f64) {
        while self.history.get(1).is_some_and(|second| sample.seconds_since(second) >= span_s) {
            self.history.pop_front();
        }
    }

    /// The reported speed if the positions of the last `baseline_s` allow it, or else the speed
    /// that they give. `None` if the history is too short for either.
    fn checked_speed_mps(&self, sample: &Sample, baseline_s: f64) -> Option<f64> {
        let is_old_enough = |earlier: &Sample| sample.seconds_since(earlier) >= baseline_s;
        let base_index = self.history.iter().rposition(is_old_enough).unwrap_or(0);
        let base = self.history.get(base_index);
        let Some(base) = base.filter(|base| sample.seconds_since(base) >= MIN_CHECK_S) else {
            // Only a standstill is believed without a check.
            return sample.reported_mps.filter(|_| sample.reports_standstill());
        };
        let metres = base.metres_to(sample);
        let seconds = sample.seconds_since(base);
        let last = self.last()?;
        let step_mps = last.metres_to(sample) / sample.seconds_since(last);

        // A wrong unit shows in the mean of the reported speeds, and a single wild value in the
        // peak.
        let max_mean_mps = (MAX_SPEED_RATIO * metres + JITTER_M) / seconds;
        // The speed at the end of the baseline, had the vehicle accelerated throughout.
        let accelerated_mps = metres / seconds + MAX_ACCELERATION_MPS2 * seconds / 2.0;
        let max_peak_mps =
            max_mean_mps.max(accelerated_mps.min(TOP_SPEED_MPS)).max(MAX_SPEED_RATIO * step_mps);
        if let Some(reported_mps) = sample.reported_mps
            && reported_mps <= max_peak_mps
            && self.mean_reported_mps(base_index, reported_mps) <= max_mean_mps
        {
            return Some(reported_mps);
        }
        (seconds >= BASELINE_S).then(|| rounded(metres / seconds, 2))
    }

    /// Whether reported speeds and positions agree that the vehicle moves. See [`ROLLING_S`].
    fn is_rolling(&self, sample: &Sample) -> bool {
        let reports_motion =
            |sample: &Sample| sample.reported_mps.is_some() && !sample.reports_standstill();
        let Some(oldest) = self.history.front() else { return false };
        let Some(reported_mps) = sample.reported_mps else { return false };
        let seconds = sample.seconds_since(oldest);
        if !reports_motion(sample)
            || seconds < ROLLING_S
            || !self.history.iter().all(reports_motion)
        {
            return false;
        }
        let oldest_index = 0;
        let by_speed_m = self.mean_reported_mps(oldest_index, reported_mps) * seconds;
        (oldest.metres_to(sample) - by_speed_m).abs() <= ROLLING_TOLERANCE * by_speed_m
    }

    /// The mean of `newest_mps` and the reported speeds in the history from `first_index` on.
    fn mean_reported_mps(&self, first_index: usize, newest_mps: f64) -> f64 {
        let mut sum_mps = newest_mps;
        let mut count = 1.0;
        for mps in self.history.iter().skip(first_index).filter_map(|sample| sample.reported_mps) {
            sum_mps += mps;
            count += 1.0;
        }
        sum_mps / count
    }
}
