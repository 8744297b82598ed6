//! Where trips and stops begin and end, and how long trips are.

use super::*;

#[test]
fn a_trip_with_a_halt_and_jumps_is_measured_at_any_rate_with_or_without_speeds() {
    for hertz in [10.0, 1.0, 1.0 / 30.0] {
        let drive = || {
            let drive =
                Drive::at_rate(hertz).go(600, 0.0).jump(1, 400.0).go(300, 0.0).go(150, 20.0);
            drive.jump(1, 2500.0).go(150, 20.0).go(90, 0.0).go(300, 10.0).go(600, 0.0)
        };
        for drive in [drive(), drive().without_speeds()] {
            let results = drive.results(vec![]);
            let [trip] = &results.trips[..] else { panic!("{hertz} Hz: {:?}", results.trips) };
            assert_near(trip.distance_m, 9000.0, 90.0);
            assert_near(seconds_of(trip.start), 900.0, 5.0);
            assert_near(seconds_of(trip.end), 1590.0, 5.0);
            assert_near(trip.max_speed_mps.unwrap(), 20.0, 2.0);
            assert!(trip.line.len() < 100 && !trip.is_ongoing);
            assert_eq!(results.jumps, [second(600), second(1050)]);
            assert_eq!((results.stops[0].end, results.stops[1].start), (trip.start, trip.end));
        }
    }
}

#[test]
fn a_parked_day_is_one_stop_and_no_mileage() {
    let drive = parked().jump(25, 300.0).go(3000, 0.0).jump(200, 120.0).go(80_000, 0.0);
    for results in [drive.results(vec![]), drive.without_speeds().results(vec![])] {
        assert_eq!((results.trips.len(), results.stops.len()), (0, 1));
        assert_eq!(results.jumps.len(), 25);
        assert!(results.stops[0].is_ongoing);
    }
}

#[test]
fn five_minutes_make_a_stop_and_a_little_less_does_not() {
    for (halt, trips) in [(290, 1), (310, 2)] {
        let drive = parked().go(100, 15.0).go(halt, 0.0).go(100, 15.0).go(400, 0.0);
        assert_eq!(drive.results(vec![]).trips.len(), trips);
    }
}

#[test]
fn a_slow_walk_is_a_trip() {
    let results = parked().go(2400, 0.8).go(600, 0.0).results(vec![]);
    assert_eq!((results.trips.len(), results.stops.len()), (1, 2));
}

#[test]
fn work_in_a_small_field_is_a_trip() {
    let row = |drive: Drive, mps| drive.go(30, mps).go(5, 0.0);
    let drive = (0..30).fold(parked(), |drive, _| row(row(drive, 2.0), -2.0)).go(600, 0.0);
    let results = drive.results(vec![]);
    assert_eq!(results.stops.len(), 2);
    assert_near(only_trip(&results).distance_m, 3600.0, 70.0);
}

#[test]
fn a_receiver_that_wanders_with_speeds_that_do_not_match_stays_at_its_stop() {
    let drive = parked().go(100, 2.5).go(100, -2.5).go(600, 0.0).with_speeds_times(0.4);
    assert_eq!(trips_and_stops(&drive), (0, 1));
}

#[test]
fn lone_strays_among_sparse_fixes_do_not_end_a_stop() {
    for interval_s in [120, 280, 620, 3600] {
        let stray = |drive: Drive, metres| drive.go(20 * interval_s, 0.0).jump(1, metres);
        let start = Drive::at_rate(1.0 / f64::from(interval_s));
        let drive = [200.0, 400.0, 900.0, -900.0, 0.0].into_iter().fold(start, stray);
        assert_eq!(trips_and_stops(&drive.without_speeds()), (0, 1), "every {interval_s} s");
    }
}

#[test]
fn a_vehicle_that_was_moved_while_its_box_was_off_is_at_another_stop() {
    for metres in [400.0, 900.0, 9000.0] {
        assert_eq!(trips_and_stops(&parked().unseen(36_000, metres / 36e3).go(600, 0.0)), (0, 2));
    }
}
