//! The latest samples, for as long as they stay in one place: a stop in the making.

use serde::{Deserialize, Serialize};

use super::{Sample, Thresholds};
use crate::model::Position;

impl Sample {
    /// Whether this could be a vehicle that stands at `centre`. A reported standstill buys
    /// more room, because speeds drift far less than positions do.
    pub(super) fn stays_near(&self, centre: Position, thresholds: &Thresholds) -> bool {
        let room = if self.reports_standing() { 3.0 } else { 1.0 };
        !self.is_rolling
            && self.position.rough_distance_m(centre) <= room * thresholds.stop_radius_m
    }

    /// The stricter test, which tells standing from rolling in or out.
    pub(super) fn rests_at(&self, centre: Position) -> bool {
        let room_m = if self.reported_mps.is_some() { 5.0 } else { 15.0 };
        self.reports_standing() || self.position.rough_distance_m(centre) <= room_m
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Dwell {
    samples: Vec<Sample>,
    /// The sums of the samples' metres east and north of the first.
    sum_m: (f64, f64),
}

impl Dwell {
    pub fn push(&mut self, sample: Sample) {
        let first = self.samples.first().unwrap_or(&sample);
        let (east, north) = first.position.offset_m(sample.position);
        self.sum_m = (self.sum_m.0 + east, self.sum_m.1 + north);
        self.samples.push(sample);
    }

    pub fn samples(&self) -> &[Sample] {
        &self.samples
    }

    pub fn take(&mut self) -> Vec<Sample> {
        std::mem::take(self).samples
    }

    pub fn clear(&mut self) {
        self.samples.clear();
        self.sum_m = (0.0, 0.0);
    }

    pub fn centre(&self) -> Option<Position> {
        let count = self.samples.len() as f64;
        Some(self.samples.first()?.position.moved_m(self.sum_m.0 / count, self.sum_m.1 / count))
    }

    /// Once this is a stop: the index of the sample with which it began, and its place.
    pub fn as_stop(&self, thresholds: &Thresholds) -> Option<(usize, Position)> {
        let (first, last) = (self.samples.first()?, self.samples.last()?);
        let in_stops =
            |from: &Sample| last.time.seconds_since(from.time) / thresholds.stop_duration_s;
        if in_stops(first) < 1.0 {
            return None;
        }
        let centre = self.centre()?;
        match self.samples.iter().position(|sample| sample.rests_at(centre)) {
            Some(arrival) if last.rests_at(centre) && in_stops(&self.samples[arrival]) >= 1.0 => {
                Some((arrival, centre))
            }
            // Too noisy ever to look at rest, but going nowhere.
            _ => (in_stops(first) >= 2.0).then_some((0, centre)),
        }
    }

    /// Where the data breaks off: the index from which the vehicle stood, and the last place.
    pub fn last_halt(&self) -> Option<(usize, Position)> {
        let place = self.samples.last()?.position;
        let moving = self.samples.iter().rposition(|sample| !sample.rests_at(place));
        Some((moving.map_or(0, |index| index + 1), place))
    }
}
