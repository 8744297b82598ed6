//! Tells the regular interval of a logger that seldom reports from a loss of signal.
//!
//! A [`Sample`] is a fix's time, position and speed. An *interval* is the time between two samples.

use serde::{Deserialize, Serialize};

use super::Sample;

/// How many intervals on each side an interval is compared with.
const NEIGHBOURS: usize = 2;
/// An interval is like a neighbour if it is at most this many times as long. That allows for one
/// missed fix, and for the time that it takes to get the next.
const MAX_RATIO: f64 = 2.5;

/// The latest intervals between a vehicle's samples.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct RecentIntervals {
    /// Oldest first.
    intervals_s: [Option<f64>; NEIGHBOURS],
}

impl RecentIntervals {
    pub fn push(&mut self, interval_s: f64) {
        self.intervals_s.rotate_left(1);
        self.intervals_s[NEIGHBOURS - 1] = Some(interval_s);
    }

    /// Whether the interval that ends with `sample` is like at least half of the intervals around
    /// it. Half is enough, because a logger that slows down when it parks has like ones on one side
    /// only. `upcoming` are the samples after `sample`.
    pub fn is_regular<'a>(
        &self,
        interval_s: f64,
        sample: &Sample,
        upcoming: impl Iterator<Item = &'a Sample>,
    ) -> bool {
        let mut neighbours_s: Vec<_> = self.intervals_s.into_iter().flatten().collect();
        let mut previous_time = sample.time;
        for next in upcoming.take(NEIGHBOURS) {
            neighbours_s.push(next.time.seconds_since(previous_time));
            previous_time = next.time;
        }
        let alike =
            neighbours_s.iter().filter(|&other_s| MAX_RATIO * other_s >= interval_s).count();
        alike > 0 && 2 * alike >= neighbours_s.len()
    }
}
