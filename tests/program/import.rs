//! Files, from the command line.

use serde_json::json;

use crate::receiver::{log, sentence};
use crate::sandbox::{Sandbox, assert_has};

#[test]
fn a_bad_file_is_named_for_what_it_is_and_the_others_are_imported() {
    let sandbox = Sandbox::new();
    sandbox.write("logs/a.log", log(0..5));
    sandbox.write("logs/b.log", "");
    sandbox.write("logs/c\x1B[31m.log", "%PDF-1.7");
    sandbox.write("logs/deeper/d", log(3..8));
    sandbox.write("logs/.hidden", "not looked at");
    let ended = sandbox.run("import logs missing.log");
    assert_eq!(
        (ended.code, sandbox.count("fixes"), ended.log.matches("error:").count()),
        (1, 8, 3)
    );
    assert_has(&ended.out, "all 5 files:\n  fixes: 8 new, 2 duplicate, 0 conflicting");
    assert_has(&ended.log, "logs/b.log: it looks like an empty file");
    assert_has(&ended.log, "logs/c\\u{1b}[31m.log: it looks like a PDF document");
    assert_has(&ended.log, "cannot import missing.log: No such file");
}

#[test]
fn the_summary_gives_each_reason_for_skipping_with_its_first_line() {
    let sandbox = Sandbox::new();
    let void = sentence("GPRMC,213005,V,,,,,,,100625,,");
    sandbox.write(
        "a.log",
        [log(0..1), "$GPGGA,213001*00\n".into(), void.clone(), void.clone()].concat(),
    );
    assert_has(&sandbox.ok("import a.log"), "skipped 1, first on line 3: wrong checksum");
    let summary = sandbox.json("import a.log --json");
    assert_eq!(summary["fixes"], json!({ "new": 0, "duplicate": 1, "conflicting": 0 }));
    assert_eq!(summary["files"][0]["skipped"]["no_fix"], json!({ "count": 2, "first_line": 4 }));
    for without_a_fix in [void, "!AIVDM,1,1,,A,0,0*16\r\n".into()] {
        assert_eq!(sandbox.run_with_input("import -", without_a_fix).code, 0);
    }
}

#[test]
fn another_vehicles_log_under_the_same_name_conflicts_and_the_summary_says_what_to_do() {
    let sandbox = Sandbox::new();
    sandbox.write("a.log", log(0..1));
    sandbox.write("b.log", sentence("GPRMC,213000,A,4600.000,N,00700.000,E,0.0,0.0,100625,,"));
    assert_has(&sandbox.ok("import a.log b.log b.log"), "name it with --vehicle");
    assert_eq!((sandbox.count("fixes"), sandbox.count("conflicts")), (1, 1));
}

#[test]
fn a_log_needs_a_date_and_keeps_its_own_unless_told() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "undated.log",
        sentence("GPGGA,120000,4500.000,N,00700.000,E,1,08,1.0,250.0,M,,M,,"),
    );
    sandbox.write("old.log", sentence("GPRMC,120000,A,4500.000,N,00700.000,E,0.0,0.0,251006,,"));
    assert_has(&sandbox.fails(1, "import undated.log"), "--date");
    sandbox.fails(2, "import undated.log --date 10.06.2025");
    sandbox.ok("import undated.log old.log --date 2025-06-10");
    sandbox.ok("import old.log --week-rollover 1");
    assert_eq!(
        sandbox.ask("SELECT date(time) FROM fixes ORDER BY id"),
        ["2025-06-10", "2006-10-25", "2026-06-10"]
    );
}

#[test]
fn gpx_and_wpl_go_through_the_same_deduplication_and_our_own_gpx_adds_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("a.log", log(0..2) + &sentence("GPWPL,4530.000,N,00715.000,E,Gate"));
    let point = |second| {
        format!("<trkpt lat='45' lon='7'><time>2025-06-10T21:30:0{second}Z</time></trkpt>")
    };
    let gate = "lat='45.5' lon='7.25'><name>Gate</name>";
    let track =
        format!("<trk><name>Day</name><trkseg>{}</trkseg></trk>", [1, 2, 3].map(point).concat());
    sandbox.write(
        "b.gpx",
        format!("<gpx><wpt {gate}</wpt><rte><rtept {gate}</rtept></rte>{track}</gpx>"),
    );
    sandbox.ok("import b.gpx a.log");
    assert_eq!(
        sandbox.ask("SELECT origin FROM fixes ORDER BY time"),
        ["import", "import", "trace", "trace"]
    );
    for layer in ["waypoints", "routes", "traces"] {
        sandbox.ok(&format!("export {layer} -o again.gpx.gz"));
        assert_eq!(
            sandbox.json("import again.gpx.gz --json")[layer],
            json!({ "new": 0, "known": 1, "changed": 0 })
        );
        assert_eq!(sandbox.count(layer), 1);
    }
}

