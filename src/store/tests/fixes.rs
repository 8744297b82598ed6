//! Each fix is stored once, whatever its origin and the order of arrival.

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

const TIMES: &str = "SELECT substr(time, 18, 6) || ' ' || origin FROM fixes ORDER BY time";

#[test]
fn a_fix_seen_again_only_fills_in_what_was_null() {
    let mut store = TestStore::new();
    store.add(Origin::Live, &[Fix { altitude_m: Some(5.0), ..fix(1) }]);
    let again = Fix { altitude_m: Some(9.0), hdop: Some(1.5), position: place(59, 0), ..fix(1) };
    assert_eq!(
        store.add(Origin::Import, &[again]),
        FixCounts { duplicate: 1, ..FixCounts::default() }
    );
    assert_eq!(
        store.query_lines("SELECT origin, altitude_m, hdop, speed_mps FROM fixes"),
        ["live|5|1.5|"]
    );
}

#[test]
fn a_distant_fix_for_the_same_instant_is_a_conflict_once() {
    let mut store = TestStore::new();
    let distant = Fix { position: place(61, 0), altitude_m: Some(7.0), ..fix(1) };
    assert_eq!(store.add(Origin::Import, &[fix(1), distant]).conflicting, 1);
    assert_eq!(store.add(Origin::Import, &[distant]).conflicting, 1);
    assert_eq!(store.query_lines("SELECT distance_m, altitude_m FROM conflicts"), ["51.1|7"]);
    assert_eq!(store.query_lines("SELECT altitude_m FROM fixes"), [""]);
}

#[test]
fn a_parked_vehicles_fixes_and_another_vehicles_are_no_duplicates() {
    let mut store = TestStore::new();
    let parked = [1, 2, 3].map(|seconds| Fix { time: second(seconds), ..fix(0) });
    assert_eq!(store.add(Origin::Live, &parked).new, 3);
    let other = "van'; DROP TABLE fixes; --".parse().unwrap();
    assert_eq!(
        store
            .write(|writer| writer.records().add_fixes(&other, Origin::Live, &parked))
            .unwrap()
            .new,
        3
    );
    assert_eq!(store.layers().vehicles().unwrap(), [Vehicle::default(), other]);
}

#[test]
fn trace_points_fill_gaps_and_give_way_to_later_receiver_fixes() {
    let mut store = TestStore::new();
    store.add(Origin::Live, &[fix(1)]);
    store.add(Origin::Trace, &[fix(0), fix(1), fix(1.999), fix(3), fix(4), fix(5)]);
    store.add(Origin::Import, &[fix(3.5)]);
    assert_eq!(
        store.query_lines(TIMES),
        ["00.000 trace", "01.000 live", "03.500 import", "05.000 trace"]
    );
    store.assert_sound();
}

#[test]
fn a_vehicle_stands_at_its_latest_fix_whatever_arrives_last() {
    let mut store = TestStore::new();
    store.add(Origin::Live, &[fix(1)]);
    store.add(Origin::Live, &[fix(9)]);
    store.add(Origin::Import, &[fix(5)]);
    let sql = "SELECT last_time, geom = (SELECT geom FROM fixes WHERE id = 2) FROM vehicles";
    assert_eq!(store.query_lines(sql), ["2025-06-10T08:00:09.000Z|1"]);
    store.assert_sound();
}

#[test]
fn the_packed_index_stays_sound_as_it_grows_and_shrinks() {
    let mut store = TestStore::new();
    let mut next = 0;
    for (count, origin) in [
        (3, Origin::Live),
        (70, Origin::Trace),
        (1, Origin::Live),
        (3200, Origin::Trace),
        (100, Origin::Live),
        (2000, Origin::Live),
    ] {
        store.add(origin, &(next..next + count).map(fix).collect::<Vec<_>>());
        next += count;
        store.assert_sound();
    }
    store.add(Origin::Live, &(0..3000).map(fix).collect::<Vec<_>>());
    store.assert_sound();
    let west = place(995, 0).lon();
    let east = place(2005, 0).lon();
    let in_box =
        format!("SELECT count(*) FROM idx_fixes_geom WHERE xmax >= {west} AND xmin <= {east}");
    assert_eq!(store.query_lines(&in_box), ["101"]);
}

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn any_order_and_repetition_gives_the_same_fixes(
        chunks in prop::collection::vec(
            (any::<bool>(), prop::collection::vec(0..60_u32, 1..8)),
            1..7,
        ),
        order in Just((0..14_usize).collect::<Vec<_>>()).prop_shuffle(),
    ) {
        let store_all = |order: &[usize]| {
            let mut store = TestStore::new();
            for index in order {
                let (is_trace, quarters) = &chunks[index % chunks.len()];
                let fixes = quarters.iter().map(|&quarter| {
                    let fix = fix(f64::from(quarter) / 4.0);
                    Fix { hdop: (index % chunks.len() % 2 == 0).then_some(1.0), ..fix }
                });
                let origin = if *is_trace { Origin::Trace } else { Origin::Live };
                store.add(origin, &fixes.collect::<Vec<_>>());
            }
            store.assert_sound();
            (store.contents(Layer::Fixes), store.contents(Layer::Vehicles))
        };
        prop_assert_eq!(store_all(&order), store_all(&(0..chunks.len()).collect::<Vec<_>>()));
    }
}
