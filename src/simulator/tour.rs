//! A van's working day, second by second: six drives between made-up places, and a tunnel.

use std::ops::Range;

use crate::model::{Fix, Position, Timestamp, Waypoint, Zone, rounded};

pub(crate) const DAY_SECONDS: usize = 86_400;

/// When in the day, which begins on leaving the depot, the van is in the tunnel.
pub(crate) const TUNNEL_SECONDS: Range<usize> = 80..120;

const ACCELERATION_MPS2: f64 = 1.3;
/// What a driver allows sideways, which sets the speed in bends.
const CORNERING_MPS2: f64 = 1.6;

/// Metres east and north of the depot.
type Spot = (f64, f64);

struct Stretch {
    destination: &'static str,
    /// The corners on the way, the destination last.
    way: &'static [Spot],
    cruise_kmh: f64,
    stay_minutes: usize,
}

const LEGS: [Stretch; 6] = [
    Stretch {
        destination: "Bakery",
        cruise_kmh: 52.0,
        stay_minutes: 18,
        way: &[
            (350.0, 60.0),
            (700.0, 520.0),
            (1900.0, 1150.0),
            (2500.0, 1200.0),
            (2900.0, 1900.0),
            (3500.0, 2050.0),
        ],
    },
    Stretch {
        destination: "Clinic",
        cruise_kmh: 50.0,
        stay_minutes: 9,
        way: &[
            (4100.0, 2150.0),
            (4500.0, 1700.0),
            (5400.0, 1750.0),
            (5750.0, 1100.0),
            (6300.0, 900.0),
        ],
    },
    Stretch {
        destination: "Harbour",
        cruise_kmh: 80.0,
        stay_minutes: 75,
        way: &[
            (6750.0, 650.0),
            (6900.0, -400.0),
            (6300.0, -1100.0),
            (6350.0, -1750.0),
            (5600.0, -2000.0),
        ],
    },
    Stretch {
        destination: "School",
        cruise_kmh: 62.0,
        stay_minutes: 12,
        way: &[
            (4900.0, -2050.0),
            (4500.0, -1300.0),
            (4550.0, -700.0),
            (3900.0, -350.0),
            (3400.0, -450.0),
        ],
    },
    Stretch {
        destination: "Garden centre",
        cruise_kmh: 45.0,
        stay_minutes: 35,
        way: &[
            (2900.0, -600.0),
            (2800.0, -1350.0),
            (2200.0, -1500.0),
            (1900.0, -2000.0),
            (1300.0, -1900.0),
        ],
    },
    Stretch {
        destination: "Depot",
        cruise_kmh: 60.0,
        stay_minutes: 0,
        way: &[(600.0, -1800.0), (450.0, -1150.0), (-250.0, -850.0), (-300.0, -250.0), (0.0, 0.0)],
    },
];

fn place((east, north): Spot) -> Option<Position> {
    Some(Position::new(52.47, 5.58)?.moved_m(east, north))
}

