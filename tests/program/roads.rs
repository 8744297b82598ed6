//! `trackbox roads`, and what roads do to reports, the collector and other copies.

#[allow(dead_code)] // The unit tests use more of it.
#[path = "../../src/roads/tests/extract.rs"]
mod extract;

use std::fs;

use self::extract::{Extract, degrees};
use crate::receiver::sentence;
use crate::sandbox::{Sandbox, assert_has, wait_until};

const ROADS: &str = "trackbox.sqlite.roads";
const MILEAGE: &str = "SELECT round((distance_m + gap_m) / 100) FROM trips ORDER BY start_time";

/// A street of 2.4 km east and 2.4 km north, with a house at each end.
fn town() -> Vec<u8> {
    let mut extract = Extract::default();
    extract.way(&[(0, 0), (2400, 0), (2400, 2400)], "highway=secondary;name=High Street");
    extract.node((0, 20), "addr:housenumber=1;addr:street=High Street");
    extract.node((2420, 2400), "addr:housenumber==1+1;addr:street=<b>'Top' Lane");
    extract.node((1000, 1000), "place=town;name=Springfield");
    extract.bytes()
}

/// A fix every 160 s in this `hour`: the van stands, drives the street at 10 m/s, and stands again.
fn drive(hour: i32) -> String {
    let fix = |seconds: i32| {
        let metres = (10 * (seconds - 640)).clamp(0, 4800);
        let metres = if hour % 2 == 0 { metres } else { 4800 - metres };
        let (lat, lon) = degrees((metres.min(2400), (metres - 2400).max(0)));
        let time = format!("{hour:02}{:02}{:02}", seconds / 60, seconds % 60);
        let (north, east) = ((lat - 45.0) * 60.0, (lon - 7.0) * 60.0);
        sentence(&format!("GPRMC,{time},A,45{north:08.5},N,007{east:08.5},E,,,100625,,"))
    };
    (0..3600).step_by(160).map(fix).collect()
}

fn with_a_drive_and_roads() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("town.osm.pbf", town());
    sandbox.import("trackbox.sqlite", drive(8));
    assert_eq!(sandbox.ask(MILEAGE), ["43"]);
    let said = sandbox.ok("roads import town.osm.pbf");
    assert_has(&said, "addresses: 2");
    assert_has(&said, "was 4.3 km, and is now 4.8 km");
    assert_eq!(sandbox.ask(MILEAGE), ["48"]);
    sandbox
}

