//! How scatter is kept out of a distance.

use super::*;

fn measured_m(drive: Drive) -> f64 {
    only_trip(&drive.results(vec![])).distance_m
}

#[test]
fn scatter_between_tall_buildings_adds_little() {
    let drive = || Drive::at_rate(1.0).go(1000, 6.0).scattered(15.0);
    assert_near(measured_m(drive()), 6000.0, 60.0);
    assert_near(measured_m(drive().without_speeds()), 6000.0, 90.0);
}

#[test]
fn speeds_in_a_wrong_unit_or_stuck_at_zero_leave_the_distance_to_the_positions() {
    for (mps, factor) in [(20.0, 0.0), (20.0, 0.514), (20.0, 1.944), (1.4, 1.944)] {
        let drive = parked().go((5600.0 / mps) as u32, mps).with_speeds_times(factor);
        assert_near(measured_m(drive), 5600.0, 70.0);
    }
}

#[test]
fn speeds_that_are_missing_for_a_while_lose_no_distance() {
    let mut drive = parked().go(500, 20.0).go(600, 0.0);
    for fixes in [650..660, 800..950] {
        drive.fixes[fixes].iter_mut().for_each(|fix| fix.speed_mps = None);
    }
    assert_near(measured_m(drive), 10_000.0, 40.0);
}
