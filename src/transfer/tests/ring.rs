//! Pulls (downloads) of a handset's trace, or recorded track, that is a ring buffer, and so drops
//! its oldest points.

use super::*;

/// A handset whose one trace is a full ring buffer of this many points.
fn ring(points: u32) -> Fixture {
    let mut device = Device { ring_points: Some(points), ..Device::default() };
    add_trace(&mut device, "Active", 0..points);
    Fixture::new(device)
}

/// Asserts that the stored points are a second apart and in order, and returns their number.
#[track_caller]
fn count_consecutive_points(fixture: &Fixture) -> u32 {
    let seconds = fixture.query("SELECT unixepoch(time) FROM trace_points ORDER BY trace_id, seq");
    let seconds = Vec::from_iter(seconds.iter().map(|text| text.parse::<u32>().unwrap()));
    assert!(seconds.windows(2).all(|pair| pair[1] == pair[0] + 1), "{seconds:?}");
    seconds.len() as u32
}

#[test]
fn only_its_new_points_are_read_and_they_continue_the_stored_trace() {
    let mut fixture = ring(200);
    fixture.pull();
    record(fixture.device(), 0, 200..230);
    assert_eq!(fixture.pull().new_trace_points, 30);
    assert!(fixture.requests(&[Command::ReadPoint]) < 60);
    assert_eq!(
        (fixture.pull().added.traces.known, fixture.requests(&[Command::ReadPoint])),
        (1, 3)
    );
    assert_eq!(count_consecutive_points(&fixture), 230);
    assert_eq!(fixture.query("SELECT point_count, complete, on_device FROM traces"), ["230|1|1"]);
}

#[test]
fn no_point_is_skipped_or_doubled_while_it_records() {
    for every in [3, 7, 55] {
        let mut fixture = ring(300);
        fixture.client.port().records_every = Some(every);
        (0..3).for_each(|_| drop(fixture.pull()));
        fixture.client.port().records_every = None;
        fixture.pull();
        assert!(count_consecutive_points(&fixture) >= 300, "{every}");
        let newest = fixture.device().traces[0].header.end.unwrap().to_string();
        assert_eq!(fixture.query("SELECT max(time) FROM trace_points"), [newest]);
    }
}

#[test]
fn it_goes_on_in_another_row_when_it_is_long_or_has_wholly_turned_over() {
    let mut fixture = ring(200);
    for end in (200..=800).step_by(150) {
        record(fixture.device(), 0, 200.max(end - 150)..end);
        fixture.pull();
    }
    assert_eq!(count_consecutive_points(&fixture), 800);
    record(fixture.device(), 0, 800..1100);
    fixture.pull();
    assert_eq!(
        fixture.query("SELECT point_count, on_device FROM traces ORDER BY id"),
        ["500|0", "300|0", "200|1"]
    );
}
