//! Detects a wrong `speed_unit` or `distance_unit` in a handset's settings, by comparing the speeds
//! and distance that it states for a trace (recorded track) with those that follow from its
//! positions and times.

use std::ops::RangeInclusive;

use strum::VariantArray;

use crate::handset::{Dialect, DistanceUnit, SpeedUnit};
use crate::model::{TraceHeader, TracePoint};
use crate::names::name_of;

/// Over a shorter distance, GPS drift outweighs the movement.
const MIN_DISTANCE_M: f64 = 100.0;

/// Speeds are compared only on legs that last this long, and are faster than [`MIN_LEG_SPEED_MPS`].
const LEG_SECONDS: RangeInclusive<f64> = 0.5..=120.0;
const MIN_LEG_SPEED_MPS: f64 = 2.0;

/// Another unit is suggested only if it brings the stated value within this factor of the true one.
const SPEED_TOLERANCE: f64 = 1.15;
/// Wider, since a path through few points is much shorter than the way that was driven.
const MEASURED_DISTANCE_TOLERANCE: f64 = 3.0;
/// Wider still, for a distance that is estimated from the top speed.
const ESTIMATED_DISTANCE_TOLERANCE: f64 = 12.0;
/// The assumed ratio of top speed to average speed. It need only give the order of magnitude.
const TOP_TO_MEAN_SPEED: f64 = 3.0;

/// Two consecutive points.
struct Leg {
    from: TracePoint,
    to: TracePoint,
    length_m: f64,
}

/// A warning for each unit setting that the trace contradicts. `points` are all of the trace's
/// points, or consecutive ones from it.
pub(super) fn unit_warnings(
    header: &TraceHeader,
    points: &[TracePoint],
    dialect: &Dialect,
) -> Vec<String> {
    let warning = |what: &str, key: &str, unit: String| {
        format!(
            "a trace's {what} not fit its points: try the setting {key} = \"{unit}\", \
             then `trackbox db rebuild`"
        )
    };
    let mut warnings = Vec::new();
    if let Some(unit) = better_speed_unit(header, points, dialect.speed_unit) {
        warnings.push(warning("speeds do", "speed_unit", name_of(unit)));
    }
    if let Some(unit) = better_distance_unit(header, points, dialect.distance_unit) {
        warnings.push(warning("distance does", "distance_unit", name_of(unit)));
    }
    warnings
}

/// The legs between `points`, except those that touch 0° N, 0° E, which stands for no position.
fn legs(points: &[TracePoint]) -> impl Iterator<Item = Leg> {
    points.windows(2).filter(|pair| pair.iter().all(|point| !point.position.is_zero())).map(
        |pair| Leg {
            from: pair[0],
            to: pair[1],
            length_m: pair[0].position.rough_distance_m(pair[1].position),
        },
    )
}

fn is_whole_trace(header: &TraceHeader, points: &[TracePoint]) -> bool {
    points.len() == header.points as usize
}

fn better_speed_unit(
    header: &TraceHeader,
    points: &[TracePoint],
    current: SpeedUnit,
) -> Option<SpeedUnit> {
    // Measure the distance twice while the vehicle moves: by position, and as speed times time.
    let mut by_position_m = 0.0;
    let mut by_speed_m = 0.0;
    let mut max_speed_mps = 0.0_f64;
    for Leg { from, to, length_m } in legs(points) {
        let seconds = to.time.zip(from.time).map_or(0.0, |(to, from)| to.seconds_since(from));
        let speed_mps = from.speed_mps.zip(to.speed_mps).map_or(0.0, |(a, b)| a.midpoint(b));
        if LEG_SECONDS.contains(&seconds)
            && length_m / seconds > MIN_LEG_SPEED_MPS
            && speed_mps > 0.0
        {
            by_position_m += length_m;
            by_speed_m += speed_mps * seconds;
            max_speed_mps = max_speed_mps.max(speed_mps);
        }
    }
    if by_position_m <= MIN_DISTANCE_M {
        return None;
    }
    let ratio = by_position_m / by_speed_m;
    if let Some(unit) = better_unit(ratio, current, SpeedUnit::in_mps, SPEED_TOLERANCE) {
        return Some(unit);
    }
    // The header's top speed is a second check, but only against all of the points.
    if !is_whole_trace(header, points) {
        return None;
    }
    // `max_speed_mps * ratio` is the true top speed, going by the positions.
    let header_ratio = max_speed_mps * ratio / header.max_speed_mps?;
    better_unit(header_ratio, current, SpeedUnit::in_mps, SPEED_TOLERANCE)
}

fn better_distance_unit(
    header: &TraceHeader,
    points: &[TracePoint],
    current: DistanceUnit,
) -> Option<DistanceUnit> {
    let (length_m, tolerance) = if is_whole_trace(header, points) {
        (legs(points).map(|leg| leg.length_m).sum(), MEASURED_DISTANCE_TOLERANCE)
    } else {
        let duration_s = header.end?.seconds_since(header.start?);
        (duration_s * header.max_speed_mps? / TOP_TO_MEAN_SPEED, ESTIMATED_DISTANCE_TOLERANCE)
    };
    if length_m <= MIN_DISTANCE_M {
        return None;
    }
    better_unit(length_m / header.distance_m?, current, DistanceUnit::in_metres, tolerance)
}

/// The unit that best explains `ratio`, which is the true value over the decoded one. `None` if
/// that is the `current` unit, or if it still misses by more than the factor `tolerance`.
fn better_unit<U: VariantArray + Copy + PartialEq>(
    ratio: f64,
    current: U,
    in_si: fn(U) -> f64,
    tolerance: f64,
) -> Option<U> {
    let log_error = |unit: &U| (ratio * in_si(current) / in_si(*unit)).ln().abs();
    let best = U::VARIANTS.iter().copied().min_by(|a, b| log_error(a).total_cmp(&log_error(b)))?;
    (best != current && log_error(&best) <= tolerance.ln()).then_some(best)
}
