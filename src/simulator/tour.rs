//! Generates the simulator's fixes: a van's working day, second by second, with six drives between
//! made-up places and a tunnel.

use std::ops::Range;

use crate::model::{Fix, Position, Timestamp, Waypoint, Zone, rounded};

pub(crate) const DAY_SECONDS: usize = 86_400;

/// When the van is in the tunnel and has no GPS signal, in seconds after it leaves the depot.
pub(crate) const TUNNEL_SECONDS: Range<usize> = 80..120;

const ACCELERATION_MPS2: f64 = 1.3;
/// The greatest sideways acceleration, which limits the speed in bends.
const CORNERING_MPS2: f64 = 1.6;

/// The van never drives slower than this, or it would never quite arrive.
const CREEP_MPS: f64 = 0.5;
/// The share of the GPS error that is left after a second.
const DRIFT_PERSISTENCE: f64 = 0.98;
const DEPOT_LAT: f64 = 52.47;
const DEPOT_LON: f64 = 5.58;
const GROUND_ALTITUDE_M: f64 = 3.0;
/// The most by which a fix overstates the speed.
const SPEED_NOISE_MPS: f64 = 0.1;
const KMH_PER_MPS: f64 = 3.6;

/// Metres east and north of the depot.
type OffsetM = (f64, f64);

/// One drive, and the stop at its end. It begins where the leg before it ended.
struct Leg {
    destination: &'static str,
    /// The corners on the way, the destination last.
    path: &'static [OffsetM],
    cruise_kmh: f64,
    stay_minutes: usize,
}

const LEGS: [Leg; 6] = [
    Leg {
        destination: "Bakery",
        cruise_kmh: 52.0,
        stay_minutes: 18,
        path: &[
            (350.0, 60.0),
            (700.0, 520.0),
            (1900.0, 1150.0),
            (2500.0, 1200.0),
            (2900.0, 1900.0),
            (3500.0, 2050.0),
        ],
    },
    Leg {
        destination: "Clinic",
        cruise_kmh: 50.0,
        stay_minutes: 9,
        path: &[
            (4100.0, 2150.0),
            (4500.0, 1700.0),
            (5400.0, 1750.0),
            (5750.0, 1100.0),
            (6300.0, 900.0),
        ],
    },
    Leg {
        destination: "Harbour",
        cruise_kmh: 80.0,
        stay_minutes: 75,
        path: &[
            (6750.0, 650.0),
            (6900.0, -400.0),
            (6300.0, -1100.0),
            (6350.0, -1750.0),
            (5600.0, -2000.0),
        ],
    },
    Leg {
        destination: "School",
        cruise_kmh: 62.0,
        stay_minutes: 12,
        path: &[
            (4900.0, -2050.0),
            (4500.0, -1300.0),
            (4550.0, -700.0),
            (3900.0, -350.0),
            (3400.0, -450.0),
        ],
    },
    Leg {
        destination: "Garden centre",
        cruise_kmh: 45.0,
        stay_minutes: 35,
        path: &[
            (2900.0, -600.0),
            (2800.0, -1350.0),
            (2200.0, -1500.0),
            (1900.0, -2000.0),
            (1300.0, -1900.0),
        ],
    },
    Leg {
        destination: "Depot",
        cruise_kmh: 60.0,
        stay_minutes: 0,
        path: &[(600.0, -1800.0), (450.0, -1150.0), (-250.0, -850.0), (-300.0, -250.0), (0.0, 0.0)],
    },
];

fn to_position((east, north): OffsetM) -> Option<Position> {
    Some(Position::new(DEPOT_LAT, DEPOT_LON)?.moved_m(east, north))
}

/// Zones around three of the places, one with a speed limit that the van breaks.
pub(crate) fn zones() -> Vec<Zone> {
    let zone = |name: &str, speed_limit_kmh, corners: &[OffsetM]| {
        let ring =
            corners.iter().filter_map(|&corner| Some(to_position(corner)?.coord())).collect();
        Zone { name: name.into(), speed_limit_kmh, area: geo::Polygon::new(ring, vec![]).into() }
    };
    vec![
        zone(
            "Depot yard",
            None,
            &[(-480.0, -330.0), (300.0, -400.0), (380.0, 330.0), (-400.0, 400.0)],
        ),
        zone(
            "Harbour area",
            None,
            &[(5150.0, -2450.0), (6650.0, -2300.0), (6750.0, -1500.0), (5250.0, -1600.0)],
        ),
        zone(
            "Village",
            Some(50.0),
            &[
                (3050.0, -850.0),
                (4250.0, -1000.0),
                (4400.0, -150.0),
                (3700.0, 250.0),
                (3000.0, 0.0),
            ],
        ),
    ]
}

/// Where the van is and how it moves in one second, without GPS error.
#[derive(Debug, Clone, Copy)]
struct VanState {
    offset: OffsetM,
    speed_mps: f64,
    course_deg: f64,
}

/// An endless series of fixes, one a second, which repeats the same day with fresh GPS drift.
pub(crate) struct Tour {
    /// One for each second up to the return to the depot, where the van spends the rest of the day.
    states: Vec<VanState>,
    second: usize,
    /// The current GPS error: a random walk that tends back to zero.
    drift_m: OffsetM,
    random: fastrand::Rng,
}

