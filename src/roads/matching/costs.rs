//! How unlikely each part of a drive is. The unit is a metre on a motorway.
//!
//! The values were chosen on real drives; `docs/reference/accuracy.md` says which.

use crate::roads::records::{RoadClass, Segment};

/// A fix within this distance may be on a road. One that is further off is in a yard or the like.
pub(super) const ROAD_RADIUS_M: f64 = 50.0;
/// A route may be shorter than the straight line by the errors of its two fixes, and no more.
pub(super) const MAX_SHORTFALL_M: f64 = 25.0;

/// A fix that is on no road of the map.
pub(super) const OFF_THE_MAP: f64 = 200.0;
pub(super) const U_TURN: f64 = 700.0;
const RIGHT_ANGLE_TURN: f64 = 90.0;
/// For each square metre of a fix's squared distance from its road.
const PER_SQUARED_M: f64 = 0.2;
/// A metre that is not on a road of the map.
const PER_STRAIGHT_M: f64 = 1.65;
/// The more time there is between two fixes, the more a drive winds. This holds up to
/// `MAX_S_WITHOUT_FIX`.
const PER_S_WITHOUT_FIX: f64 = 4.0;
const MAX_S_WITHOUT_FIX: f64 = 300.0;
/// A metre that the vehicle could have driven in the time, at the highest speed that it has shown.
const PER_REACHABLE_M: f64 = 1.35;
/// No detour beyond this is believed, however much time there was.
const MAX_PER_STRAIGHT_M: f64 = 4.8;
const PRIVATE_FACTOR: f64 = 1.5;

pub(super) fn of_distance_from_road(metres: f64) -> f64 {
    if metres <= ROAD_RADIUS_M {
        PER_SQUARED_M * metres * metres
    } else {
        OFF_THE_MAP + PER_STRAIGHT_M * metres
    }
}

/// The way that was driven between a fix and a road at this distance. A small one is only the
/// receiver's error.
pub(super) fn access_m(distance_m: f64) -> f64 {
    if distance_m <= ROAD_RADIUS_M { 0.0 } else { distance_m }
}

/// A straight line between two fixes, as where the map lacks a road. A route that costs more is a
/// detour that is not believed. `top_mps` is the vehicle's highest speed around that time.
pub(super) fn of_straight_line(metres: f64, seconds: f64, top_mps: f64) -> f64 {
    let seconds = seconds.min(MAX_S_WITHOUT_FIX);
    let winding = PER_STRAIGHT_M * metres + PER_S_WITHOUT_FIX * seconds;
    let reachable = PER_REACHABLE_M * top_mps * seconds;
    winding.max(reachable).min(MAX_PER_STRAIGHT_M * metres)
}

/// A turn between two directions, each in metres east and north.
pub(super) fn of_turn(before: (f64, f64), after: (f64, f64)) -> f64 {
    let squared_lengths =
        (before.0 * before.0 + before.1 * before.1) * (after.0 * after.0 + after.1 * after.1);
    let cosine =
        (before.0 * after.0 + before.1 * after.1) / squared_lengths.sqrt().max(f64::MIN_POSITIVE);
    RIGHT_ANGLE_TURN * (1.0 - cosine).powi(2)
}

/// Drivers prefer the larger road. No metre costs less than 1, on which the search relies.
pub(super) fn of_metre(segment: &Segment) -> f64 {
    let cost = match segment.class {
        RoadClass::Motorway | RoadClass::Ferry => 1.0,
        RoadClass::Primary => 1.05,
        RoadClass::Secondary => 1.1,
        RoadClass::Tertiary => 1.15,
        RoadClass::Unclassified => 1.25,
        RoadClass::Residential => 1.3,
        RoadClass::Service | RoadClass::Track => 1.6,
    };
    if segment.is_private { PRIVATE_FACTOR * cost } else { cost }
}

/// Hardly anybody keeps up a higher speed on such a road.
pub(super) fn top_speed_mps(class: RoadClass) -> f64 {
    match class {
        RoadClass::Motorway => 55.0,
        RoadClass::Primary | RoadClass::Secondary => 38.0,
        RoadClass::Tertiary | RoadClass::Unclassified => 32.0,
        RoadClass::Residential => 25.0,
        RoadClass::Service | RoadClass::Track | RoadClass::Ferry => 20.0,
    }
}
