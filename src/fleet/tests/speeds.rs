//! Top speeds and speeding.

use super::*;

#[test]
fn speeding_is_judged_by_the_zone_or_else_by_the_general_limit() {
    let drive = parked().go(100, 20.0).go(3, 40.0).go(20, 20.0).go(60, 40.0).go(10, 20.0);
    let mut results = drive.results(vec![zone("village", 500.0, 1500.0, Some(50.0))]);
    results.events.retain(|event| event.kind == EventKind::Speeding);
    let limits: Vec<_> = results.events.iter().map(|event| event.speed_limit_kmh).collect();
    assert_eq!(limits, [Some(50.0), Some(130.0)]);
    assert_eq!(kinds(&results), [("speeding", Some("village")), ("speeding", None)]);
    assert_eq!((results.events[1].time, results.events[1].end), (second(724), Some(second(783))));
}

#[test]
fn knots_taken_for_metres_a_second_make_no_speeding_and_no_top_speed() {
    for hertz in [10.0, 1.0, 1.0 / 30.0, 1.0 / 120.0] {
        let drive = Drive::at_rate(hertz).go(1200, 20.0).with_speeds_times(1.944);
        let results = drive.results(vec![]);
        assert_eq!(results.events, [], "{hertz} Hz");
        assert_near(only_trip(&results).max_speed_mps.unwrap(), 20.0, 3.0);
    }
}

#[test]
fn a_few_wild_speeds_make_no_speeding_and_no_top_speed() {
    for (hertz, count, mps) in [(1.0, 1, 45.0), (1.0, 8, 667.5), (1.0 / 30.0, 2, 667.5)] {
        let mut drive = Drive::at_rate(hertz).go(1200, 20.0);
        drive.fixes[20..][..count].iter_mut().for_each(|fix| fix.speed_mps = Some(mps));
        let results = drive.results(vec![]);
        assert_eq!(results.events, []);
        assert_near(only_trip(&results).max_speed_mps.unwrap(), 20.0, 1.0);
    }
}

#[test]
fn true_speeding_shows_at_a_long_interval_and_among_repeated_positions() {
    let drive = || parked().go(1200, 40.0).go(600, 0.0);
    for drive in
        [drive().every_nth(120), drive().repeating(13), drive().repeating(13).without_speeds()]
    {
        let results = drive.results(vec![]);
        assert_eq!(kinds(&results), [("speeding", None)]);
        assert_near(results.events[0].speed_mps.unwrap(), 40.0, 1.0);
    }
}
