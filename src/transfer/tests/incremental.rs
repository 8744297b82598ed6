//! Repeated pulls (downloads) from a handset, after the handset's records or the stored ones have
//! changed.

use super::*;
use crate::store::{ErasureEnd, Pruned, Pruning, RecordCounts};

const TRACES: &str = "SELECT name, point_count, complete, on_device FROM traces ORDER BY id";

/// A fixture whose [`sample_device`] has been pulled once.
fn pulled() -> Fixture {
    let mut fixture = Fixture::new(sample_device());
    fixture.pull();
    fixture
}

#[test]
fn a_first_pull_stores_everything_and_a_second_reads_two_points_a_trace() {
    let mut fixture = Fixture::new(sample_device());
    let first = fixture.pull();
    assert_eq!(
        (first.added.waypoints.new, first.added.routes.new, first.added.fixes.new),
        (40, 2, 50)
    );
    assert_eq!((first.problems, fixture.requests(&[Command::ReadPoint])), (vec![], 50));
    assert_eq!(fixture.query(TRACES), ["First|30|1|1", "Blank|0|1|1", "Second|20|1|1"]);
    assert_eq!(
        fixture.query("SELECT seq, name FROM route_points WHERE seq IN (1, 17, 37)"),
        ["1|点 40", "17|点 24", "37|点 4"]
    );

    let before = fixture.contents();
    let second = fixture.pull();
    assert_eq!(
        second.to_string(),
        "0 new, 45 known and 0 changed records; 0 new trace points, 0 of them filled gaps"
    );
    assert_eq!((fixture.requests(&[Command::ReadPoint]), fixture.contents()), (4, before));
}

#[test]
fn a_trace_survives_renaming_and_moving_and_is_continued_when_it_grew() {
    let mut fixture = pulled();
    let device = fixture.device();
    device.traces[0].header.name = "Monday".into();
    record(device, 1, 500..503);
    record(device, 2, 120..125);
    device.traces.reverse();
    assert_eq!(fixture.pull().added.traces, RecordCounts { new: 0, known: 0, changed: 3 });
    assert_eq!(fixture.query(TRACES), ["Monday|30|1|1", "Blank|3|1|1", "Second|25|1|1"]);
    // The first and last point of two stored traces, to recognise them, and then the new points.
    assert_eq!(fixture.requests(&[Command::ReadPoint]), 4 + 3 + 5);
}

#[test]
fn a_deleted_trace_stays_and_a_new_one_in_its_slot_is_new() {
    let mut fixture = pulled();
    fixture.device().traces.pop();
    add_trace(fixture.device(), "Second", 200..220);
    // The same start and length, but a different last point.
    fixture.device().traces[0].points[29].position = place(500, 0);
    assert_eq!(fixture.pull().gone, 2);
    assert_eq!(
        fixture.query(TRACES),
        ["First|30|1|0", "Blank|0|1|1", "Second|20|1|0", "First|30|1|1", "Second|20|1|1"]
    );
}

#[test]
fn shifted_slots_change_neither_waypoints_nor_routes() {
    let mut fixture = pulled();
    let deleted = fixture.device().waypoints.remove(0);
    fixture.device().routes[0].members.iter_mut().for_each(|slot| *slot -= 1);
    let report = fixture.pull();
    assert_eq!((report.added.waypoints.known, report.added.routes.known, report.gone), (39, 2, 1));
    assert_eq!(fixture.query("SELECT name FROM waypoints WHERE NOT on_device"), ["点 1"]);

    fixture.device().waypoints.push(deleted);
    assert_eq!(fixture.pull().added.waypoints, RecordCounts { new: 0, known: 39, changed: 1 });
}

#[test]
fn a_trace_deleted_during_the_pull_does_not_mix_with_the_next() {
    let mut fixture = Fixture::new(Device::default());
    add_trace(fixture.device(), "First", 0..30);
    add_trace(fixture.device(), "Second", 100..140);
    fixture.client.port().user_action =
        Some((20, Box::new(|device| drop(device.traces.remove(0)))));
    assert!(fixture.try_pull().1.unwrap().to_string().contains("changed while they were read"));
    fixture.pull();
    assert_eq!(fixture.query(TRACES), ["First|0|0|0", "Second|40|1|1"]);
}

#[test]
fn pruned_data_does_not_come_back() {
    let mut fixture = pulled();
    fixture
        .store
        .lock()
        .pruner()
        .prune_chunk(&Vehicle::default(), Pruning::before(second(110), &[]), &mut Pruned::default())
        .unwrap();
    let pruned = fixture.contents();
    assert_eq!(fixture.pull().pruned, 1);
    assert_eq!((fixture.requests(&[Command::ReadPoint]), fixture.contents()), (4, pruned));
    assert_eq!(
        fixture.query("SELECT count(*), min(time) FROM fixes"),
        ["10|2025-06-10T08:01:50.000Z"]
    );
}

#[test]
fn erased_data_leaves_the_raw_replies_and_is_not_asked_for_again() {
    // The middle, the start and the end of a trace, and then a whole one.
    for (from, to, points) in [(10, 19, 40), (0, 9, 40), (20, 99, 40), (100, 119, 30)] {
        for is_pulled_first in [true, false] {
            let mut fixture =
                if is_pulled_first { pulled() } else { Fixture::new(sample_device()) };
            let period = crate::model::Period { from: second(from), to: second(to) };
            fixture
                .store
                .corrector()
                .erase(&Vehicle::default(), period, ErasureEnd::Chosen)
                .unwrap();
            assert_eq!(fixture.pull().problems, [""; 0]);
            let erased = fixture.contents();
            fixture.pull();
            redecode(&fixture.store, &Vehicle::default(), &fixture.dialect).unwrap();
            assert!(fixture.requests(&[Command::ReadPoint]) <= 4 && fixture.contents() == erased);

            let counts = "SELECT count(*), (SELECT count(*) FROM raw_points WHERE length(reply)),
                (SELECT count(*) FROM trace_points) FROM fixes";
            assert_eq!(fixture.query(counts), [format!("{points}|{points}|{points}")]);
            let waypoints = erased[0].len();
            let raw = "raw_records WHERE layer = 'waypoints'";
            assert_eq!(
                fixture.query(&format!("SELECT count(*) FROM {raw}")),
                [waypoints.to_string()]
            );
            assert_eq!(waypoints, (1..=40).filter(|n| !(from..=to).contains(n)).count());
        }
    }
}

#[test]
fn a_renamed_vehicle_keeps_its_raw_replies() {
    let mut fixture = pulled();
    let other = "other".parse().unwrap();
    let raw = "SELECT count(*), (SELECT count(*) FROM raw_points) FROM raw_records WHERE row_id";
    let before = (fixture.contents(), fixture.query(raw));
    fixture.store.corrector().rename(&Vehicle::default(), &other, &|_| {}).unwrap();
    assert_eq!(fixture.store.lock().layers().vehicles().unwrap(), std::slice::from_ref(&other));
    fixture.store.corrector().rename(&other, &Vehicle::default(), &|_| {}).unwrap();
    assert_eq!((fixture.contents(), fixture.query(raw)), before);
    assert_eq!(fixture.pull().new_trace_points, 0);
}
