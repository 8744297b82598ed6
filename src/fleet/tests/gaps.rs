//! How time without fixes affects trips, stops and events.

use super::*;

#[test]
fn a_tunnel_is_not_passed_off_as_measured() {
    let results = parked().go(100, 20.0).unseen(119, 20.0).go(101, 20.0).results(vec![]);
    let [trip] = &results.trips[..] else { panic!("{:?}", results.trips) };
    assert_near(trip.distance_m, 4000.0, 30.0);
    assert_near(trip.gap_m, 2400.0, 30.0);
    assert_near(trip.mean_speed_mps, 20.0, 0.3);
    assert!(trip.is_ongoing);
    assert_eq!(kinds(&results), [("signal_gap", None)]);
    assert_eq!((results.events[0].time, results.events[0].end), (second(700), Some(second(820))));
}

#[test]
fn a_box_that_is_off_while_parked_still_shows_the_stop() {
    let drive = parked().go(100, 20.0).unseen(7200, 0.0).unseen(20, 10.0).go(100, 20.0);
    let results = drive.results(vec![]);
    assert_eq!((results.trips.len(), results.stops.len()), (2, 2));
    assert_eq!((results.stops[1].start, results.stops[1].end), (second(700), second(7921)));
    assert_near(results.trips[1].distance_m, 1980.0, 20.0);
}

#[test]
fn a_trip_carries_on_through_a_long_outage() {
    let results = parked().go(100, 20.0).unseen(3599, 20.0).go(101, 20.0).results(vec![]);
    assert_eq!((results.stops.len(), kinds(&results)), (1, vec![("signal_gap", None)]));
    assert_near(only_trip(&results).distance_m, 4000.0, 40.0);
    assert_near(only_trip(&results).gap_m, 72_000.0, 300.0);
}

#[test]
fn a_long_gap_with_little_progress_ends_the_trip_and_its_line_begins_the_next() {
    for (metres, bridged_m) in [(200.0, 200.0), (2000.0, 2000.0), (20_000.0, 0.0)] {
        let drive = parked().go(100, 20.0).unseen(36_000, metres / 36e3).go(100, 20.0);
        let results = drive.results(vec![]);
        assert_eq!(results.stops.len(), if metres < 500.0 { 2 } else { 1 });
        let [_, trip] = &results.trips[..] else { panic!("{:?}", results.trips) };
        assert_eq!(trip.start, second(36_701));
        assert_near(trip.distance_m, 1980.0, 20.0);
        assert_near(trip.gap_m, bridged_m, 40.0);
    }
}

#[test]
fn a_leap_that_nothing_could_make_is_no_mileage() {
    // As far south of the equator as the rest is north of it, so that metres stay metres.
    let results = parked().go(300, 20.0).jump(200, -1e7).go(100, 20.0).results(vec![]);
    let mileage_m = results.trips.iter().map(|trip| trip.distance_m + trip.gap_m).sum();
    assert_near(mileage_m, 8000.0, 80.0);
}

#[test]
fn a_receiver_that_settles_after_a_gap_makes_no_trip() {
    let drive = parked().unseen(400, 0.0).go(30, 0.0).jump(30, 700.0).go(600, 0.0);
    assert_eq!(trips_and_stops(&drive), (0, 1));
}

/// Two trips of 18 km, between three stops of an hour.
fn there_and_back() -> Drive {
    Drive::at_rate(1.0).go(3601, 0.0).go(1800, 10.0).go(3600, 0.0).go(1800, -10.0).go(3600, 0.0)
}

#[test]
fn a_logger_with_a_long_interval_has_its_trips_and_loses_no_signal() {
    for interval_s in [120, 300, 900] {
        let drive = || there_and_back().every_nth(interval_s);
        for results in [drive(), drive().without_speeds()].map(|drive| drive.results(vec![])) {
            assert_eq!((results.trips.len(), results.stops.len(), results.events.len()), (2, 3, 0));
            for (trip, start) in results.trips.iter().zip([3601, 9001]) {
                assert_eq!((trip.start, trip.end), (second(start), second(start + 1800)));
                assert_near(trip.distance_m, 0.0, 10.0);
                assert_near(trip.gap_m, 18_000.0, 90.0);
                assert_near(trip.mean_speed_mps, 10.0, 0.1);
            }
        }
    }
}

#[test]
fn a_trip_at_a_long_interval_ends_where_the_vehicle_parks() {
    let drive = Drive::at_rate(1.0 / 300.0).go(1500, 10.0).go(300, 1.2).go(3000, 0.0);
    let results = drive.results(vec![]);
    assert_eq!(results.stops[0].start, second(1800));
    assert_near(results.stops[0].position.distance_m(place(15_360, 0)), 0.0, 10.0);
}

#[test]
fn only_a_pause_that_stands_out_from_those_around_it_is_a_loss_of_signal() {
    let gaps = |drive: Drive| {
        Vec::from_iter(drive.results(vec![]).events.iter().map(|gap| seconds_of(gap.time)))
    };
    let sparse = Drive::at_rate(1.0 / 120.0).go(1200, 10.0).unseen(120, 10.0).go(1080, 10.0);
    assert_eq!(gaps(sparse.unseen(600, 10.0).go(1200, 10.0)), [2400.0]);
    let two_tunnels = parked().unseen(200, 20.0).go(1, 20.0).unseen(200, 20.0).go(60, 20.0);
    assert_eq!(gaps(two_tunnels), [600.0, 801.0]);
    let slow_while_parked = (0..5).fold(parked(), |drive, _| drive.unseen(599, 0.0).go(1, 0.0));
    assert_eq!(gaps(slow_while_parked.go(100, 20.0)), [0.0; 0]);
}

#[test]
fn raising_signal_gap_only_moves_metres_from_bridged_to_measured() {
    let raised = Rules::new(Thresholds { gap_s: 7200.0, ..Thresholds::default() }, vec![]);
    let switched_off = parked().go(100, 20.0).unseen(3600, 0.0).go(100, 20.0);
    let straying = Drive::at_rate(1.0 / 280.0).go(2800, 0.0).jump(1, 400.0).go(2800, 0.0);
    for drive in [there_and_back().every_nth(120), switched_off, straying.without_speeds()] {
        let usual = drive.results(vec![]);
        let results = drive.results_with(&raised);
        assert_eq!((&results.stops, results.trips.len()), (&usual.stops, usual.trips.len()));
        assert_eq!(results.events, []);
        for (trip, usual) in results.trips.iter().zip(&usual.trips) {
            assert_eq!((trip.start, trip.end, trip.gap_m), (usual.start, usual.end, 0.0));
            assert_near(trip.distance_m, usual.distance_m + usual.gap_m, 0.2);
        }
    }
}
