//! Made-up drives whose truth is known.

use super::*;
use crate::model::{Fix, Zone};
use crate::testing::{place, second};

/// Writes a track as a receiver would see it: heading east, with drift.
pub struct Drive {
    pub fixes: Vec<Fix>,
    pub seconds: f64,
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

    fn findings(&self, zones: Vec<Zone>) -> Findings {
        let rules = Rules::new(Thresholds::default(), zones);
        let (mut tracker, mut findings) = (Tracker::default(), Findings::default());
        for fix in &self.fixes {
            tracker.push(Sample::new(fix.time, fix.position, fix.speed_mps), &rules, &mut findings);
        }
        tracker.finish(&rules, &mut findings);
        findings
    }
}

pub fn zone(name: &str, west_m: f64, east_m: f64, speed_limit_kmh: Option<f64>) -> Zone {
    let area = geo::Rect::new(place(west_m, -200).coord(), place(east_m, 200).coord());
    Zone { name: name.into(), speed_limit_kmh, area: area.to_polygon().into() }
}

fn parked() -> Drive {
    Drive::at_rate(1.0).go(600, 0.0)
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual} is not {expected} ± {tolerance}");
}

fn clock(time: Timestamp) -> f64 {
    time.seconds_since(second(0))
}

fn kinds(findings: &Findings) -> Vec<(&str, Option<&str>)> {
    findings.events.iter().map(|event| (event.kind.as_str(), event.zone.as_deref())).collect()
}

#[test]
fn a_trip_with_a_halt_and_jumps_is_measured_at_any_rate_with_or_without_speeds() {
    for hertz in [10.0, 1.0, 1.0 / 30.0] {
        let drive = || {
            let drive =
                Drive::at_rate(hertz).go(600, 0.0).jump(1, 400.0).go(300, 0.0).go(150, 20.0);
            drive.jump(1, 2500.0).go(150, 20.0).go(90, 0.0).go(300, 10.0).go(600, 0.0)
        };
        for drive in [drive(), drive().without_speeds()] {
            let findings = drive.findings(vec![]);
            let [trip] = &findings.trips[..] else { panic!("{hertz} Hz: {:?}", findings.trips) };
            assert_near(trip.distance_m, 9000.0, 90.0);
            assert_near(clock(trip.start), 900.0, 5.0);
            assert_near(clock(trip.end), 1590.0, 5.0);
            assert_near(trip.max_speed_mps.unwrap(), 20.0, 2.0);
            assert!(trip.line.len() < 100 && !trip.is_ongoing);
            assert_eq!(findings.jumps, [second(600), second(1050)]);
            assert_eq!((findings.stops[0].end, findings.stops[1].start), (trip.start, trip.end));
        }
    }
}

#[test]
fn a_parked_day_is_one_stop_and_no_mileage() {
    let drive = parked().jump(25, 300.0).go(3000, 0.0).jump(200, 120.0).go(80_000, 0.0);
    for findings in [drive.findings(vec![]), drive.without_speeds().findings(vec![])] {
        assert_eq!((findings.trips.len(), findings.stops.len()), (0, 1));
        assert_eq!(findings.jumps.len(), 25);
        assert!(findings.stops[0].is_ongoing);
    }
}

#[test]
fn five_minutes_make_a_stop_and_a_little_less_does_not() {
    for (halt, trips) in [(290, 1), (310, 2)] {
        let drive = parked().go(100, 15.0).go(halt, 0.0).go(100, 15.0).go(400, 0.0);
        assert_eq!(drive.findings(vec![]).trips.len(), trips);
    }
}

#[test]
fn among_sparse_fixes_a_jump_within_reach_is_found_and_a_corner_is_not_one() {
    let start = || Drive::at_rate(1.0 / 30.0).go(600, 0.0).go(150, 20.0);
    let round_a_corner = start().go(60, 0.0).jump(2, 600.0).jump(1, 600.0).without_speeds();
    for drive in [
        start().jump(1, 1100.0).go(150, 20.0),
        start().jump(1, 1100.0).go(150, 20.0).without_speeds(),
    ] {
        assert_eq!(drive.findings(vec![]).jumps, [second(750)]);
    }
    assert_eq!(round_a_corner.findings(vec![]).jumps, []);
}

#[test]
fn a_wrong_first_fix_is_a_jump() {
    let findings = Drive::at_rate(1.0).go(1, 0.0).jump(1, 9000.0).go(400, 0.0).findings(vec![]);
    assert_eq!((findings.jumps, findings.trips), (vec![second(1)], vec![]));
}

