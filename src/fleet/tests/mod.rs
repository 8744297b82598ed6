//! Tests of the tracker and the thinner, on generated drives whose true trips are known.

mod gaps;
mod jumps;
mod mileage;
mod replay;
mod speeds;
mod thinning;
mod trips;
mod zones;

use super::*;
use crate::model::{Fix, Timestamp, Zone};
use crate::testing::{place, second};

/// Generates the fixes of a vehicle that moves along a line from west to east, with the drift of a
/// real receiver. The same calls always give the same fixes.
pub struct Drive {
    pub fixes: Vec<Fix>,
    /// The time so far, as [`second`] counts it.
    pub seconds: f64,
    /// The true position, as [`place`] counts it.
    pub east_m: f64,
    step_s: f64,
    drift_m: (f64, f64),
    random: fastrand::Rng,
}

impl Drive {
    pub fn at_rate(hertz: f64) -> Self {
        let random = fastrand::Rng::with_seed(7);
        Self {
            fixes: vec![],
            seconds: 0.0,
            east_m: 0.0,
            step_s: 1.0 / hertz,
            drift_m: (0.0, 0.0),
            random,
        }
    }

    /// Moves east at `mps` for `seconds`. A negative speed goes west, and 0 stands.
    pub fn go(mut self, seconds: u32, mps: f64) -> Self {
        for _ in 0..(f64::from(seconds) / self.step_s).round() as u32 {
            self.seconds += self.step_s;
            self.east_m += mps * self.step_s;
            let mut wander = |metres: f64| 0.97 * metres + 2.0 * (self.random.f64() - 0.5);
            self.drift_m = (wander(self.drift_m.0), wander(self.drift_m.1));
            let seen = place(self.east_m + self.drift_m.0, self.drift_m.1);
            let speed_mps = Some((mps + 0.4 * (self.random.f64() - 0.5)).abs());
            self.fixes.push(Fix { speed_mps, ..Fix::new(second(self.seconds), seen) });
        }
        self
    }

    /// Like [`go`](Self::go), but without any fixes.
    pub fn unseen(self, seconds: u32, mps: f64) -> Self {
        let count = self.fixes.len();
        let mut drive = self.go(seconds, mps);
        drive.fixes.truncate(count);
        drive
    }

    /// Displaces the last `count` fixes to the north.
    pub fn jump(mut self, count: usize, metres: f64) -> Self {
        for fix in self.fixes.iter_mut().rev().take(count) {
            fix.position = fix.position.moved_m(0.0, metres);
        }
        self
    }

    fn without_speeds(mut self) -> Self {
        self.fixes.iter_mut().for_each(|fix| fix.speed_mps = None);
        self
    }

    /// Keeps every `count`th fix.
    fn every_nth(mut self, count: usize) -> Self {
        self.fixes = self.fixes.into_iter().step_by(count).collect();
        self
    }

    /// Updates the position and the speed only with every `count`th fix.
    fn repeating(mut self, count: usize) -> Self {
        for run in self.fixes.chunks_mut(count) {
            let position = run[0].position;
            let speed_mps = run[0].speed_mps;
            run.iter_mut().for_each(|fix| (fix.position, fix.speed_mps) = (position, speed_mps));
        }
        self
    }

    /// Moves each fix by up to `metres` either way, as reflections between tall buildings do.
    fn scattered(mut self, metres: f64) -> Self {
        for fix in &mut self.fixes {
            let [east, north] = [(); 2].map(|()| metres * (2.0 * self.random.f64() - 1.0));
            fix.position = fix.position.moved_m(east, north);
        }
        self
    }

    fn with_speeds_times(mut self, factor: f64) -> Self {
        self.fixes.iter_mut().for_each(|fix| fix.speed_mps = fix.speed_mps.map(|mps| mps * factor));
        self
    }

    fn samples(&self) -> impl Iterator<Item = Sample> {
        self.fixes.iter().map(Sample::of)
    }

    fn results(&self, zones: Vec<Zone>) -> Results {
        self.results_with(&Rules::new(Thresholds::default(), zones))
    }

    fn results_with(&self, rules: &Rules) -> Results {
        let mut tracker = Tracker::default();
        let mut results = Results::default();
        self.samples().for_each(|sample| tracker.push(sample, rules, &mut results));
        tracker.finish(rules, &mut results);
        results
    }
}

/// A rectangle, 400 m from south to north, across the line that a [`Drive`] follows.
pub fn zone(name: &str, west_m: f64, east_m: f64, speed_limit_kmh: Option<f64>) -> Zone {
    let area = geo::Rect::new(place(west_m, -200).coord(), place(east_m, 200).coord());
    Zone { name: name.into(), speed_limit_kmh, area: area.to_polygon().into() }
}

/// Ten minutes of standing, which is enough for a stop.
fn parked() -> Drive {
    Drive::at_rate(1.0).go(600, 0.0)
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual} is not {expected} ± {tolerance}");
}

/// The inverse of [`second`].
fn seconds_of(time: Timestamp) -> f64 {
    time.seconds_since(second(0))
}

fn kinds(results: &Results) -> Vec<(&str, Option<&str>)> {
    results.events.iter().map(|event| (event.kind.as_str(), event.zone.as_deref())).collect()
}

#[track_caller]
fn only_trip(results: &Results) -> &Trip {
    let [trip] = &results.trips[..] else { panic!("{:?}", results.trips) };
    trip
}

fn trips_and_stops(drive: &Drive) -> (usize, usize) {
    let results = drive.results(vec![]);
    (results.trips.len(), results.stops.len())
}
