//! How a *consumer*, such as a sync to a server, follows a layer's changes, and how pruning deletes
//! old rows.
//!
//! The *horizon* is the time before which rows were pruned. The *anchor* is the saved state of
//! computing trips at that time.

use std::collections::BTreeMap;

use super::derived::{derived, two_trips};
use super::records::add_trace;
use super::*;
use crate::model::Timestamp;

/// A stand-in for a server: rows by layer and key.
struct FakeServer(BTreeMap<(Layer, String), String>);

fn server() -> Consumer {
    Consumer::Sync("server".into())
}

fn store_with_consumer() -> TestStore {
    let mut store = TestStore::new();
    store.write(|writer| writer.change_log().add_consumer(&server(), &Layer::ALL)).unwrap();
    store
}

impl FakeServer {
    /// A server that is synced for the first time now.
    fn of(store: &mut Store) -> Self {
        let mut remote = Self(BTreeMap::new());
        let fresh = Consumer::Export("fresh".into());
        store.write(|writer| writer.change_log().add_consumer(&fresh, &Layer::ALL)).unwrap();
        remote.sync(store, &fresh);
        store.write(|writer| writer.change_log().remove_consumer(&fresh)).unwrap();
        remote
    }

    fn sync(&mut self, store: &mut Store, consumer: &Consumer) {
        for layer in [Layer::Fixes, Layer::Trips, Layer::Stops, Layer::Events] {
            let key = layer.describe().key;
            let columns = layer.describe().columns;
            loop {
                let mut rows = Vec::new();
                let mut collect = |feature: &Feature| {
                    let key: Vec<_> = key.iter().map(|column| feature.text(column.name)).collect();
                    let row = format!("{:?}", feature.values().collect::<Vec<_>>());
                    rows.push(((layer, serde_json::to_string(&key)?), row));
                    Ok(())
                };
                // Few rows at a time, so that it takes many pages.
                let limit = 70;
                let cursor = store.change_log().cursor(consumer, layer).unwrap();
                let changes = store
                    .change_log()
                    .changes_after(cursor, layer, &[key, columns].concat(), limit, &mut collect)
                    .unwrap();
                let Some(cursor) = changes.cursor else { break };
                for deleted in changes.deleted {
                    let deleted: Vec<String> = serde_json::from_str(&deleted.key).unwrap();
                    self.0.remove(&(layer, serde_json::to_string(&deleted[..key.len()]).unwrap()));
                }
                self.0.extend(rows);
                store.write(|writer| writer.change_log().advance(consumer, layer, cursor)).unwrap();
            }
        }
    }
}

fn prune(store: &mut Store, before: Timestamp) -> Pruned {
    store.catch_up().unwrap();
    let mut pruned = Pruned::default();
    let holds = Vec::from_iter(
        store.change_log().consumers().unwrap().iter().map(|_| PruneHold::of_sync("server".into())),
    );
    while store
        .pruner()
        .prune_chunk(&Vehicle::default(), Pruning::before(before, &holds), &mut pruned)
        .unwrap()
    {}
    store.assert_sound();
    pruned
}

#[test]
fn a_consumer_gets_filled_replaced_and_recomputed_rows() {
    let mut store = store_with_consumer();
    let mut remote = FakeServer(BTreeMap::new());
    let fixes = two_trips();
    let filled: Vec<_> = fixes.iter().map(|&fix| Fix { hdop: Some(1.0), ..fix }).collect();
    let shifted: Vec<_> =
        fixes.iter().map(|&fix| Fix { time: fix.time.plus_ms(400), ..fix }).collect();
    for (origin, piece) in [
        (Origin::Trace, &fixes[600..1000]),
        (Origin::Live, &fixes[..800]),
        (Origin::Live, &shifted[800..]),
        (Origin::Live, &filled[..300]),
    ] {
        store.add(origin, piece);
        store.catch_up().unwrap();
        assert!(store.change_log().backlog(&server()).unwrap() >= piece.len() as u64);
        remote.sync(&mut store, &server());
    }
    assert_eq!(store.change_log().backlog(&server()).unwrap(), 0);
    assert_eq!(store.query_lines("SELECT count(*) FROM changes"), ["0"]);
    assert!(remote.0 == FakeServer::of(&mut store).0);
}

