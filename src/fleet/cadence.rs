//! Tells a tracker's regular interval from a loss of signal.

use serde::{Deserialize, Serialize};

use super::Sample;

/// How many intervals on each side an interval is compared with.
const NEIGHBOURS: usize = 2;
/// Room for one missed fix, and for the time that it takes to get the next.
const LEEWAY: f64 = 2.5;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Cadence {
    /// The latest intervals between samples, oldest first.
    intervals_s: [Option<f64>; NEIGHBOURS],
}

impl Cadence {
    pub fn push(&mut self, interval_s: f64) {
        self.intervals_s.rotate_left(1);
        self.intervals_s[NEIGHBOURS - 1] = Some(interval_s);
    }

    /// Whether at least half of the intervals around the one that ends with `sample` are of its
    /// order. So one side is enough, for trackers that slow down when they park.
    pub fn is_regular<'a>(
        &self,
        interval_s: f64,
        sample: &Sample,
        upcoming: impl Iterator<Item = &'a Sample>,
    ) -> bool {
        let after = upcoming.take(NEIGHBOURS).scan(sample.time, |time, next| {
            Some(next.time.seconds_since(std::mem::replace(time, next.time)))
        });
        let around: Vec<_> = self.intervals_s.into_iter().flatten().chain(after).collect();
        let alike = around.iter().filter(|&other_s| LEEWAY * other_s >= interval_s).count();
        alike > 0 && 2 * alike >= around.len()
    }
}