#[test]
fn a_tunnel_is_not_passed_off_as_measured() {
    let findings = parked().go(100, 20.0).unseen(119, 20.0).go(101, 20.0).findings(vec![]);
    let [trip] = &findings.trips[..] else { panic!("{:?}", findings.trips) };
    assert_near(trip.distance_m, 4000.0, 30.0);
    assert_near(trip.gap_m, 2400.0, 30.0);
    assert_near(trip.mean_speed_mps, 20.0, 0.3);
    assert!(trip.is_ongoing);
    assert_eq!(kinds(&findings), [("signal_gap", None)]);
    assert_eq!((findings.events[0].time, findings.events[0].end), (second(700), Some(second(820))));
}

#[test]
fn a_box_that_is_off_while_parked_still_shows_the_stop() {
    let drive = parked().go(100, 20.0).unseen(7200, 0.0).unseen(20, 10.0).go(100, 20.0);
    let findings = drive.findings(vec![]);
    assert_eq!((findings.trips.len(), findings.stops.len()), (2, 2));
    assert_eq!((findings.stops[1].start, findings.stops[1].end), (second(700), second(7921)));
    assert_near(findings.trips[1].distance_m, 1980.0, 20.0);
}

#[test]
fn a_long_gap_that_ends_elsewhere_is_neither_trip_nor_stop() {
    let findings = parked().go(100, 20.0).unseen(3600, 20.0).go(100, 20.0).findings(vec![]);
    assert_eq!(findings.stops.len(), 1);
    assert_near(findings.trips.iter().map(|trip| trip.distance_m).sum(), 3980.0, 40.0);
}

#[test]
fn zones_are_entered_left_and_named_by_their_stops() {
    let zones = vec![zone("town", -900.0, 3010.0, None), zone("yard", -100.0, 110.0, None)];
    let findings = parked().go(200, 20.0).go(100, -20.0).go(400, 0.0).findings(zones);
    let (yard, town) = (Some("yard"), Some("town"));
    assert_eq!(kinds(&findings), [("zone_exit", yard), ("zone_exit", town), ("zone_entry", town)]);
    assert_eq!(findings.events[0].time, second(606));
    let zones: Vec<_> = findings.stops.iter().map(|stop| stop.zone.as_deref()).collect();
    assert_eq!(zones, [yard, town]);
}

#[test]
fn parking_on_a_border_does_not_flap() {
    let drive = parked().go(50, 20.0).go(20_000, 0.0).go(50, -20.0);
    let findings = drive.findings(vec![zone("site", 1000.0, 2000.0, None)]);
    assert_eq!(kinds(&findings), [("zone_entry", Some("site")), ("zone_exit", Some("site"))]);
}

#[test]
fn speeding_is_judged_by_the_zone_or_else_by_the_general_limit() {
    let drive = parked().go(100, 20.0).go(3, 40.0).go(20, 20.0).go(60, 40.0).go(10, 20.0);
    let mut findings = drive.findings(vec![zone("village", 500.0, 1500.0, Some(50.0))]);
    findings.events.retain(|event| event.kind == EventKind::Speeding);
    let limits: Vec<_> = findings.events.iter().map(|event| event.speed_limit_kmh).collect();
    assert_eq!(limits, [Some(50.0), Some(130.0)]);
    assert_eq!(kinds(&findings), [("speeding", Some("village")), ("speeding", None)]);
    assert_eq!((findings.events[1].time, findings.events[1].end), (second(724), Some(second(783))));
}

#[test]
fn a_slow_walk_is_a_trip() {
    let findings = parked().go(2400, 0.8).go(600, 0.0).findings(vec![]);
    assert_eq!((findings.trips.len(), findings.stops.len()), (1, 2));
}

#[test]
fn bad_fixes_at_power_on_do_not_cost_the_stop() {
    let drive = parked().unseen(1800, 0.0).go(3, 0.0).jump(3, 600.0).go(60, 0.0);
    let findings = drive.findings(vec![]);
    assert_eq!((findings.jumps.len(), findings.stops.len()), (3, 1));
    assert_eq!(findings.stops[0].end, second(2463));
}

#[test]
fn sparse_fixes_that_stray_twice_while_standing_make_no_trip() {
    let drive = Drive::at_rate(1.0 / 30.0).go(900, 0.0).jump(2, 800.0).go(900, 0.0);
    let findings = drive.findings(vec![]);
    assert_eq!((findings.trips.len(), findings.stops.len()), (0, 1));
}
