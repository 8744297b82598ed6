//! Erasing, renaming and removing, as seen from the layers, the exports and the bytes on disk.

use std::io::Read;

use crate::receiver::{log, sentence, zone};
use crate::sandbox::{Sandbox, assert_has, wait_until};

/// From the middle of the first trip until the second is under way.
const ERASE: &str = "erase --vehicle a --from 2025-06-10T21:45 --to 2025-06-10T22:04:59";
const ERASED: [&str; 4] = ["10T21:45", "10T21:5", "10T22:00", "10T22:04"];
const TRIPS: &str =
    "SELECT vehicle, time(start_time), time(end_time), ongoing FROM trips ORDER BY 1, 2";

fn shows_erased(sandbox: &Sandbox, name: &str) -> bool {
    let mut bytes = std::fs::read(sandbox.path(name)).unwrap_or_default();
    if name.ends_with(".gz") {
        let packed = std::mem::take(&mut bytes);
        flate2::read::GzDecoder::new(&packed[..]).read_to_end(&mut bytes).unwrap();
    }
    ERASED.iter().any(|start| String::from_utf8_lossy(&bytes).contains(start))
}

fn van() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a.nmea", log(0..3601));
    sandbox.ok("import a.nmea --vehicle a");
    sandbox
}

/// The fixes as another program's track. Our own export would come back as fixes.
fn write_track(sandbox: &Sandbox) {
    let ours = sandbox.ok("export fixes --format gpx");
    sandbox.write("a.gpx", ours.replace("creator=\"trackbox\"", "creator=\"logger\""));
}

fn jobs(paths: &[(&str, &str)]) -> String {
    let job = |(what, path): &(&str, &str)| {
        format!("[[export]]\n{what}\nevery = '1h'\npath = 'out/{path}'\n")
    };
    paths.iter().map(job).collect()
}

#[test]
fn erasing_shows_what_will_go_and_needs_a_yes() {
    let sandbox = van();
    assert_has(&sandbox.ok(&format!("{ERASE} --dry-run")), "fixes: 1200");
    assert_has(&sandbox.fails(1, ERASE), "nothing was erased");
    assert_has(&sandbox.fails(2, "erase --vehicle A --from 2025-06-10"), "the file has: a");
    assert_eq!(sandbox.count("fixes"), 3601);
    assert_eq!(sandbox.run_with_input(ERASE, "y\n").code, 0);
    assert_eq!(sandbox.count("fixes"), 2401);
}

#[test]
fn an_erased_period_leaves_no_bytes_is_not_bridged_and_does_not_come_back() {
    let sandbox = van();
    write_track(&sandbox);
    sandbox.write(
        "mark.gpx",
        "<gpx><wpt lat='45' lon='7'><time>2025-06-10T21:45:00Z</time></wpt></gpx>",
    );
    sandbox.ok("import a.gpx mark.gpx --vehicle a");
    sandbox.ok("db backup early.sqlite");
    sandbox.ok("db backup weekly.sqlite");
    sandbox.write("trackbox.toml", jobs(&[("layer = 'trips'", "trips.csv")]));
    let (collector, _feed) = sandbox.logging("");

    sandbox.ok(&format!("{ERASE} --yes"));
    let trips = ["a|21:40:00|21:44:59|0", "a|22:05:00|22:10:00|0", "a|22:20:00|22:30:00|1"];
    assert_eq!(sandbox.ask(TRIPS), trips);
    assert_eq!(sandbox.ask("SELECT sum(gap_m), (SELECT count(*) FROM events) FROM trips"), ["0|0"]);
    assert_has(&sandbox.ok("import a.nmea a.gpx mark.gpx --vehicle a"), "left out 1200 fixes");
    sandbox.ok("merge early.sqlite");
    sandbox.ok("db rebuild");
    assert_eq!(sandbox.ask(TRIPS), trips);
    assert_eq!(sandbox.ask("SELECT point_count, distance_m FROM traces"), ["2401|"]);
    assert_has(&sandbox.ok("db backup weekly.sqlite"), "to weekly.sqlite");
    // The line of the trace keeps to one side.
    let traces = sandbox.json("export traces");
    assert_eq!(traces["features"][0]["geometry"]["coordinates"].as_array().unwrap().len(), 1501);
    assert_eq!(sandbox.ok("export traces --format gpx").matches("<trkseg>").count(), 2);
    for file in ["trackbox.sqlite", "trackbox.sqlite-wal", "weekly.sqlite"] {
        assert!(!shows_erased(&sandbox, file), "{file}");
    }
    collector.stop();
    sandbox.ok("db check");

    sandbox.ok("merge trackbox.sqlite --db office.sqlite");
    assert_has(&sandbox.ok("merge early.sqlite --db office.sqlite"), "left out 1200 fixes");
}