impl Tour {
    pub fn new(seed: u64) -> Self {
        let mut states = Vec::new();
        let mut from = (0.0, 0.0);
        for leg in &LEGS {
            let corners: Vec<OffsetM> = [from].iter().chain(leg.path).copied().collect();
            drive(&smoothed(corners), leg.cruise_kmh / KMH_PER_MPS, &mut states);
            let Some(&arrival) = states.last() else { continue };
            // One second more than the stay, so that even the last leg ends at rest.
            let standing_s = leg.stay_minutes * 60 + 1;
            states.extend(std::iter::repeat_n(VanState { speed_mps: 0.0, ..arrival }, standing_s));
            from = arrival.offset;
        }
        Self { states, second: 0, drift_m: (0.0, 0.0), random: fastrand::Rng::with_seed(seed) }
    }

    /// The next second's fix, dated `time`, and whether the van has a GPS signal in that second.
    pub fn advance(&mut self, time: Timestamp) -> Option<(Fix, bool)> {
        let second = self.second % DAY_SECONDS;
        self.second += 1;
        let state = self.states.get(second).or(self.states.last())?;
        // Each second adds a random step of up to half a metre either way.
        let mut wander = |metres: f64| DRIFT_PERSISTENCE * metres + self.random.f64() - 0.5;
        let (drift_east_m, drift_north_m) = &mut self.drift_m;
        *drift_east_m = wander(*drift_east_m);
        *drift_north_m = wander(*drift_north_m);
        let (east_m, north_m) = state.offset;
        let position = to_position((east_m + *drift_east_m, north_m + *drift_north_m))?;
        let fix = Fix {
            // The eastward drift serves as the altitude's error too.
            altitude_m: Some(rounded(GROUND_ALTITUDE_M + *drift_east_m, 1)),
            speed_mps: Some(rounded(state.speed_mps + SPEED_NOISE_MPS * self.random.f64(), 2)),
            course_deg: Some(rounded(state.course_deg, 1)),
            quality: Some(1),
            satellites: Some(7),
            hdop: Some(1.1),
            ..Fix::new(time, position)
        };
        Some((fix, !TUNNEL_SECONDS.contains(&second)))
    }

    /// Each leg's destination, in order.
    pub fn waypoints() -> Vec<Waypoint> {
        let waypoint =
            |leg: &Leg| Some(Waypoint::new(leg.destination, to_position(*leg.path.last()?)?));
        LEGS.iter().filter_map(waypoint).collect()
    }
}

fn interpolate(from: OffsetM, to: OffsetM, fraction: f64) -> OffsetM {
    let (from_east, from_north) = from;
    let (to_east, to_north) = to;
    (from_east + fraction * (to_east - from_east), from_north + fraction * (to_north - from_north))
}

/// Rounds the corners of `path` by Chaikin's corner cutting, and keeps its two ends.
fn smoothed(mut path: Vec<OffsetM>) -> Vec<OffsetM> {
    // Each pass cuts this fraction off both ends of every segment.
    for fraction in [0.15, 0.25, 0.25, 0.25] {
        let mut smoother = Vec::from_iter(path.first().copied());
        for segment in path.windows(2) {
            smoother.push(interpolate(segment[0], segment[1], fraction));
            smoother.push(interpolate(segment[0], segment[1], 1.0 - fraction));
        }
        smoother.extend(path.last());
        path = smoother;
    }
    path
}

/// Drives along `path` from rest to rest, slower in the bends, and appends a state for each second.
fn drive(path: &[OffsetM], cruise_mps: f64, states: &mut Vec<VanState>) {
    // The length in metres and the course in radians from the corner at `index` to the next.
    let segment = |index: usize| {
        let (from_east, from_north) = path[index];
        let (to_east, to_north) = path[index + 1];
        let east = to_east - from_east;
        let north = to_north - from_north;
        (east.hypot(north), east.atan2(north))
    };
    // The highest speed at each corner that suits its bend, and lets the van brake for later ones.
    let mut limits_mps = vec![0.0; path.len()];
    for corner in (1..path.len() - 1).rev() {
        let (before_m, course_before) = segment(corner - 1);
        let (after_m, course_after) = segment(corner);
        let turn = (course_after - course_before).sin().abs();
        // The bend's radius is about a segment's length over `turn`, and speed² = acceleration ×
        // radius.
        let in_bend_mps = (CORNERING_MPS2 * before_m.min(after_m) / turn).sqrt();
        limits_mps[corner] =
            in_bend_mps.min(max_speed_before_braking_mps(limits_mps[corner + 1], after_m));
    }
    // The van is `along_m` past the corner `corner`.
    let mut corner = 0;
    let mut along_m = 0.0;
    let mut speed_mps = 0.0;
    while corner + 1 < path.len() {
        let (length_m, course) = segment(corner);
        if along_m >= length_m {
            corner += 1;
            along_m -= length_m;
            continue;
        }
        let offset = interpolate(path[corner], path[corner + 1], along_m / length_m);
        states.push(VanState {
            offset,
            speed_mps,
            course_deg: course.to_degrees().rem_euclid(360.0),
        });
        let allowed_mps = max_speed_before_braking_mps(limits_mps[corner + 1], length_m - along_m)
            .min(cruise_mps);
        speed_mps = (speed_mps + ACCELERATION_MPS2).min(allowed_mps).max(CREEP_MPS);
        along_m += speed_mps;
    }
}

/// The speed from which `metres` are enough to slow down to `target_mps`.
fn max_speed_before_braking_mps(target_mps: f64, metres: f64) -> f64 {
    (target_mps.powi(2) + 2.0 * ACCELERATION_MPS2 * metres).sqrt()
}
