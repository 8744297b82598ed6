//! Shorthands for the unit tests.

use proptest::test_runner::{Config, RngSeed};

use crate::model::{Position, Timestamp};

/// The configuration for a property test that tries the same `cases` inputs on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(4326), failure_persistence: None, ..Config::default() }
}

/// Parses an ISO 8601 time. One without an offset is in UTC.
pub fn time(text: &str) -> Timestamp {
    Timestamp::from_iso(text, &chrono::Utc).unwrap()
}

/// The time so many seconds after 2025-06-10 08:00 UTC.
pub fn second(seconds: impl Into<f64>) -> Timestamp {
    time("2025-06-10T08:00").plus_ms((seconds.into() * 1000.0).round() as i64)
}

/// The position so many metres east and north of 45° N, 7° E.
pub fn place(east: impl Into<f64>, north: impl Into<f64>) -> Position {
    Position::new(45.0, 7.0).unwrap().moved_m(east.into(), north.into())
}

pub(crate) fn time_zone(name: &str) -> crate::model::Tz {
    crate::model::Tz::named(name).unwrap()
}
