//! Trips, stops and events stay in step with the fixes, the zones and the thresholds.

use proptest::prelude::*;

use super::*;
use crate::fleet::Thresholds;
use crate::fleet::tests::{Drive, zone};
use crate::testing::seeded;

/// Two trips between three stops, with a jump (an impossible position), some speeding and a gap in
/// the signal. `go` takes seconds and a speed in m/s.
pub fn two_trips() -> Vec<Fix> {
    let drive =
        Drive::at_rate(1.0).go(500, 0.0).jump(2, 900.0).go(30, 0.0).go(150, 20.0).go(40, 0.0);
    drive
        .go(60, 40.0)
        .go(600, 0.0)
        .go(100, -15.0)
        .unseen(100, -15.0)
        .go(150, -15.0)
        .go(400, 0.0)
        .fixes
}

/// The rows of the layers that are computed from fixes, and the fixes with their jump flags.
pub fn derived(store: &Store) -> [Vec<String>; 4] {
    [Layer::Trips, Layer::Stops, Layer::Events, Layer::Fixes].map(|layer| store.contents(layer))
}

fn with_zone() -> TestStore {
    let mut store = TestStore::new();
    store
        .write(|writer| writer.records().put_zones(&[zone("site", 900.0, 3000.0, Some(50.0))]))
        .unwrap();
    store
}

#[test]
fn the_trip_in_progress_is_kept_current_in_one_row() {
    let mut store = TestStore::new();
    let fixes = two_trips();
    for (upto, expected) in [(600, "1|1|1.4"), (650, "1|1|2.4"), (1300, "1|0|5.4")] {
        store.add(Origin::Live, &fixes[..upto]);
        store.catch_up().unwrap();
        assert_eq!(
            store.query_lines("SELECT id, ongoing, round(distance_m / 1000, 1) FROM trips"),
            [expected]
        );
    }
}

#[test]
fn late_data_leaves_the_rest_of_the_history_unread() {
    let mut store = TestStore::new();
    let fixes = two_trips();
    store.add(Origin::Live, &[&fixes[..580], &fixes[590..]].concat());
    store.catch_up().unwrap();
    // A replay that reached the second trip would put this right.
    store.query_lines("UPDATE trips SET distance_m = -1");
    store.add(Origin::Trace, &fixes[580..590]);
    store.catch_up().unwrap();
    assert_eq!(
        store.query_lines("SELECT distance_m > 0 FROM trips ORDER BY start_time"),
        ["1", "0"]
    );
}

#[test]
fn a_zone_that_another_program_changes_takes_effect() {
    let mut store = with_zone();
    store.add(Origin::Live, &two_trips());
    store.catch_up().unwrap();
    Store::open(store.path()).unwrap().query_lines("UPDATE zones SET name = 'quarry'");
    assert!(store.is_behind().unwrap());
    store.catch_up().unwrap();
    assert_eq!(
        store.query_lines("SELECT DISTINCT zone FROM events WHERE zone NOT NULL"),
        ["quarry"]
    );
    store.assert_sound();
}

#[test]
fn after_a_zone_edit_the_present_is_worked_out_before_the_past() {
    let mut store = TestStore::new();
    let drive = Drive::at_rate(1.0).go(400, 0.0).go(200, 20.0).go(4000, 0.0).go(200, 20.0);
    let (past, present) = drive.fixes.split_at(4600);
    store.add(Origin::Live, past);
    store.catch_up().unwrap();
    store
        .write(|writer| writer.records().put_zones(&[zone("site", 3000.0, 5000.0, None)]))
        .unwrap();
    store.add(Origin::Live, present);
    store.catch_up_chunk().unwrap();
    assert!(store.is_recomputing_history().unwrap());
    assert_eq!(store.query_lines("SELECT ongoing FROM trips ORDER BY start_time"), ["0", "1"]);
    store.catch_up().unwrap();
    assert_eq!(
        store.query_lines("SELECT kind FROM events ORDER BY time"),
        ["zone_entry", "zone_exit"]
    );
}