#[test]
fn roads_give_mileage_and_addresses_until_they_are_removed() {
    let sandbox = with_a_drive_and_roads();
    let trip = &sandbox.json("report trips --format json")[0];
    assert_eq!(trip["routed_m"], trip["mileage_m"]);
    assert_eq!(trip["from_address"], "1 High Street, Springfield");
    assert_eq!(trip["to_place"], "=1+1 <b>'Top' Lane, Springfield");
    assert_has(&sandbox.ok("report stops --format csv"), "\"'=1+1 <b>'Top' Lane, Springfield\"");
    assert_eq!(sandbox.json("roads info --json")["roads"], 1);

    sandbox.ok("zone add Depot --at 45,7");
    let table = sandbox.ok("report trips");
    assert!(table.contains("Depot") && !table.contains("High Street"), "{table}");
    assert_has(&table, "addresses © OpenStreetMap contributors");
    assert_has(&sandbox.ok("export trips"), r#""from_address":"1 High Street, Springfield""#);

    sandbox.ok("roads remove");
    assert_eq!(sandbox.ask(MILEAGE), ["43"]);
    assert_eq!(sandbox.count("trips WHERE coalesce(routed_m, to_address) IS NULL"), 1);
    let table = sandbox.ok("report trips") + &sandbox.ok("report stops");
    assert!(!table.contains("routed") && !table.contains("address"), "{table}");
    assert_has(&sandbox.ok("roads info"), "there are no roads");
}

#[test]
fn a_bad_extract_is_refused_and_the_old_roads_stay() {
    let sandbox = with_a_drive_and_roads();
    let before = (fs::read(sandbox.path(ROADS)).unwrap(), sandbox.list("."));
    for (content, complaint) in [
        (&town()[..town().len() - 9], "is cut short or damaged"),
        (b"<?xml version='1.0'?><osm/>", "is not an OpenStreetMap extract in PBF"),
        (b"", "is not an OpenStreetMap extract in PBF"),
        (&Extract::default().bytes(), "has no roads"),
    ] {
        sandbox.write("town.osm.pbf", content);
        let said = sandbox.fails(1, "roads import town.osm.pbf");
        assert_has(&said, &format!("town.osm.pbf {complaint}"));
        assert!((fs::read(sandbox.path(ROADS)).unwrap(), sandbox.list(".")) == before);
    }
    sandbox.fails(1, "roads import town.osm.pbf --db new.sqlite");
    assert!(!sandbox.path("new.sqlite").exists());
}

#[test]
fn a_lost_roads_file_is_reported_and_shrinks_no_finished_trip() {
    let spoilers: [fn(&mut Vec<u8>); 3] =
        [Vec::clear, |file| file.truncate(99), |file| file[9] ^= 1];
    for (number, spoil) in spoilers.into_iter().enumerate() {
        let sandbox = with_a_drive_and_roads();
        let whole = fs::read(sandbox.path(ROADS)).unwrap();
        let mut spoilt = whole.clone();
        spoil(&mut spoilt);
        sandbox.write(ROADS, spoilt);
        match number {
            0 => fs::remove_file(sandbox.path(ROADS)).unwrap(),
            // Damage inside the file shows only when that part is read.
            2 => assert_has(&sandbox.run("zone add Yard --at 46,7").log, "cannot read"),
            _ => {}
        }
        assert_has(&sandbox.run("status").out, "the roads file");
        sandbox.write("later.nmea", drive(9));
        assert_has(&sandbox.run("import later.nmea").log, "have straight lines");
        for command in ["zone add Depot --at 45,7", "db rebuild"] {
            sandbox.ok(command);
            assert_eq!(sandbox.ask(MILEAGE), ["48", "43"], "{command}");
        }
        assert_eq!(sandbox.count("stops WHERE address IS NOT NULL"), 2);

        sandbox.write(ROADS, whole);
        sandbox.ok("report days");
        assert_eq!(sandbox.ask(MILEAGE), ["48", "48"]);
        assert!(!sandbox.run("status").out.contains("roads"));
    }
}

#[test]
fn the_roads_of_another_region_are_warned_of() {
    let sandbox = with_a_drive_and_roads();
    let mut far = Extract::default();
    far.way(&[(90_000, 0), (91_000, 0)], "highway=primary");
    sandbox.write("far.osm.pbf", far.bytes());
    let whole = fs::read(sandbox.path(ROADS)).unwrap();
    assert_has(&sandbox.run("roads import far.osm.pbf").log, "no trip lies on this map");
    sandbox.write(ROADS, whole);
    assert_has(&sandbox.run("report days").log, "the roads file has changed");
}

#[test]
fn a_running_collector_takes_up_new_roads_for_the_past_and_for_what_comes() {
    let sandbox = Sandbox::new();
    sandbox.write("town.osm.pbf", town());
    sandbox.import("trackbox.sqlite", drive(8));
    let (collector, mut feed) = sandbox.logging("");
    sandbox.ok("roads import town.osm.pbf");
    feed.send(&drive(9));
    wait_until("both trips follow the street", || sandbox.ask(MILEAGE) == ["48", "48"]);
    collector.stop();
}

#[test]
fn a_merge_uses_the_roads_of_the_file_that_it_merges_into() {
    let sandbox = with_a_drive_and_roads();
    let merge = "merge trackbox.sqlite --db office.sqlite";
    assert_has(&sandbox.run(merge).log, "here they get straight lines");
    fs::copy(sandbox.path(ROADS), sandbox.path("office.sqlite.roads")).unwrap();
    assert!(!sandbox.run(merge).log.contains("straight lines"));
    assert_eq!(sandbox.ok("report trips --db office.sqlite"), sandbox.ok("report trips"));
}
