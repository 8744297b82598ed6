//! *Thinned* periods, in which a collector left out most fixes of a parked vehicle, give the same
//! trips and stops whatever happens to the file.

use std::time::Duration;

use super::derived::derived;
use super::*;
use crate::fleet::tests::Drive;
use crate::fleet::{ThinnerOutput, Thresholds};
use crate::model::Period;
use crate::store::{ErasureEnd, Priority};

/// A short drive, a stop of 50 minutes, and another drive and stop. `go` takes seconds and m/s.
fn day() -> Vec<Fix> {
    Drive::at_rate(1.0).go(100, 15.0).go(3000, 0.0).go(200, 15.0).go(400, 0.0).fixes
}

/// Thins and stores `fixes` as a collector would, keeping one in ten minutes of a stop.
fn log(store: &mut Store, fixes: &[Fix]) {
    let van = Vehicle::default();
    let mut kept = ThinnerOutput::default();
    let thinner = store.trips().thinner(&van, fixes[0].time, Duration::from_secs(600));
    let mut thinner = thinner.unwrap().unwrap();
    fixes.iter().for_each(|&fix| thinner.push(fix, &mut kept));
    thinner.finish(&mut kept);
    store.add(Origin::Live, &kept.fixes);
    for period in kept.thinned {
        store.write(|writer| writer.records().note_thinned(&van, period, Priority::Live)).unwrap();
    }
    store.catch_up().unwrap();
}

fn thinned_day() -> TestStore {
    let mut store = TestStore::new();
    // With a restart in the middle of the stop.
    day().chunks(2000).for_each(|run| log(&mut store, run));
    let stored_fixes = store.spatial().row_count(Layer::Fixes).unwrap();
    assert!(stored_fixes < 1200);
    store
}

/// Asserts that the trips, stops and events are those that all of the day's fixes give.
#[track_caller]
fn assert_unchanged(store: &mut Store) {
    let mut whole = TestStore::new();
    whole.add(Origin::Live, &day());
    whole.catch_up().unwrap();
    store.catch_up().unwrap();
    // The fourth layer is the fixes, which differ.
    assert_eq!(derived(store)[..3], derived(&whole)[..3]);
    store.assert_sound();
}

#[test]
fn a_rebuild_a_pull_and_the_whole_log_change_nothing() {
    let mut store = thinned_day();
    assert_unchanged(&mut store);
    store.file_mut().rebuild().unwrap();
    assert_unchanged(&mut store);
    assert_eq!(store.add(Origin::Trace, &day()).new, 0);
    assert!(store.add(Origin::Import, &day()).new > 2500);
    assert_unchanged(&mut store);
}

#[test]
fn a_merge_and_a_salvage_carry_the_periods_and_displace_what_a_pull_had_brought() {
    let van = thinned_day();
    for is_salvage in [false, true] {
        let (office, _folder) = TestStore::new().into_shared();
        office.lock().add(Origin::Trace, &day());
        match is_salvage {
            true => drop(office.salvage(van.path(), &Vehicle::clone, &|| Ok(())).unwrap()),
            false => drop(office.merge(&van, Vehicle::clone).unwrap()),
        }
        assert_unchanged(&mut office.lock());
        assert_eq!(office.lock().contents(Layer::Fixes), van.contents(Layer::Fixes));
    }
}

#[test]
fn the_periods_follow_a_vehicle_to_its_new_name_and_back() {
    let (store, _folder) = thinned_day().into_shared();
    let old = Vehicle::default();
    let new = "van-2".parse().unwrap();
    store.corrector().rename(&old, &new, &|_| {}).unwrap();
    assert_eq!(store.lock().query_lines("SELECT DISTINCT vehicle FROM thinned"), ["van-2"]);
    store.corrector().rename(&new, &old, &|_| {}).unwrap();
    assert_unchanged(&mut store.lock());
}

#[test]
fn other_thresholds_still_find_a_stop_and_no_gap() {
    let mut store = thinned_day();
    let thresholds = Thresholds { stop_duration_s: 1800.0, gap_s: 20.0, ..Thresholds::default() };
    store.trips().set_thresholds(Some(thresholds));
    store.catch_up().unwrap();
    assert_eq!(store.query_lines("SELECT round(duration_s / 100) FROM stops"), ["30"]);
    assert_eq!(store.query_lines("SELECT count(*) FROM events"), ["0"]);
}

#[test]
fn erasing_and_pruning_take_their_part_of_the_periods() {
    let (store, _folder) = thinned_day().into_shared();
    let van = Vehicle::default();
    store
        .corrector()
        .erase(&van, Period { from: second(1200), to: second(2400) }, ErasureEnd::Chosen)
        .unwrap();
    let store = &mut *store.lock();
    let pruning = Pruning::before(second(900), &[]);
    while store.pruner().prune_chunk(&van, pruning, &mut Pruned::default()).unwrap() {}
    let periods =
        store.query_lines("SELECT substr(from_time, 15), substr(to_time, 15) FROM thinned");
    assert!(
        periods[0] == "14:59.999Z|19:59.999Z" && periods[1].starts_with("40:00."),
        "{periods:?}"
    );
    assert_eq!(store.query_lines("SELECT count(*) FROM events"), ["0"]);
}