/// Zones around three of the places, one with a speed limit that the van breaks.
pub(crate) fn zones() -> Vec<Zone> {
    let zone = |name: &str, speed_limit_kmh, corners: &[Spot]| {
        let ring = corners.iter().filter_map(|&corner| Some(place(corner)?.coord())).collect();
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

#[derive(Debug, Clone, Copy)]
struct Tick {
    spot: Spot,
    speed_mps: f64,
    course_deg: f64,
}

/// The same day, over and over.
pub(crate) struct Tour {
    /// Up to the return to the depot, where the van spends the rest of the day.
    moments: Vec<Tick>,
    second: usize,
    drift_m: Spot,
    random: fastrand::Rng,
}

impl Tour {
    pub fn new(seed: u64) -> Self {
        let mut moments = Vec::new();
        let mut from = (0.0, 0.0);
        for leg in &LEGS {
            let corners: Vec<Spot> = [from].iter().chain(leg.way).copied().collect();
            drive(&smoothed(corners), leg.cruise_kmh / 3.6, &mut moments);
            let Some(&arrival) = moments.last() else { continue };
            moments.extend(std::iter::repeat_n(
                Tick { speed_mps: 0.0, ..arrival },
                leg.stay_minutes * 60 + 1,
            ));
            from = arrival.spot;
        }
        Self { moments, second: 0, drift_m: (0.0, 0.0), random: fastrand::Rng::with_seed(seed) }
    }

    /// Where the van is in its next second, stamped `time`, and whether it can see the sky.
    pub fn advance(&mut self, time: Timestamp) -> Option<(Fix, bool)> {
        let second = self.second % DAY_SECONDS;
        self.second += 1;
        let moment = self.moments.get(second).or(self.moments.last())?;
        let mut wander = |metres: f64| 0.98 * metres + self.random.f64() - 0.5;
        self.drift_m = (wander(self.drift_m.0), wander(self.drift_m.1));
        let fix = Fix {
            altitude_m: Some(rounded(3.0 + self.drift_m.0, 1)),
            speed_mps: Some(rounded(moment.speed_mps + 0.1 * self.random.f64(), 2)),
            course_deg: Some(rounded(moment.course_deg, 1)),
            quality: Some(1),
            satellites: Some(7),
            hdop: Some(1.1),
            ..Fix::new(
                time,
                place((moment.spot.0 + self.drift_m.0, moment.spot.1 + self.drift_m.1))?,
            )
        };
        Some((fix, !TUNNEL_SECONDS.contains(&second)))
    }

    /// The places of the tour.
    pub fn waypoints() -> Vec<Waypoint> {
        let waypoint =
            |leg: &Stretch| Some(Waypoint::new(leg.destination, place(*leg.way.last()?)?));
        LEGS.iter().filter_map(waypoint).collect()
    }
}

fn between(a: Spot, b: Spot, share: f64) -> Spot {
    (a.0 + share * (b.0 - a.0), a.1 + share * (b.1 - a.1))
}

/// Rounds the corners by cutting them, again and again.
fn smoothed(mut way: Vec<Spot>) -> Vec<Spot> {
    for share in [0.15, 0.25, 0.25, 0.25] {
        let cuts = way
            .windows(2)
            .flat_map(|side| [share, 1.0 - share].map(|at| between(side[0], side[1], at)));
        way = way.first().copied().into_iter().chain(cuts).chain(way.last().copied()).collect();
    }
    way
}

/// Drives along `way` from rest to rest, slower in the bends.
fn drive(way: &[Spot], cruise_mps: f64, moments: &mut Vec<Tick>) {
    let side = |at: usize| {
        let (east, north) = (way[at + 1].0 - way[at].0, way[at + 1].1 - way[at].1);
        (east.hypot(north), east.atan2(north))
    };
    // The highest speed at each corner that still lets the van brake for all after it.
    let mut limits = vec![0.0; way.len()];
    for at in (1..way.len() - 1).rev() {
        let ((before_m, from), (after_m, to)) = (side(at - 1), side(at));
        let in_bend = (CORNERING_MPS2 * before_m.min(after_m) / (to - from).sin().abs()).sqrt();
        limits[at] = in_bend.min(braking_from(limits[at + 1], after_m));
    }
    let (mut at, mut along_m, mut speed_mps) = (0, 0.0, 0.0);
    while at + 1 < way.len() {
        let (length_m, course) = side(at);
        if along_m >= length_m {
            (at, along_m) = (at + 1, along_m - length_m);
            continue;
        }
        let spot = between(way[at], way[at + 1], along_m / length_m);
        moments.push(Tick { spot, speed_mps, course_deg: course.to_degrees().rem_euclid(360.0) });
        let allowed = braking_from(limits[at + 1], length_m - along_m).min(cruise_mps);
        speed_mps = (speed_mps + ACCELERATION_MPS2).min(allowed).max(0.5);
        along_m += speed_mps;
    }
}

/// The speed from which `metres` are enough to slow down to `target_mps`.
fn braking_from(target_mps: f64, metres: f64) -> f64 {
    (target_mps.powi(2) + 2.0 * ACCELERATION_MPS2 * metres).sqrt()
}
