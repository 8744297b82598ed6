//! A handset that is pulled under several names, and one whose records are decoded anew.

use super::*;
use crate::model::Period;
use crate::store::{Pruned, Pruning, Store};

const COUNTS: &str = "SELECT vehicle, count(*) FROM fixes GROUP BY 1";

impl Bench {
    #[track_caller]
    fn pull_as(&mut self, name: &str) -> Pulled {
        let vehicle = name.parse().unwrap();
        let (report, failure) =
            Pull::new(&mut self.client, &self.store, &vehicle, &self.dialect, &mut |_| {}).run();
        assert!(failure.is_none(), "{failure:?}");
        report
    }
}

#[test]
fn what_was_erased_does_not_come_back_under_another_name() {
    // The middle and the end of a trace, and a whole one.
    for (from, to, left) in [(10, 19, 40), (20, 99, 40), (100, 119, 30)] {
        for is_pulled_first in [true, false] {
            let mut bench = Bench::new(stocked());
            let (van, period) =
                ("van".parse().unwrap(), Period { from: second(from), to: second(to) });
            if is_pulled_first {
                bench.pull_as("van");
            }
            bench.store.erase(&van, period, true).unwrap();
            bench.pull_as("van");
            assert_eq!(bench.pull_as("van-1").other_vehicles, [van]);
            assert_eq!(bench.ask(COUNTS), [format!("van|{left}")]);
            if is_pulled_first {
                let erased = format!(
                    "SELECT count(*) FROM waypoints WHERE time BETWEEN '{}' AND '{}'",
                    period.from, period.to
                );
                assert_eq!(bench.ask(&erased), ["0"]);
            }
        }
    }
}

#[test]
fn a_handset_that_moves_between_vans_brings_each_only_its_own_points() {
    for ring_points in [None, Some(100)] {
        let mut device = Device { ring_points, ..Device::default() };
        add_trace(&mut device, "Active", 0..100);
        let mut bench = Bench::new(device);
        bench.pull_as("a");
        for (name, seconds) in [("b", 100..130), ("b", 130..150), ("a", 150..160)] {
            record(bench.device(), 0, seconds);
            bench.pull_as(name);
        }
        assert_eq!(bench.ask(COUNTS), ["a|110", "b|50"], "{ring_points:?}");
    }
}

#[test]
fn a_new_decoding_reaches_a_file_that_has_merged_the_old_one() {
    let (mut bench, (office, _folder)) = (Bench::new(stocked()), Scratch::new().into_shared());
    bench.pull();
    let path = bench.store.lock().path().to_owned();
    let early = path.with_file_name("early");
    bench.store.lock().copy_to(&early).unwrap();
    for (key, value) in
        [("clock_offset", "+08:00"), ("speed_unit", "knots"), ("clock_offset", "+00:00")]
    {
        office.merge(&Store::open_unchanged(&early).unwrap(), Vehicle::clone).unwrap();
        bench.dialect.set(key, value).unwrap();
        redecode(&bench.store, &Vehicle::default(), &bench.dialect).unwrap();
        bench.store.catch_up().unwrap();
        office.merge(&Store::open_unchanged(&path).unwrap(), Vehicle::clone).unwrap();
        for sql in [
            "SELECT time, speed_mps, geom FROM fixes ORDER BY 1",
            "SELECT time, speed_mps FROM trace_points ORDER BY 1",
            "SELECT name, start_time, point_count FROM traces ORDER BY 1",
            "SELECT name, time FROM waypoints ORDER BY 1, 2",
            "SELECT name, point_count FROM routes ORDER BY 1",
        ] {
            assert_eq!(office.lock().ask(sql), bench.ask(sql), "{key}");
        }
        assert_eq!(bench.ask(COUNTS), ["default|50"]);
    }
}

/// Reads the handset's replies with another clock offset, and merges the result into `office`.
fn shift_and_merge(bench: &mut Bench, office: &SharedStore, offset: &str) {
    bench.dialect.set("clock_offset", offset).unwrap();
    redecode(&bench.store, &Vehicle::default(), &bench.dialect).unwrap();
    bench.store.catch_up().unwrap();
    let path = bench.store.lock().path().to_owned();
    office.merge(&Store::open_unchanged(&path).unwrap(), Vehicle::clone).unwrap();
}

#[test]
fn a_new_decoding_leaves_pruned_points_in_a_copy_even_at_a_waypoints_time() {
    let (mut bench, (office, _folder)) = (Bench::new(stocked()), Scratch::new().into_shared());
    bench.pull();
    shift_and_merge(&mut bench, &office, "+00:00");
    let shared = "SELECT count(*) > 0 FROM fixes JOIN waypoints USING (time)";
    assert_eq!(office.lock().ask(shared), ["1"]);
    let (vehicle, pruning) = (Vehicle::default(), Pruning::before(second(9000), &[]));
    while bench.store.lock().prune_some(&vehicle, pruning, &mut Pruned::default()).unwrap() {}

    shift_and_merge(&mut bench, &office, "+08:00");
    let waypoints = "SELECT name, time FROM waypoints ORDER BY 1, 2";
    assert_eq!(office.lock().ask(waypoints), bench.ask(waypoints));
    assert_eq!(office.lock().ask(COUNTS), ["default|50"]);
}

#[test]
fn an_office_is_told_when_a_new_decoding_moves_points_out_of_its_erasure() {
    let (mut bench, (office, _folder)) = (Bench::new(stocked()), Scratch::new().into_shared());
    bench.pull();
    shift_and_merge(&mut bench, &office, "+00:00");
    office.erase(&Vehicle::default(), Period { from: second(10), to: second(19) }, true).unwrap();
    shift_and_merge(&mut bench, &office, "+08:00");
    let office = office.lock();
    let decoding = office.corrections().unwrap().pop().unwrap().correction;
    assert!(office.left_by(&decoding).unwrap()[0].contains("may be back at other times"));
}