#[test]
fn erasing_reaches_the_jobs_files_even_those_whose_rows_are_pruned() {
    for is_pruned in [false, true] {
        let sandbox = van();
        write_track(&sandbox);
        sandbox.ok("import a.gpx --vehicle a");
        sandbox.run_with_input("import - --vehicle b", log(0..3601));
        let mut paths = vec![];
        for ending in ["geojson", "geojsonl.gz", "csv", "gpx", "kml"] {
            for layer in ["fixes", "trips", "traces"] {
                paths.push((format!("layer = '{layer}'"), format!("{layer}-{{date}}.{ending}")));
                paths.push((
                    format!("layer = '{layer}'\nvehicle = 'b'"),
                    format!("b/{layer}-{{date}}.{ending}"),
                ));
            }
        }
        paths.push(("report = 'trips'\nvehicle = 'a'".into(), "log.csv".into()));
        sandbox.write(
            "trackbox.toml",
            jobs(&Vec::from_iter(paths.iter().map(|(a, b)| (&a[..], &b[..])))),
        );
        let (collector, _feed) = sandbox.logging("");
        wait_until("the exports", || sandbox.list("out").len() == 17);
        let others = sandbox.read("out/b/fixes-2025-06-10.csv");
        let running = if is_pruned {
            collector.stop();
            sandbox.ok("db prune --before 2025-06-10T22:20");
            None
        } else {
            Some(collector)
        };

        sandbox.ok(&format!("{ERASE} --yes"));
        wait_until("the report", || !shows_erased(&sandbox, "out/log.csv"));
        running.map(|collector| collector.stop());
        assert!(sandbox.read("out/b/fixes-2025-06-10.csv") == others);
        // A trip that is worked out anew goes beside a file with pruned ones.
        assert_eq!(sandbox.list("out").len(), if is_pruned { 22 } else { 17 });
        for ending in ["geojson", "geojsonl.gz", "csv", "gpx", "kml"] {
            assert!(shows_erased(&sandbox, &format!("out/b/fixes-2025-06-10.{ending}")));
            assert!(
                !shows_erased(&sandbox, &format!("out/traces-2025-06-10.{ending}")),
                "{ending}"
            );
        }
        let count =
            |file: &str, text: &str| sandbox.read(&format!("out/{file}")).matches(text).count();
        let collection: serde_json::Value =
            serde_json::from_str(&sandbox.read("out/fixes-2025-06-10.geojson")).unwrap();
        assert_eq!(collection["features"].as_array().unwrap().len(), 2401 + 3601);
        assert_eq!(count("fixes-2025-06-10.csv", ",a,"), 2401);
        assert_eq!(count("fixes-2025-06-10.kml", "<Placemark>"), 2401 + 3601);
        assert_eq!(
            ["<trkpt", "<trkseg>", "</trk>"].map(|tag| count("fixes-2025-06-10.gpx", tag)),
            [2401 + 3601, 3, 2]
        );
        let trips = if is_pruned { 4 } else { 6 };
        let in_both =
            |tag| count("trips-2025-06-10.gpx", tag) + count("trips-2025-06-10-late.gpx", tag);
        assert_eq!(["<trk>", "</trk>"].map(in_both), [trips; 2]);
    }
}

