//! Waypoints, routes, traces and zones are recognised when they come again.

use super::*;
use crate::model::{Route, Trace, TraceHeader, TracePoint, Waypoint};

/// Stores a complete trace with one point for each of `seconds`.
pub fn add_trace(
    store: &mut Store,
    name: &str,
    seconds: std::ops::Range<u32>,
    source: RecordSource,
) -> StoreOutcome {
    let point = |seconds| TracePoint {
        time: Some(second(seconds)),
        ..TracePoint::at(fix(seconds).position)
    };
    let trace = Trace { name: name.into(), points: seconds.map(point).collect() };
    let points: Vec<_> = (1..).zip(trace.points.iter().copied()).collect();
    let vehicle = Vehicle::default();
    let header = TraceHeader::of(&trace);
    let is_complete = true;
    let (outcome, _) = store
        .write(|writer| writer.records().add_trace(&vehicle, &header, &points, is_complete, source))
        .unwrap();
    outcome
}

fn add_waypoint(store: &mut Store, waypoint: &Waypoint, source: RecordSource) -> StoreOutcome {
    let (_, outcome) = store
        .write(|writer| writer.records().add_waypoint(&Vehicle::default(), waypoint, source))
        .unwrap();
    outcome
}

#[test]
fn a_waypoint_is_its_name_position_and_time() {
    let mut store = TestStore::new();
    let gate = Waypoint { altitude_m: Some(4.0), ..Waypoint::new("Gate", place(0, 0)) };
    let mut add = |waypoint: Waypoint, source| add_waypoint(&mut store, &waypoint, source);
    assert_eq!(add(gate.clone(), RecordSource::Handset), StoreOutcome::New);
    assert_eq!(
        add(Waypoint { position: place(0.03, 0.04), ..gate.clone() }, RecordSource::File),
        StoreOutcome::Known
    );
    assert_eq!(
        add(Waypoint { altitude_m: Some(9.0), ..gate.clone() }, RecordSource::File),
        StoreOutcome::Known
    );
    assert_eq!(
        add(Waypoint { altitude_m: Some(9.0), ..gate.clone() }, RecordSource::Handset),
        StoreOutcome::Changed
    );
    assert_eq!(
        add(Waypoint { position: place(1, 0), ..gate.clone() }, RecordSource::File),
        StoreOutcome::New
    );
    assert_eq!(
        add(Waypoint { time: Some(second(1)), ..gate.clone() }, RecordSource::File),
        StoreOutcome::New
    );
    assert_eq!(
        add(Waypoint { name: "gate".into(), ..gate }, RecordSource::File),
        StoreOutcome::New
    );
}

#[test]
fn a_route_is_its_name_and_its_members_in_order() {
    let mut store = TestStore::new();
    let [a, b] = [("A", 0), ("B", 500)].map(|(name, east)| Waypoint::new(name, place(east, 0)));
    add_waypoint(&mut store, &b, RecordSource::File);
    for (points, change) in [
        ([&a, &b], StoreOutcome::New),
        ([&a, &b], StoreOutcome::Known),
        ([&b, &a], StoreOutcome::New),
    ] {
        let route = Route { name: "Loop".into(), points: points.map(Clone::clone).into() };
        let added = store.write(|writer| {
            writer.records().add_route(&Vehicle::default(), &route, RecordSource::File)
        });
        assert_eq!(added.unwrap().1, change);
    }
    let members = store.query_lines("SELECT route_id, seq, name, waypoint_id FROM route_points");
    assert_eq!(members, ["1|1|A|", "1|2|B|1", "2|1|B|1", "2|2|A|"]);
    store.assert_sound();
}

#[test]
fn a_trace_from_a_file_is_known_again_under_another_name_and_can_grow() {
    let mut store = TestStore::new();
    assert_eq!(add_trace(&mut store, "Monday", 0..10, RecordSource::File), StoreOutcome::New);
    assert_eq!(add_trace(&mut store, "Copy", 0..6, RecordSource::File), StoreOutcome::Known);
    assert_eq!(add_trace(&mut store, "Monday", 0..15, RecordSource::File), StoreOutcome::Changed);
    assert_eq!(add_trace(&mut store, "Monday", 5..9, RecordSource::File), StoreOutcome::New);
    assert_eq!(
        store.query_lines("SELECT name, point_count, complete FROM traces"),
        ["Monday|15|1", "Monday|4|1"]
    );
    assert_eq!(store.query_lines("SELECT count(*) FROM fixes"), ["15"]);
    store.assert_sound();
}

#[test]
fn zones_with_one_name_or_none_are_known_again() {
    use crate::fleet::tests::zone;
    let mut store = TestStore::new();
    let zones = [("", 0.0), ("", 500.0), ("yard", 0.0), ("yard", 500.0)]
        .map(|(name, west)| zone(name, west, west + 90.0, None));
    for change in [StoreOutcome::New, StoreOutcome::Known] {
        assert_eq!(store.write(|writer| writer.records().put_zones(&zones)).unwrap(), [change; 4]);
    }
}

#[test]
fn a_merge_is_repeatable_and_independent_of_order() {
    let mut old = TestStore::new();
    let mut new = TestStore::new();
    let gate = Waypoint::new("Gate", place(0, 0));
    for store in [&mut old, &mut new] {
        add_waypoint(store, &gate, RecordSource::Handset);
        add_trace(store, "Track 1", 0..700, RecordSource::Handset);
    }
    old.add(Origin::Live, &(100..200).map(fix).collect::<Vec<_>>());
    old.add(Origin::Live, &[Fix { position: place(0, 900), ..fix(150) }]);
    old.write(|writer| {
        writer.records().put_zones(&[crate::fleet::tests::zone("yard", -50.0, 50.0, None)])
    })
    .unwrap();
    add_trace(&mut new, "Delivery", 0..900, RecordSource::Handset);
    new.write(|writer| {
        writer.records().mark_absent(Layer::Waypoints, &Vehicle::default(), &[].into())
    })
    .unwrap();

    let merged = |sources: &[&TestStore]| {
        let (office, _folder) = TestStore::new().into_shared();
        for source in sources {
            office.merge(source, Vehicle::clone).unwrap();
            office.catch_up().unwrap();
        }
        let office = office.lock();
        office.assert_sound();
        assert_eq!(
            office.query_lines("SELECT name, point_count, complete FROM traces"),
            ["Delivery|900|1"]
        );
        assert_eq!(office.query_lines("SELECT on_device FROM waypoints"), ["0"]);
        Layer::ALL.map(|layer| office.contents(layer))
    };
    let layers = merged(&[&old, &new]);
    // The number of rows in each of `Layer::ALL`.
    assert_eq!(layers.each_ref().map(Vec::len), [900, 1, 1, 1, 0, 0, 1, 900, 1, 0, 1, 1]);
    assert_eq!(merged(&[&new, &old, &new, &old]), layers);
}
