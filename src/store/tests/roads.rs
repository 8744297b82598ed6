//! Trips along roads, however their fixes and the roads arrive.

use super::TestStore;
use crate::layer::Layer;
use crate::model::{Fix, Origin};
use crate::roads::tests::{grid, import_to, position};
use crate::store::DatabaseFile;
use crate::testing::second;

/// Three trips of 32 km round a square of streets, with a fix every 70 s that cuts its corners.
/// Each is longer than what is matched at once.
fn sparse_fixes() -> Vec<Fix> {
    let place = |metres: i32| match (metres / 2000 % 4, metres % 2000) {
        (0, along) => (along, 0),
        (1, along) => (2000, along),
        (2, along) => (2000 - along, 2000),
        (_, along) => (0, 2000 - along),
    };
    let fix =
        |seconds: i32| Fix::new(second(seconds), position(place(10 * (seconds % 4200).min(3200))));
    (0..3 * 4200).step_by(70).map(fix).collect()
}

fn add_roads(store: &TestStore) {
    import_to(&DatabaseFile::roads(store.path()), &grid(10).bytes()).unwrap();
}

fn results(store: &mut TestStore) -> [Vec<String>; 2] {
    store.catch_up().unwrap();
    [Layer::Trips, Layer::Stops].map(|layer| store.contents(layer))
}

const KILOMETRES: &str = "SELECT round((distance_m + gap_m) / 1000) FROM trips";

#[test]
fn the_result_is_the_same_however_fixes_and_roads_arrive() {
    let mut roads_last = TestStore::new();
    roads_last.add(Origin::Import, &sparse_fixes());
    roads_last.catch_up().unwrap();
    assert_eq!(roads_last.query_lines(KILOMETRES), ["30"; 3]);
    let times =
        "SELECT start_time, end_time FROM trips UNION SELECT start_time, end_time FROM stops";
    let times_without_roads = roads_last.query_lines(times);
    add_roads(&roads_last);
    let expected = results(&mut roads_last);
    assert_eq!(roads_last.query_lines(KILOMETRES), ["32"; 3]);
    assert_eq!(roads_last.query_lines(times), times_without_roads);

    for (size, is_shuffled) in [(1, false), (180, false), (17, true)] {
        let mut store = TestStore::new();
        add_roads(&store);
        let fixes = sparse_fixes();
        let mut chunks = Vec::from_iter(fixes.chunks(size));
        if is_shuffled {
            fastrand::Rng::with_seed(1).shuffle(&mut chunks);
        }
        for chunk in chunks {
            store.add(Origin::Import, chunk);
            store.catch_up().unwrap();
        }
        assert_eq!(results(&mut store), expected, "{size}");
    }
}

#[test]
fn a_dense_log_keeps_its_own_track_except_in_a_tunnel() {
    // It swings 12 m out from its street, and has no fix for 100 s around the corner.
    let fix = |seconds: i32| {
        let place = if seconds <= 200 { (10 * seconds, -12) } else { (2012, 10 * seconds - 2000) };
        Fix::new(second(seconds), position(place))
    };
    let mut store = TestStore::new();
    store.add(Origin::Import, &Vec::from_iter((0..150).chain(250..400).map(fix)));
    store.catch_up().unwrap();
    let measured = store.query_lines("SELECT distance_m FROM trips");
    add_roads(&store);
    store.catch_up().unwrap();
    assert_eq!(store.query_lines("SELECT distance_m FROM trips"), measured);
    assert_eq!(
        store.query_lines("SELECT round(gap_m / 100), gap_m = routed_m FROM trips"),
        ["10|1"]
    );
}
