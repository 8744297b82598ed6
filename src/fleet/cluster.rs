//! Consecutive samples and their mean position, and the test of whether they make a stop.
//!
//! A [`Sample`] is a fix's time, position and speed.

use serde::{Deserialize, Serialize};

use super::{Sample, Thresholds};
use crate::model::Position;

/// A very noisy receiver never seems at rest. So a cluster that lasts this many times as long as a
/// stop must is a stop too.
const NOISY_STOP_DURATIONS: f64 = 2.0;

/// Where in a [`Cluster`] the vehicle came to rest.
#[derive(Debug, Clone, Copy)]
pub(super) struct Arrival {
    /// The index of the first sample at rest.
    pub index: usize,
    /// Where the vehicle stands.
    pub position: Position,
}

/// Consecutive samples that lie close together, oldest first.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Cluster {
    samples: Vec<Sample>,
    /// The sums of the samples' metres east and north of the first sample.
    sum_m: (f64, f64),
}

impl Cluster {
    pub fn push(&mut self, sample: Sample) {
        let first = self.samples.first().unwrap_or(&sample);
        let (east_m, north_m) = first.position.offset_m(sample.position);
        let (east_sum_m, north_sum_m) = &mut self.sum_m;
        *east_sum_m += east_m;
        *north_sum_m += north_m;
        self.samples.push(sample);
    }

    pub fn samples(&self) -> &[Sample] {
        &self.samples
    }

    /// Empties the cluster, and returns its samples.
    pub fn take(&mut self) -> Vec<Sample> {
        std::mem::take(self).samples
    }

    pub fn clear(&mut self) {
        self.samples.clear();
        self.sum_m = (0.0, 0.0);
    }

    /// The mean of the samples' positions.
    pub fn centre(&self) -> Option<Position> {
        let first = self.samples.first()?;
        let count = self.samples.len() as f64;
        let (east_m, north_m) = self.sum_m;
        Some(first.position.moved_m(east_m / count, north_m / count))
    }

    /// The arrival at the cluster's centre, once the vehicle has stood there long enough for a
    /// stop.
    pub fn arrival_at_stop(&self, thresholds: &Thresholds) -> Option<Arrival> {
        let first = self.samples.first()?;
        let last = self.samples.last()?;
        // 1.0 is the shortest stay that counts as a stop.
        let stop_durations_since =
            |sample: &Sample| last.seconds_since(sample) / thresholds.stop_duration_s;
        if stop_durations_since(first) < 1.0 {
            return None;
        }
        let centre = self.centre()?;
        if let Some(index) = self.samples.iter().position(|sample| sample.is_at_rest(centre))
            && last.is_at_rest(centre)
            && stop_durations_since(&self.samples[index]) >= 1.0
        {
            return Some(Arrival { index, position: centre });
        }
        (stop_durations_since(first) >= NOISY_STOP_DURATIONS)
            .then_some(Arrival { index: 0, position: centre })
    }

    /// The arrival at the last sample's position, however short the stay. It ends a trip where the
    /// data breaks off.
    pub fn arrival_at_last_position(&self) -> Option<Arrival> {
        let position = self.samples.last()?.position;
        let last_moving = self.samples.iter().rposition(|sample| !sample.is_at_rest(position));
        Some(Arrival { index: last_moving.map_or(0, |index| index + 1), position })
    }
}
