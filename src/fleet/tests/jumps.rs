//! Which fixes are left out.

use super::*;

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
