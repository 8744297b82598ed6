//! Exports that come back, archives, and what earlier versions imported.

use std::io::Write;

use serde_json::json;

use crate::receiver::{log, sentence};
use crate::sandbox::{Sandbox, assert_has};

const YARD: &str = r#"{"type": "Feature",
    "properties": {"name": "=Yard & \"Co\"", "speed_limit_kmh": 12.5},
    "geometry": {"type": "MultiPolygon", "coordinates": [
        [[[7, 45], [7, 46], [8, 46], [7, 45]],
         [[7.1, 45.5], [7.2, 45.9], [7.1, 45.9], [7.1, 45.5]]],
        [[[9, 45], [9.5, 45], [9, 46], [9, 45]]]]}}"#;

fn zip(members: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in members {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn what_is_exported_comes_back_as_the_same_rows() {
    let sandbox = Sandbox::new();
    let gga = sentence("GPGGA,213000,4500.000,N,00700.000,E,2,08,1.1,-3.5,M,,M,,");
    sandbox.write("a.log", gga + &log(0..4));
    sandbox.write(
        "b.gpx",
        "<gpx><wpt lat='-1.5' lon='2'><ele>0</ele><time>2025-06-10T08:00:00.25Z</time>
           <name>-北 &lt;1&gt;</name><desc>=a, \"b\"\nc</desc><sym>7</sym></wpt>
         <wpt lat='3' lon='4'/>
         <trk><trkseg>
           <trkpt lat='5' lon='6'><time>2025-06-11T08:00:00Z</time></trkpt>
         </trkseg></trk></gpx>",
    );
    sandbox.write("c.json", YARD);
    sandbox.ok("import a.log b.gpx --vehicle @van");
    sandbox.ok("import a.log c.json --vehicle 007");
    // Without the ids, which count in the order of arrival.
    let rows = |layer, database: &str| {
        let features = sandbox.json(&format!("export {layer} --db {database}"))["features"].take();
        let all = features.as_array().unwrap().iter();
        Vec::from_iter(all.map(|feature| json!([feature["geometry"], feature["properties"]])))
    };
    for (layer, count) in [("fixes", 9), ("waypoints", 2), ("zones", 1)] {
        let expected = rows(layer, "trackbox.sqlite");
        assert_eq!(expected.len(), count);
        for format in ["geojson", "geojsonl", "gpx", "kml", "csv", "gpkg", "gpkg.gz"] {
            if (layer, format) == ("zones", "gpx") {
                continue;
            }
            let file = format!("{layer}.{format}");
            sandbox.ok(&format!("export {layer} -o {file}"));
            sandbox.ok(&format!("import {file} --db {file}.sqlite"));
            assert_eq!(rows(layer, &format!("{file}.sqlite")), expected, "{file}");
            let again = sandbox.json(&format!("import {file} --json"));
            assert_eq!(
                (&again[layer]["new"], &again["zones"]["changed"]),
                (&json!(0), &json!(0)),
                "{file}"
            );
        }
    }
}

#[test]
fn a_geopackage_of_the_same_rows_has_the_same_bytes() {
    let sandbox = Sandbox::new();
    sandbox.write("a.log", log(0..50));
    sandbox.ok("import a.log");
    let [first, second] = ["a.gpkg", "b.gpkg"].map(|name| {
        sandbox.ok(&format!("export fixes -o {name}"));
        std::fs::read(sandbox.path(name)).unwrap()
    });
    assert!(first == second && first.starts_with(b"SQLite"));
}

#[test]
fn an_archive_fails_for_a_broken_member_but_not_for_a_foreign_one() {
    let sandbox = Sandbox::new();
    sandbox.write("good.zip", zip(&[("read me.txt", "Hello"), ("day/a.log", &log(0..3))]));
    sandbox.write("bad.zip", zip(&[("b.gpx", "<gpx><trk>"), ("c.log", &log(3..5))]));
    sandbox.write("none.zip", zip(&[("read me.txt", "Hello")]));
    let out = sandbox.ok("import good.zip");
    assert_has(&out, "good.zip/read me.txt: skipped: it looks like plain text");
    assert_has(&out, "good.zip/day/a.log:\n  fixes: 3 new");
    assert_has(&sandbox.fails(1, "import bad.zip"), "cannot import bad.zip/b.gpx: line 1");
    assert_has(&sandbox.fails(1, "import none.zip"), "no file that can be imported");
    assert_eq!(sandbox.count("fixes"), 5);
}

#[test]
fn a_log_whose_every_position_is_rejected_fails_with_the_reason() {
    let sandbox = Sandbox::new();
    let damaged = "$GPRMC,213000,A,4500.000,N,00700.000,E,0.0,0.0,100625,,*00\n";
    sandbox.write("a.log", sentence("GPVTG,1,T,,M,2,N,3,K") + damaged);
    assert_has(
        &sandbox.fails(1, "import a.log"),
        "every position in it was rejected (line 2: wrong checksum)",
    );
    sandbox.write("indoors.log", sentence("GPRMC,213005,V,,,,,,,100625,,").repeat(20) + damaged);
    sandbox.ok("import indoors.log");
}

/// The released version joined all of a track's segments, and kept its points at 0,0.
#[test]
fn tracks_that_the_released_version_stored_whole_are_not_stored_again() {
    let sandbox = Sandbox::new();
    sandbox.unpack_released("joined-tracks.db", "trackbox.sqlite");
    let file = String::from_utf8(sandbox.unpack_released("joined-tracks.gpx", "a.gpx")).unwrap();
    let counts = || ["traces", "trace_points"].map(|layer| sandbox.count(layer));
    assert_eq!(counts(), [2, 12]);
    assert_eq!(
        sandbox.json("import a.gpx --json")["traces"],
        json!({ "new": 0, "known": 4, "changed": 0 })
    );
    assert_eq!(counts(), [2, 12]);
    sandbox.write(
        "grown.gpx",
        file.replace("</trkseg></trk></gpx>", "<trkpt lat='47.002' lon='9'/></trkseg></trk></gpx>"),
    );
    sandbox.ok("import grown.gpx");
    assert_eq!(counts(), [2, 13]);
    for _ in 0..2 {
        sandbox.ok("import a.gpx --vehicle other");
        assert_eq!(counts(), [6, 22]);
    }
}

#[test]
fn a_description_survives_merging_and_salvage() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "name,lat,lon,description\nGate,45,7,Hoot twice\n");
    sandbox.ok("import a.csv --db a.sqlite");
    for command in ["merge a.sqlite --db b.sqlite", "merge --salvage a.sqlite --db c.sqlite"] {
        sandbox.ok(command);
        let database = command.rsplit(' ').next().unwrap();
        assert_has(&sandbox.ok(&format!("export waypoints --db {database}")), "Hoot twice");
    }
}
