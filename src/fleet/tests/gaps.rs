//! What becomes of the time without fixes.

use super::*;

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