#[test]
fn pruning_waits_for_a_sync_target_and_deletes_nothing_there() {
    let mut store = store_with_consumer();
    let mut remote = FakeServer(BTreeMap::new());
    let fixes = two_trips();
    store.add(Origin::Live, &fixes);
    let pruned = prune(&mut store, second(1450));
    assert_eq!((pruned.rows.len(), pruned.held_back.len()), (0, 1));

    remote.sync(&mut store, &server());
    let whole = remote.0.clone();
    assert_eq!(prune(&mut store, second(1450)).rows[&Layer::Fixes], 1449);
    store.file_mut().rebuild().unwrap();
    store.catch_up().unwrap();
    remote.sync(&mut store, &server());
    assert!(remote.0 == whole);
}

#[test]
fn a_trip_that_spans_the_horizon_stays_whole_through_a_rebuild() {
    let mut store = TestStore::new();
    store.add(Origin::Live, &two_trips());
    store.catch_up().unwrap();
    let second_trip = store.contents(Layer::Trips).split_off(1);
    prune(&mut store, second(1450));
    assert_eq!(store.contents(Layer::Trips), second_trip);
    let pruned = derived(&store);
    store.file_mut().rebuild().unwrap();
    store.catch_up().unwrap();
    assert_eq!(derived(&store), pruned);
}

#[test]
fn pruning_shortens_traces_and_its_horizon_stops_at_the_data() {
    let mut store = TestStore::new();
    add_trace(&mut store, "Old", 0..10, RecordSource::File);
    add_trace(&mut store, "Long", 20..60, RecordSource::File);
    prune(&mut store, second(50));
    assert_eq!(
        store.query_lines("SELECT name, point_count, start_time FROM traces"),
        ["Long|10|2025-06-10T08:00:50.000Z"]
    );
    prune(&mut store, Timestamp::MAX);
    assert!(Layer::ALL.iter().all(|&layer| store.contents(layer).is_empty()));
    assert_eq!(store.horizons().of(&Vehicle::default()).unwrap(), Some(second(59.001)));
}

#[test]
fn older_data_and_new_zones_do_not_disturb_what_pruning_kept() {
    let mut store = TestStore::new();
    let fixes = two_trips();
    store.add(Origin::Live, &fixes);
    prune(&mut store, second(1450));
    // The trip stays as it is, except for the names of its places.
    let kept = [store.contents(Layer::Trips)[0].replace("|0|||", "|0|all|all|")];
    store.add(Origin::Import, &fixes[..20]);
    let everywhere = crate::fleet::tests::zone("all", -9000.0, 9000.0, None);
    store.write(|writer| writer.records().put_zones(&[everywhere])).unwrap();
    store.catch_up().unwrap();
    assert_eq!(store.contents(Layer::Trips), kept);
    assert_eq!(store.query_lines("SELECT count(*) FROM events WHERE kind = 'zone_entry'"), ["0"]);

    store.add(Origin::Import, &fixes);
    store.catch_up().unwrap();
    assert_eq!(store.contents(Layer::Trips)[1..], kept);
    store.assert_sound();
}

/// A store that is pruned up to the middle of its second trip.
fn pruned_in_mid_trip() -> TestStore {
    let mut store = TestStore::new();
    store.add(Origin::Live, &two_trips());
    prune(&mut store, second(1450));
    store
}

#[test]
fn an_anchor_that_cannot_be_read_is_damage_and_shortens_no_trip() {
    for spoiled in ["'{'", "x'FF'"] {
        let mut store = pruned_in_mid_trip();
        let trips = store.contents(Layer::Trips);
        store.query_lines(&format!("UPDATE fleet_checkpoints SET tracker = {spoiled}"));
        let pruning = Pruning::before(second(1460), &[]);
        let pruned =
            store.pruner().prune_chunk(&Vehicle::default(), pruning, &mut Pruned::default());
        assert_eq!(pruned.unwrap_err().kind(), crate::error::Kind::Damaged);
        let rebuilt = store.file_mut().rebuild().and_then(|()| store.catch_up());
        assert_eq!(rebuilt.unwrap_err().kind(), crate::error::Kind::Damaged);
        // A collector replaces a damaged file only if this check agrees.
        assert!(store.file().fails_integrity_check());
        assert_eq!(store.contents(Layer::Trips), trips);
    }
}

#[test]
fn other_saved_trackers_that_cannot_be_read_are_passed_over() {
    let mut store = pruned_in_mid_trip();
    let trips = store.contents(Layer::Trips);
    store.query_lines(&format!(
        "INSERT INTO fleet_checkpoints VALUES ('default', '{}', '{{')",
        second(1455)
    ));
    prune(&mut store, second(1460));
    store.file_mut().rebuild().unwrap();
    store.catch_up().unwrap();
    assert_eq!(store.contents(Layer::Trips), trips);
}
