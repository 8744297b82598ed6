//! Which fixes are jumps.

use super::*;

#[test]
fn among_sparse_fixes_a_jump_within_reach_is_found_and_a_corner_is_not_one() {
    let start = || Drive::at_rate(1.0 / 30.0).go(600, 0.0).go(150, 20.0);
    let round_a_corner = start().go(60, 0.0).jump(2, 600.0).jump(1, 600.0).without_speeds();
    for drive in [
        start().jump(1, 1100.0).go(150, 20.0),
        start().jump(1, 1100.0).go(150, 20.0).without_speeds(),
    ] {
        assert_eq!(drive.results(vec![]).jumps, [second(750)]);
    }
    assert_eq!(round_a_corner.results(vec![]).jumps, []);
}

#[test]
fn a_wrong_first_fix_is_a_jump() {
    let results = Drive::at_rate(1.0).go(1, 0.0).jump(1, 9000.0).go(400, 0.0).results(vec![]);
    assert_eq!((results.jumps, results.trips), (vec![second(1)], vec![]));
}

#[test]
fn bad_fixes_at_power_on_do_not_cost_the_stop() {
    let drive = parked().unseen(1800, 0.0).go(3, 0.0).jump(3, 600.0).go(60, 0.0);
    let results = drive.results(vec![]);
    assert_eq!((results.jumps.len(), results.stops.len()), (3, 1));
    assert_eq!(results.stops[0].end, second(2463));
}

#[test]
fn sparse_fixes_that_stray_twice_while_standing_make_no_trip() {
    let drive = Drive::at_rate(1.0 / 30.0).go(900, 0.0).jump(2, 800.0).go(900, 0.0);
    let results = drive.results(vec![]);
    assert_eq!((results.trips.len(), results.stops.len()), (0, 1));
}

#[test]
fn a_logger_that_repeats_its_position_makes_no_jumps() {
    let drive = || parked().go(650, 20.0).go(600, 0.0).repeating(13);
    for results in [drive().results(vec![]), drive().without_speeds().results(vec![])] {
        assert_eq!((&results.jumps[..], &results.events[..]), (&[][..], &[][..]));
        let trip = only_trip(&results);
        assert_near(trip.distance_m, 13_000.0, 130.0);
        assert_near(trip.max_speed_mps.unwrap(), 20.0, 1.0);
        assert_eq!(trip.gap_m, 0.0);
    }
}

#[test]
fn a_receiver_that_holds_its_position_while_standing_can_still_jump() {
    let results = parked().repeating(40).go(3, 0.0).jump(3, 400.0).go(60, 0.0).results(vec![]);
    assert_eq!(results.jumps, [601, 602, 603].map(second));
}

#[test]
fn a_turnaround_between_sparse_fixes_is_no_jump() {
    let drive = Drive::at_rate(1.0 / 60.0).go(900, 3.0).go(60, 10.0).go(60, -10.0).go(900, -3.0);
    let results = drive.without_speeds().results(vec![]);
    assert_eq!(results.jumps, []);
    assert_near(only_trip(&results).distance_m, 6420.0, 30.0);
}

#[test]
fn a_wild_speed_does_not_vouch_for_a_wild_position() {
    let mut drive = parked().go(100, 20.0).jump(1, 600.0).go(100, 20.0);
    drive.fixes[699].speed_mps = Some(667.5);
    assert_eq!(drive.results(vec![]).jumps, [second(700)]);
}
