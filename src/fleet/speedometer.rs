//! Holds the speed that a receiver reports against its last few positions.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::Sample;
use super::jumps::{HARDEST_ACCELERATION_MPS2, TOP_SPEED_MPS};
use crate::model::rounded;

/// A speed worked out over a shorter time would be mostly noise.
const BASELINE_S: f64 = 5.0;
/// Positions that span less time than this could not contradict a reported speed.
const LEAST_CHECK_S: f64 = 2.0;
/// A logger that repeats its position also dates it badly, which a long baseline evens out.
const BASELINES_PER_LAG: f64 = 3.0;
/// Bends explain reported speeds of up to this many times the positions'. Knots are 1.94 times.
pub(super) const EXCESS: f64 = 1.5;
/// What two positions, seconds apart, may be off by against each other.
const JITTER_M: f64 = 5.0;

/// A vehicle rolls when it has reported motion for this long, and the positions have moved as far
/// as that motion leads, give or take the share `ROLLING_TOLERANCE`.
const ROLLING_S: f64 = 15.0;
const ROLLING_TOLERANCE: f64 = 0.15;

/// The latest sound sample, after one new position a second of the time before it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Speedometer(VecDeque<Sample>);

impl Speedometer {
    pub fn last(&self) -> Option<&Sample> {
        self.0.back()
    }

    /// Sets the sample's `speed_mps` and `is_rolling`.
    pub fn push(&mut self, sample: &mut Sample) {
        if sample.starts_afresh() {
            self.0.clear();
        }
        let previous = self.last().copied();
        let lag_s = previous.map_or(0.0, |previous| previous.lag_s());
        if let [Some(before), Some(last)] = [1, 0].map(|age| self.0.iter().nth_back(age))
            && (lag_s > 0.0 || before.time.whole_second() == last.time.whole_second())
        {
            self.0.pop_back();
        }
        if sample.lag_s() > 0.0 {
            // Nothing new to go by, so the last check holds.
            let known = sample.reported_mps.zip(previous.and_then(|previous| previous.speed_mps));
            sample.speed_mps = known.map(|(reported, checked)| reported.min(checked));
        } else {
            let longer_s = BASELINES_PER_LAG * lag_s;
            while self
                .0
                .get(1)
                .is_some_and(|next| sample.seconds_since(next) >= ROLLING_S + longer_s)
            {
                self.0.pop_front();
            }
            sample.speed_mps = self.speed_mps(sample, BASELINE_S + longer_s);
            sample.is_rolling = self.is_rolling(sample);
        }
        self.0.push_back(*sample);
    }

    fn speed_mps(&self, sample: &Sample, baseline_s: f64) -> Option<f64> {
        let old_enough = self.0.iter().rposition(|base| sample.seconds_since(base) >= baseline_s);
        let start = old_enough.unwrap_or(0);
        let Some(base) =
            self.0.get(start).filter(|base| sample.seconds_since(base) >= LEAST_CHECK_S)
        else {
            return sample.reported_mps.filter(|_| sample.reports_standing());
        };
        let (metres, seconds) = (base.metres_to(sample), sample.seconds_since(base));
        let allowed_mps = (EXCESS * metres + JITTER_M) / seconds;
        let last = self.last()?;
        let step_mps = last.metres_to(sample) / sample.seconds_since(last);
        let accelerated_mps = metres / seconds + HARDEST_ACCELERATION_MPS2 * seconds / 2.0;
        let peak_mps = allowed_mps.max(accelerated_mps.min(TOP_SPEED_MPS)).max(EXCESS * step_mps);
        // A single wild value shows in the peak, and a wrong unit in the mean.
        let is_possible = |&reported: &f64| {
            reported <= peak_mps && self.mean_reported_mps(start, reported) <= allowed_mps
        };
        let worked_out = || (seconds >= BASELINE_S).then(|| rounded(metres / seconds, 2));
        sample.reported_mps.filter(is_possible).or_else(worked_out)
    }

    fn is_rolling(&self, sample: &Sample) -> bool {
        let reports_motion =
            |sample: &Sample| sample.reported_mps.is_some() && !sample.reports_standing();
        let (Some(base), Some(reported)) = (self.0.front(), sample.reported_mps) else {
            return false;
        };
        let seconds = sample.seconds_since(base);
        reports_motion(sample) && seconds >= ROLLING_S && self.0.iter().all(reports_motion) && {
            let rolled_m = self.mean_reported_mps(0, reported) * seconds;
            (base.metres_to(sample) - rolled_m).abs() <= ROLLING_TOLERANCE * rolled_m
        }
    }

    /// Of the samples from index `start` on, and the newest speed.
    fn mean_reported_mps(&self, start: usize, newest_mps: f64) -> f64 {
        let speeds = self.0.iter().skip(start).filter_map(|sample| sample.reported_mps);
        let (sum, count) =
            speeds.fold((newest_mps, 1.0), |(sum, count), mps| (sum + mps, count + 1.0));
        sum / count
    }
}
