//! Checks a trace against itself, to catch a wrong guess about units.

use strum::VariantArray;

use crate::handset::{Dialect, DistanceUnit, SpeedUnit};
use crate::model::{TraceHeader, TracePoint};
use crate::names::name_of;

/// Over a shorter way, drift drowns the comparison.
const MIN_WAY_M: f64 = 100.0;

/// Advice for each setting that `points`, a run from the trace or all of it, speak against.
pub(super) fn doubts(
    header: &TraceHeader,
    points: &[TracePoint],
    dialect: &Dialect,
) -> Vec<String> {
    let legs = || {
        let legs =
            points.windows(2).filter(|leg| leg.iter().all(|point| !point.position.is_zero()));
        legs.map(|leg| (leg[0], leg[1], leg[0].position.rough_distance_m(leg[1].position)))
    };
    let is_whole = points.len() == header.points as usize;

    // The way by positions, and by speeds times time, wherever the vehicle was moving.
    let (mut by_place_m, mut by_speed_m, mut top_mps) = (0.0, 0.0, 0.0_f64);
    for (from, to, metres) in legs() {
        let seconds = to.time.zip(from.time).map_or(0.0, |(to, from)| to.seconds_since(from));
        let speed = from.speed_mps.zip(to.speed_mps).map_or(0.0, |(a, b)| a.midpoint(b));
        if (0.5..=120.0).contains(&seconds) && metres / seconds > 2.0 && speed > 0.0 {
            (by_place_m, by_speed_m, top_mps) =
                (by_place_m + metres, by_speed_m + speed * seconds, top_mps.max(speed));
        }
    }
    let by_points = (by_place_m > MIN_WAY_M).then(|| by_place_m / by_speed_m);
    let by_header = header
        .max_speed_mps
        .zip(by_points)
        .filter(|_| is_whole)
        .map(|(stated, ratio)| top_mps * ratio / stated);
    let speed = [by_points, by_header]
        .into_iter()
        .flatten()
        .find_map(|ratio| better_unit(ratio, dialect.speed_unit, SpeedUnit::in_mps, 1.15));

    // From part of a trace, only the order of magnitude of its length is known.
    let duration_s = header.end.zip(header.start).map(|(end, start)| end.seconds_since(start));
    let estimate =
        duration_s.zip(header.max_speed_mps).map(|(seconds, top)| (seconds * top / 3.0, 12.0));
    let length =
        if is_whole { Some((legs().map(|(.., metres)| metres).sum(), 3.0)) } else { estimate };
    let distance = length.zip(header.distance_m).and_then(|((length_m, tolerance), stated_m)| {
        better_unit(length_m / stated_m, dialect.distance_unit, DistanceUnit::in_metres, tolerance)
            .filter(|_| length_m > MIN_WAY_M)
    });

    let advice = |what: &str, key: &str, unit: String| {
        format!(
            "a trace's {what} not fit its points: try the setting {key} = \"{unit}\", \
             then `trackbox db rebuild`"
        )
    };
    let speed = speed.map(|unit| advice("speeds do", "speed_unit", name_of(unit)));
    speed
        .into_iter()
        .chain(distance.map(|unit| advice("distance does", "distance_unit", name_of(unit))))
        .collect()
}

/// The other unit that explains `ratio`, the true value over the decoded one, within `tolerance`.
fn better_unit<U: VariantArray + Copy + PartialEq>(
    ratio: f64,
    current: U,
    size: fn(U) -> f64,
    tolerance: f64,
) -> Option<U> {
    let misfit = |unit: &U| (ratio * size(current) / size(*unit)).ln().abs();
    let best = U::VARIANTS.iter().copied().min_by(|a, b| misfit(a).total_cmp(&misfit(b)))?;
    (best != current && misfit(&best) <= tolerance.ln()).then_some(best)
}
