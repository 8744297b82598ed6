use super::*;
use crate::store::{Counts, Pruned, Pruning};

const TRACES: &str = "SELECT name, point_count, complete, on_device FROM traces ORDER BY id";

fn pulled() -> Bench {
    let mut bench = Bench::new(stocked());
    bench.pull();
    bench
}

#[test]
fn a_first_pull_stores_everything_and_a_second_reads_two_points_a_trace() {
    let mut bench = Bench::new(stocked());
    let first = bench.pull();
    assert_eq!(
        (first.added.waypoints.new, first.added.routes.new, first.added.fixes.new),
        (40, 2, 50)
    );
    assert_eq!((first.problems, bench.requests(&[Command::ReadPoint])), (vec![], 50));
    assert_eq!(bench.ask(TRACES), ["First|30|1|1", "Blank|0|1|1", "Second|20|1|1"]);
    assert_eq!(
        bench.ask("SELECT seq, name FROM route_points WHERE seq IN (1, 17, 37)"),
        ["1|点 40", "17|点 24", "37|点 4"]
    );

    let before = bench.contents();
    let second = bench.pull();
    assert_eq!(
        second.to_string(),
        "0 new, 45 known and 0 changed records; 0 new trace points, 0 of them filled gaps"
    );
    assert_eq!((bench.requests(&[Command::ReadPoint]), bench.contents()), (4, before));
}

#[test]
fn a_trace_survives_renaming_and_moving_and_is_continued_when_it_grew() {
    let mut bench = pulled();
    let device = bench.device();
    device.traces[0].0.name = "Monday".into();
    record(device, 1, 500..503);
    record(device, 2, 120..125);
    device.traces.reverse();
    assert_eq!(bench.pull().added.traces, Counts { new: 0, known: 0, changed: 3 });
    assert_eq!(bench.ask(TRACES), ["Monday|30|1|1", "Blank|3|1|1", "Second|25|1|1"]);
    assert_eq!(bench.requests(&[Command::ReadPoint]), 4 + 3 + 5);
}

#[test]
fn a_deleted_trace_stays_and_a_new_one_in_its_slot_is_new() {
    let mut bench = pulled();
    bench.device().traces.pop();
    add_trace(bench.device(), "Second", 200..220);
    // The same start and length, but another way.
    bench.device().traces[0].1[29].position = place(500, 0);
    assert_eq!(bench.pull().gone, 2);
    assert_eq!(
        bench.ask(TRACES),
        ["First|30|1|0", "Blank|0|1|1", "Second|20|1|0", "First|30|1|1", "Second|20|1|1"]
    );
}

#[test]
fn shifted_slots_change_neither_waypoints_nor_routes() {
    let mut bench = pulled();
    let deleted = bench.device().waypoints.remove(0);
    bench.device().routes[0].1.iter_mut().for_each(|slot| *slot -= 1);
    let report = bench.pull();
    assert_eq!((report.added.waypoints.known, report.added.routes.known, report.gone), (39, 2, 1));
    assert_eq!(bench.ask("SELECT name FROM waypoints WHERE NOT on_device"), ["点 1"]);

    bench.device().waypoints.push(deleted);
    assert_eq!(bench.pull().added.waypoints, Counts { new: 0, known: 39, changed: 1 });
}

#[test]
fn a_trace_deleted_during_the_pull_does_not_mix_with_the_next() {
    let mut bench = Bench::new(Device::default());
    add_trace(bench.device(), "First", 0..30);
    add_trace(bench.device(), "Second", 100..140);
    bench.client.port().meddling = Some((20, Box::new(|device| drop(device.traces.remove(0)))));
    assert!(bench.try_pull().1.unwrap().to_string().contains("changed while they were read"));
    bench.pull();
    assert_eq!(bench.ask(TRACES), ["First|0|0|0", "Second|40|1|1"]);
}

#[test]
fn pruned_data_does_not_come_back() {
    let mut bench = pulled();
    bench
        .store
        .lock()
        .prune_some(&Vehicle::default(), Pruning::before(second(110), &[]), &mut Pruned::default())
        .unwrap();
    let pruned = bench.contents();
    assert_eq!(bench.pull().pruned, 1);
    assert_eq!((bench.requests(&[Command::ReadPoint]), bench.contents()), (4, pruned));
    assert_eq!(bench.ask("SELECT count(*), min(time) FROM fixes"), ["10|2025-06-10T08:01:50.000Z"]);
}

#[test]
fn erased_data_leaves_the_raw_replies_and_is_not_asked_for_again() {
    // The middle, the start and the end of a trace, and then a whole one.
    for (from, to, points) in [(10, 19, 40), (0, 9, 40), (20, 99, 40), (100, 119, 30)] {
        for is_pulled_first in [true, false] {
            let mut bench = if is_pulled_first { pulled() } else { Bench::new(stocked()) };
            let period = crate::model::Period { from: second(from), to: second(to) };
            bench.store.erase(&Vehicle::default(), period, true).unwrap();
            assert_eq!(bench.pull().problems, [""; 0]);
            let erased = bench.contents();
            bench.pull();
            redecode(&bench.store, &Vehicle::default(), &bench.dialect).unwrap();
            assert!(bench.requests(&[Command::ReadPoint]) <= 4 && bench.contents() == erased);

            let counts = "SELECT count(*), (SELECT count(*) FROM raw_points WHERE length(reply)),
                (SELECT count(*) FROM trace_points) FROM fixes";
            assert_eq!(bench.ask(counts), [format!("{points}|{points}|{points}")]);
            let (waypoints, raw) = (erased[0].len(), "raw_records WHERE layer = 'waypoints'");
            assert_eq!(bench.ask(&format!("SELECT count(*) FROM {raw}")), [waypoints.to_string()]);
            assert_eq!(waypoints, (1..=40).filter(|n| !(from..=to).contains(n)).count());
        }
    }
}

#[test]
fn a_renamed_vehicle_keeps_its_raw_replies() {
    let (mut bench, other) = (pulled(), "other".parse().unwrap());
    let raw = "SELECT count(*), (SELECT count(*) FROM raw_points) FROM raw_records WHERE row_id";
    let before = (bench.contents(), bench.ask(raw));
    bench.store.rename(&Vehicle::default(), &other, &|_| {}).unwrap();
    assert_eq!(bench.store.lock().vehicles().unwrap(), std::slice::from_ref(&other));
    bench.store.rename(&other, &Vehicle::default(), &|_| {}).unwrap();
    assert_eq!((bench.contents(), bench.ask(raw)), before);
    assert_eq!(bench.pull().new_trace_points, 0);
}