#[test]
fn a_cut_track_gives_its_points_and_the_whole_one_fills_them_in() {
    let sandbox = Sandbox::new();
    let point = |second, height| {
        let details = format!("<ele>{height}</ele><time>2025-06-10T21:30:0{second}Z</time>");
        format!("<trkpt lat='45' lon='7'>{details}</trkpt>")
    };
    let start = "<gpx><trk><trkseg>";
    sandbox.write("cut.gpx", format!("{start}{}<trkp", point(1, "NaN")));
    sandbox.write(
        "whole.gpx",
        format!("{start}{}{}</trkseg></trk></gpx>", point(1, "5"), point(2, "6")),
    );
    assert_has(&sandbox.fails(1, "import cut.gpx"), "cannot import cut.gpx: line 1: broken XML");
    assert_eq!(sandbox.ask("SELECT altitude_m FROM fixes"), [""]);
    sandbox.ok("import whole.gpx");
    for layer in ["fixes", "trace_points"] {
        assert_eq!(sandbox.ask(&format!("SELECT altitude_m FROM {layer}")), ["5", "6"]);
    }
}

/// Two vans that drive north, 20 km apart, at 36 km/h. `labels` gives each row's first cell.
fn two_vans(labels: [&str; 2]) -> String {
    let mut file = "Rekisteri;Aika;Lat;Lon;Nopeus (km/h)\n".to_owned();
    for minute in 0..10 {
        for (label, lon) in labels.iter().zip(["7,000001", "7,250001"]) {
            let lat = format!("{:.6}", 45.0 + 0.0054 * f64::from(minute)).replace('.', ",");
            file += &format!("{label};23.06.2025 11:{minute:02}:00;{lat};{lon};36\n");
        }
    }
    file
}

#[test]
fn a_dry_run_shows_the_reading_and_stores_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("vans.csv", two_vans(["AB-1", "AB-2"]));
    let out = sandbox.ok("import vans.csv --dry-run --tz Europe/Rome");
    for line in [
        "has 20 fixes",
        "time=\"Aika\", lat=\"Lat\", lon=\"Lon\", vehicle=\"Rekisteri\", speed=\"Nopeus (km/h)\"",
        "read in Europe/Rome",
        "first rows: AB-1  2025-06-23 11:00:00  lat 45.000000, lon 7.000001  36.0 km/h",
        "vehicle AB-2: 2025-06-23 11:00:00 to 2025-06-23 11:09:00 (Europe/Rome), 5.4 km in 1 trip",
    ] {
        assert_has(&out, line);
    }
    assert!(!sandbox.path("trackbox.sqlite").exists());

    sandbox.write("a.log", log(0..2));
    sandbox.ok("import a.log");
    let summary = sandbox.json("import vans.csv --dry-run --json");
    assert_eq!(summary["vehicles"][1]["first_time"], "2025-06-23T11:00:00.000Z");
    assert_eq!(summary["files"][0]["first_rows"][0]["speed_mps"], 10.0);
    assert_eq!(sandbox.count("fixes"), 2);
}

#[test]
fn a_refused_import_leaves_no_database_and_a_forced_one_can_be_undone() {
    let sandbox = Sandbox::new();
    sandbox.write("vans.csv", two_vans(["", ""]));
    sandbox.write("photo.jpg", b"\xFF\xD8\xFF");
    let log = sandbox.fails(1, "import vans.csv photo.jpg missing.csv --db new/fleet.sqlite");
    assert_has(&log, "cannot import vans.csv: no vehicle could have driven this");
    assert!(!sandbox.path("new").exists());
    sandbox.ok("import vans.csv --force");
    assert_eq!((sandbox.count("fixes"), sandbox.count("conflicts")), (20, 0));
    sandbox.ok("import vans.csv --force --undo");
    assert_eq!((sandbox.count("fixes"), sandbox.count("conflicts")), (0, 0));
}
