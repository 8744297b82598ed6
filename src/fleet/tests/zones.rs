//! Zone entries and exits.

use super::*;

#[test]
fn zones_are_entered_left_and_named_by_their_stops() {
    let zones = vec![zone("town", -900.0, 3010.0, None), zone("yard", -100.0, 110.0, None)];
    let results = parked().go(200, 20.0).go(100, -20.0).go(400, 0.0).results(zones);
    let yard = Some("yard");
    let town = Some("town");
    assert_eq!(kinds(&results), [("zone_exit", yard), ("zone_exit", town), ("zone_entry", town)]);
    assert_eq!(results.events[0].time, second(606));
    let zones: Vec<_> = results.stops.iter().map(|stop| stop.zone.as_deref()).collect();
    assert_eq!(zones, [yard, town]);
}

#[test]
fn parking_on_a_border_does_not_flap() {
    let drive = parked().go(50, 20.0).go(20_000, 0.0).go(50, -20.0);
    let results = drive.results(vec![zone("site", 1000.0, 2000.0, None)]);
    assert_eq!(kinds(&results), [("zone_entry", Some("site")), ("zone_exit", Some("site"))]);
}
