//! Shorthands for the unit tests.

use proptest::test_runner::{Config, RngSeed};

use crate::model::{Position, Timestamp};

/// A property test that gives the same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(4326), failure_persistence: None, ..Config::default() }
}

pub fn time(text: &str) -> Timestamp {
    Timestamp::from_iso(text, &chrono::Utc).unwrap()
}

/// So many seconds into the tests' day.
pub fn second(seconds: impl Into<f64>) -> Timestamp {
    time("2025-06-10T08:00").plus_ms((seconds.into() * 1000.0).round() as i64)
}

/// So many metres east and north of the tests' home.
pub fn place(east: impl Into<f64>, north: impl Into<f64>) -> Position {
    Position::new(45.0, 7.0).unwrap().moved_m(east.into(), north.into())
}

pub(crate) fn time_zone(name: &str) -> crate::model::Tz {
    crate::model::Tz::named(name).unwrap()
}