#[test]
fn a_misspelt_vehicle_is_noticed_and_joins_the_right_one_while_a_collector_runs() {
    let (sandbox, clean) = (Sandbox::new(), Sandbox::new());
    clean.run_with_input("import - --vehicle van-1", log(0..3601));
    sandbox.run_with_input("import - --vehicle van-1", log(0..2000));
    let slip = sandbox.run_with_input("import - --vehicle Van_1", log(1500..3601));
    assert_has(&slip.log, r#"trackbox vehicle rename "Van_1" "van-1""#);
    assert_eq!(sandbox.json("vehicle list --format json")[0]["fixes"], 2101);
    sandbox.ok("db backup weekly.sqlite");
    let paths = [("layer = 'fixes'", "{vehicle}-{date}.csv"), ("report = 'days'", "{vehicle}.csv")];
    sandbox.write("trackbox.toml", jobs(&paths));
    let (collector, _feed) = sandbox.logging("");
    wait_until("the exports", || sandbox.list("out").len() == 4);

    let renamed = sandbox.run("vehicle rename Van_1 van-1");
    assert_has(&renamed.out, "1601 new, 500 duplicate");
    assert!(!renamed.log.contains("warning"), "{}", renamed.log);
    wait_until("the old name to go", || {
        sandbox.list("out") == ["van-1-2025-06-10.csv", "van-1.csv"]
    });
    collector.stop();
    assert_eq!(sandbox.read("out/van-1-2025-06-10.csv").lines().count(), 3602);
    for question in ["vehicle list", "report trips", "report stops", "report vehicles"] {
        assert_eq!(sandbox.ok(question), clean.ok(question));
    }
    sandbox.ok("db check");
    assert_has(&sandbox.ok("db backup weekly.sqlite"), "to weekly.sqlite");
    assert_has(&sandbox.fails(2, "vehicle rename Van_1 van-1"), "the file has: van-1");
}

#[test]
fn a_new_name_keeps_what_was_erased_and_the_trip_that_pruning_cut() {
    let sandbox = van();
    sandbox.ok("erase --vehicle a --from 2025-06-10T22:18 --to 2025-06-10T22:19:59 --yes");
    sandbox.ok("db prune --before 2025-06-10T22:05");
    let before = sandbox.ask(TRIPS).join(" ");
    sandbox.ok("vehicle rename a b");
    assert_eq!(sandbox.ask(TRIPS).join(" "), before.replace('a', "b"));
    assert_has(&sandbox.ok("import a.nmea --vehicle b"), "left out 120 fixes");
}

#[test]
fn undoing_a_wrong_file_gives_its_place_to_the_fixes_that_lost_to_it() {
    let (sandbox, clean) = (Sandbox::new(), Sandbox::new());
    // The same times, a degree further east.
    let elsewhere = log(0..3601)
        .lines()
        .map(|line| line[1..line.len() - 3].replace("00700.", "00800."))
        .map(|body| sentence(&body))
        .collect::<String>();
    sandbox.write("wrong.nmea", elsewhere);
    for each in [&sandbox, &clean] {
        each.run_with_input("import - --vehicle a", log(0..1000));
    }
    sandbox.ok("import wrong.nmea --vehicle a");
    for each in [&sandbox, &clean] {
        each.run_with_input("import - --vehicle a", log(1000..3000));
    }
    sandbox.write("trackbox.toml", jobs(&[("layer = 'fixes'", "{date}.csv")]));
    let (collector, _feed) = sandbox.logging("");
    wait_until("the export", || sandbox.read("out/2025-06-10.csv").contains("POINT(8 "));

    assert_has(&sandbox.ok("import wrong.nmea --vehicle b --undo"), "nothing to take back");
    let said = sandbox.ok("import wrong.nmea --vehicle a --undo");
    assert_has(&said, "conflicts: 1000 removed\n  fixes: 2601 removed\n");
    assert_has(&said, "conflicts or trace points that took their place: 2000\n");
    wait_until("the mended export", || sandbox.read("out/2025-06-10.csv").lines().count() == 3001);
    collector.stop();
    for question in ["vehicle list", "report trips", "report stops", "report events"] {
        assert_eq!(sandbox.ok(question), clean.ok(question));
    }
    sandbox.ok("db check");
}

#[test]
fn undoing_leaves_what_was_there_before_the_file() {
    let sandbox = Sandbox::new();
    sandbox.run_with_input("import - --db other.sqlite", log(0..2000));
    sandbox.ok("export fixes --db other.sqlite --to 2025-06-10T21:39:59 -o start.gpx");
    sandbox.ok("export fixes --db other.sqlite -o all.gpx");
    sandbox.write("all.nmea", log(0..2500));
    sandbox.write("zone.json", zone("Depot", 44.99, 45.01));
    sandbox
        .write("mark.gpx", "<gpx><wpt lat='45' lon='7'/><rte><rtept lat='1' lon='2'/></rte></gpx>");
    let state = || {
        (
            sandbox.ok("vehicle list"),
            sandbox.ask("SELECT point_count FROM traces"),
            sandbox.count("zones"),
        )
    };
    sandbox.ok("import start.gpx");
    let before = state();
    for files in ["all.gpx", "all.nmea all.nmea", "zone.json mark.gpx"] {
        sandbox.ok(&format!("import {files}"));
        assert_ne!(state(), before);
        sandbox.ok(&format!("import {files} --undo"));
        assert_eq!(state(), before, "{files}");
    }
    sandbox.ok("import start.gpx --undo");
    assert_eq!(sandbox.ok("vehicle list --format json").trim(), "[]");
    sandbox.ok("db check");
}

#[test]
fn undoing_an_export_that_was_never_imported_leaves_the_live_fixes() {
    let sandbox = Sandbox::new();
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..101));
    sandbox.wait_for_count("fixes", 100);
    collector.stop();
    let count = sandbox.count("fixes");
    sandbox.ok("export fixes -o own.csv");
    for flags in ["--undo", "--vehicle other", "--vehicle other --undo"] {
        sandbox.ok(&format!("import own.csv {flags}"));
    }
    assert_eq!(sandbox.count("fixes"), count);
}

#[test]
fn a_removed_zone_leaves_the_list_the_stops_and_the_events() {
    let sandbox = van();
    for (name, south, north) in [("Depot", 44.99, 45.01), ("Town", 45.04, 45.07)] {
        sandbox.run_with_input("import -", zone(name, south, north));
    }
    assert_has(&sandbox.fails(2, "zone remove Town Dept"), "no zone \"Dept\"");
    assert_eq!(sandbox.json("zone list --format json")[1]["zone"], "Town");
    assert_has(&sandbox.ok("zone remove Town"), "removed the zone \"Town\"");
    let named = "SELECT name FROM zones UNION SELECT zone FROM events UNION SELECT zone FROM stops";
    assert_eq!(sandbox.ask(named), ["", "Depot"]);
    sandbox.ok("db check");
}