#[test]
fn thresholds_stay_with_the_file_until_others_are_configured() {
    let mut store = TestStore::new();
    store
        .trips()
        .set_thresholds(Some(Thresholds { stop_duration_s: 30.0, ..Thresholds::default() }));
    store.add(Origin::Live, &two_trips());
    store.catch_up().unwrap();
    let mut later = Store::open(store.path()).unwrap();
    later.catch_up().unwrap();
    assert_eq!(later.query_lines("SELECT count(*) FROM trips"), ["3"]);
    later.trips().set_thresholds(Some(Thresholds::default()));
    later.catch_up().unwrap();
    assert_eq!(later.query_lines("SELECT count(*) FROM trips"), ["2"]);
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn data_in_any_order_gives_what_a_rebuild_gives(
        size in 40..400_usize,
        seed in any::<u64>(),
    ) {
        let mut store = with_zone();
        let fixes = two_trips();
        let mut random = fastrand::Rng::with_seed(seed);
        let mut pieces: Vec<_> = fixes.chunks(size).collect();
        // Mostly in order, as live data is, with some pieces late.
        for _ in 0..random.usize(..6) {
            let late = pieces.remove(random.usize(..pieces.len()));
            pieces.push(late);
        }
        pieces.pop();
        for piece in pieces {
            store.add(if random.bool() { Origin::Live } else { Origin::Trace }, piece);
            if random.u8(..8) == 0 {
                let east_m = random.u32(1000..5000);
                let stop_duration_s = random.u32(30..400).into();
                let site = zone("site", 900.0, east_m.into(), Some(50.0));
                store.write(|writer| writer.records().put_zones(&[site])).unwrap();
                store.trips().set_thresholds(Some(Thresholds { stop_duration_s, ..Thresholds::default() }));
            }
            if random.bool() {
                store.write(|writer| writer.catch_up()).unwrap();
            }
        }
        store.catch_up().unwrap();
        let incremental = derived(&store);
        store.assert_sound();

        for table in ["trips", "stops", "events", "fleet_checkpoints"] {
            store.query_lines(&format!("DELETE FROM {table}"));
        }
        store.file_mut().rebuild().unwrap();
        store.catch_up().unwrap();
        prop_assert_eq!(derived(&store), incremental);
        store.assert_sound();
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn precomputing_in_an_import_changes_no_result(size in 60..400_usize, seed: u64) {
        let mut plain = with_zone();
        let other = with_zone();
        let mut fixes = two_trips();
        let mut bulk = Store::open_for_bulk(other.path()).unwrap();
        let mut random = fastrand::Rng::with_seed(seed);
        if random.bool() {
            // A lone fix nine days later, whose date is not believed.
            fixes.push(fix(9 * 86_400));
        }
        let mut pieces: Vec<_> = fixes.chunks(size).collect();
        for _ in 0..random.usize(..3) {
            let late = pieces.remove(random.usize(..pieces.len()));
            pieces.insert(random.usize(..=pieces.len()), late);
        }
        // About one piece in seven comes from a trace, the same ones for both stores.
        let origin = |piece: &[Fix]| match piece[0].time.unix_ms() % 7 {
            0 => Origin::Trace,
            _ => Origin::Import,
        };
        for store in [&mut *plain, &mut bulk] {
            for some in pieces.chunks(3) {
                let add = |writer: &mut Writer, piece| {
                    writer.records().add_fixes(&Vehicle::default(), origin(piece), piece).map(drop)
                };
                store.write(|writer| some.iter().try_for_each(|piece| add(writer, piece))).unwrap();
            }
            store.catch_up().unwrap();
        }
        prop_assert_eq!(derived(&bulk), derived(&plain));
        bulk.assert_sound();
    }
}

#[test]
fn an_import_in_order_leaves_nothing_to_catch_up_on() {
    let file = TestStore::new();
    let mut store = Store::open_for_bulk(file.path()).unwrap();
    for piece in two_trips().chunks(800) {
        let is_precomputed = store.write(|writer| {
            writer.records().add_fixes(&Vehicle::default(), Origin::Import, piece)?;
            Ok(!writer.precomputations.is_empty())
        });
        assert!(is_precomputed.unwrap() && !store.is_behind().unwrap());
    }
    assert_eq!(store.query_lines("SELECT count(*) FROM trips"), ["2"]);
}

#[test]
fn a_vehicle_is_not_placed_at_a_jump() {
    let mut store = TestStore::new();
    store.add(Origin::Live, &Drive::at_rate(1.0).go(30, 0.0).jump(1, 5000.0).fixes);
    store.catch_up().unwrap();
    assert_eq!(store.query_lines("SELECT last_time FROM vehicles"), ["2025-06-10T08:00:29.000Z"]);
}
