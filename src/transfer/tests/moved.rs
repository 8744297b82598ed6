//! A handset that is pulled (downloaded) for several vehicles, and one whose stored replies are
//! decoded anew with other settings. The *office* is a second file, which merges the first.

use super::*;
use crate::model::Period;
use crate::store::{ErasureEnd, Pruned, Pruning, Store};

const COUNTS: &str = "SELECT vehicle, count(*) FROM fixes GROUP BY 1";

impl Fixture {
    #[track_caller]
    fn pull_as(&mut self, name: &str) -> PullReport {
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
            let mut fixture = Fixture::new(sample_device());
            let van = "van".parse().unwrap();
            let period = Period { from: second(from), to: second(to) };
            if is_pulled_first {
                fixture.pull_as("van");
            }
            fixture.store.corrector().erase(&van, period, ErasureEnd::Chosen).unwrap();
            fixture.pull_as("van");
            assert_eq!(fixture.pull_as("van-1").other_vehicles, [van]);
            assert_eq!(fixture.query(COUNTS), [format!("van|{left}")]);
            if is_pulled_first {
                let erased = format!(
                    "SELECT count(*) FROM waypoints WHERE time BETWEEN '{}' AND '{}'",
                    period.from, period.to
                );
                assert_eq!(fixture.query(&erased), ["0"]);
            }
        }
    }
}

#[test]
fn a_handset_that_moves_between_vans_brings_each_only_its_own_points() {
    for ring_points in [None, Some(100)] {
        let mut device = Device { ring_points, ..Device::default() };
        add_trace(&mut device, "Active", 0..100);
        let mut fixture = Fixture::new(device);
        fixture.pull_as("a");
        for (name, seconds) in [("b", 100..130), ("b", 130..150), ("a", 150..160)] {
            record(fixture.device(), 0, seconds);
            fixture.pull_as(name);
        }
        assert_eq!(fixture.query(COUNTS), ["a|110", "b|50"], "{ring_points:?}");
    }
}

#[test]
fn a_new_decoding_reaches_a_file_that_has_merged_the_old_one() {
    let mut fixture = Fixture::new(sample_device());
    let (office, _folder) = TestStore::new().into_shared();
    fixture.pull();
    let path = fixture.store.lock().path().to_owned();
    let early = path.with_file_name("early");
    fixture.store.lock().file().copy_to(&early).unwrap();
    for (key, value) in
        [("clock_offset", "+08:00"), ("speed_unit", "knots"), ("clock_offset", "+00:00")]
    {
        office.merge(&Store::open_unchanged(&early).unwrap(), Vehicle::clone).unwrap();
        fixture.dialect.set(key, value).unwrap();
        redecode(&fixture.store, &Vehicle::default(), &fixture.dialect).unwrap();
        fixture.store.catch_up().unwrap();
        office.merge(&Store::open_unchanged(&path).unwrap(), Vehicle::clone).unwrap();
        for sql in [
            "SELECT time, speed_mps, geom FROM fixes ORDER BY 1",
            "SELECT time, speed_mps FROM trace_points ORDER BY 1",
            "SELECT name, start_time, point_count FROM traces ORDER BY 1",
            "SELECT name, time FROM waypoints ORDER BY 1, 2",
            "SELECT name, point_count FROM routes ORDER BY 1",
        ] {
            assert_eq!(office.lock().query_lines(sql), fixture.query(sql), "{key}");
        }
        assert_eq!(fixture.query(COUNTS), ["default|50"]);
    }
}

/// Reads the handset's replies with another clock offset, and merges the result into `office`.
fn shift_and_merge(fixture: &mut Fixture, office: &SharedStore, offset: &str) {
    fixture.dialect.set("clock_offset", offset).unwrap();
    redecode(&fixture.store, &Vehicle::default(), &fixture.dialect).unwrap();
    fixture.store.catch_up().unwrap();
    let path = fixture.store.lock().path().to_owned();
    office.merge(&Store::open_unchanged(&path).unwrap(), Vehicle::clone).unwrap();
}

#[test]
fn a_new_decoding_leaves_pruned_points_in_a_copy_even_at_a_waypoints_time() {
    let mut fixture = Fixture::new(sample_device());
    let (office, _folder) = TestStore::new().into_shared();
    fixture.pull();
    shift_and_merge(&mut fixture, &office, "+00:00");
    let shared = "SELECT count(*) > 0 FROM fixes JOIN waypoints USING (time)";
    assert_eq!(office.lock().query_lines(shared), ["1"]);
    let vehicle = Vehicle::default();
    let pruning = Pruning::before(second(9000), &[]);
    while fixture
        .store
        .lock()
        .pruner()
        .prune_chunk(&vehicle, pruning, &mut Pruned::default())
        .unwrap()
    {}

    shift_and_merge(&mut fixture, &office, "+08:00");
    let waypoints = "SELECT name, time FROM waypoints ORDER BY 1, 2";
    assert_eq!(office.lock().query_lines(waypoints), fixture.query(waypoints));
    assert_eq!(office.lock().query_lines(COUNTS), ["default|50"]);
}

#[test]
fn an_office_is_told_when_a_new_decoding_moves_points_out_of_its_erasure() {
    let mut fixture = Fixture::new(sample_device());
    let (office, _folder) = TestStore::new().into_shared();
    fixture.pull();
    shift_and_merge(&mut fixture, &office, "+00:00");
    office
        .corrector()
        .erase(&Vehicle::default(), Period { from: second(10), to: second(19) }, ErasureEnd::Chosen)
        .unwrap();
    shift_and_merge(&mut fixture, &office, "+08:00");
    let office = office.lock();
    let decoding = office.corrections().all().unwrap().pop().unwrap().correction;
    let warnings = office
        .corrections()
        .describe_leftovers(&office.corrections().ledger().unwrap(), &decoding)
        .unwrap();
    assert!(warnings[0].contains("may be back at other times"));
}

#[test]
fn another_clock_offset_is_refused_while_it_would_move_points_into_an_erasure() {
    let mut fixture = Fixture::new(sample_device());
    fixture.pull();
    let vehicle = Vehicle::default();
    let period = Period { from: second(10), to: second(19) };
    fixture.store.corrector().erase(&vehicle, period, ErasureEnd::Chosen).unwrap();
    fixture.dialect.clock_offset_ms = 10_000;
    // A collector pulls with the new setting before anybody rebuilds.
    fixture.pull();
    let error = redecode(&fixture.store, &vehicle, &fixture.dialect).unwrap_err();
    assert!(error.hint().unwrap().contains("--reopen"), "{error}");
    assert_eq!(fixture.query(COUNTS), ["default|40"]);

    fixture.store.corrector().reopen(&vehicle, period).unwrap();
    redecode(&fixture.store, &vehicle, &fixture.dialect).unwrap();
    assert_eq!(fixture.query(COUNTS), ["default|40"]);
}
