//! What is done with a file afterwards: reports, exports, merges and pruning.

use serde_json::json;

use crate::receiver::log;
use crate::sandbox::{Sandbox, assert_has};

/// An hour from 23:30 in Rome: three trips of 6 km, the first before midnight there.
fn with_an_hour() -> Sandbox {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.run_with_input("import - --vehicle =van", log(0..3601)).code, 0);
    sandbox
}

#[test]
fn reports_follow_the_chosen_zone_and_period() {
    let sandbox = with_an_hour();
    let days = sandbox.json("report days --tz Europe/Rome --format json");
    let summary = |day: &serde_json::Value| {
        json!([
            day["date"],
            day["trips"],
            day["distance_m"].as_f64().unwrap().round(),
            day["stopped_s"]
        ])
    };
    assert_eq!(
        [&days[0], &days[1]].map(summary),
        [json!(["2025-06-10", 1, 6000.0, 1200]), json!(["2025-06-11", 2, 12000.0, 600])]
    );
    assert_eq!(sandbox.json("report days --format json").as_array().unwrap().len(), 1);

    let table = sandbox.ok("report trips --tz europe/rome --from 2025-06-11T00:15");
    assert_has(&table, "=van     2025-06-11 00:20:00  2025-06-11 00:30:00   0:10:00  6.00");
    assert_eq!(table.lines().count(), 3);
    assert_has(
        &sandbox.ok("report stops --format csv --to 2025-06-10"),
        "\n'=van,2025-06-10T21:30:00.000Z,2025-06-10T21:40:00.000Z,600,",
    );
    assert_has(&sandbox.fails(2, "report trips --vehicle van"), "the file has: =van");
    sandbox.fails(2, "report trips --from today --to 2025-06-10");
}

#[test]
fn reports_give_the_mileage_and_how_much_of_it_was_bridged() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.run_with_input("import -", log(0..801) + &log(1000..1700)).code, 0);
    for (subject, old_columns) in [
        ("trips", "distance_m,gap_m,max_speed_mps,mean_speed_mps,ongoing"),
        ("days", "gap_m,driving_s,stopped_s,max_speed_mps,first_departure,last_arrival"),
    ] {
        let row = &sandbox.json(&format!("report {subject} --format json"))[0];
        let metres = ["distance_m", "gap_m", "mileage_m"].map(|name| row[name].as_f64());
        assert_eq!(metres.map(|metres| metres.unwrap().round()), [4000.0, 2000.0, 6000.0]);
        let csv = sandbox.ok(&format!("report {subject} --format csv"));
        assert_has(&csv, &format!("{old_columns},mileage_m,"));
        let table = sandbox.ok(&format!("report {subject}"));
        assert_has(&table, "    km  bridged km  ");
        assert_has(&table, "  6.00        2.00  ");
    }
}

#[test]
fn an_imported_zone_gives_events_for_the_history_and_a_new_version_replaces_it() {
    let sandbox = with_an_hour();
    for (limit, kinds) in [
        (30, &["zone_entry", "speeding", "speeding", "zone_exit"][..]),
        (50, &["zone_entry", "zone_exit"]),
    ] {
        let ring = [[6.9, 45.04], [7.1, 45.04], [7.1, 45.07], [6.9, 45.07], [6.9, 45.04]];
        let geometry = json!({ "type": "Polygon", "coordinates": [ring] });
        let properties = json!({ "name": "Town", "speed_limit_kmh": limit });
        let zone = json!({ "type": "Feature", "properties": properties, "geometry": geometry });
        sandbox.write("zones.geojson", zone.to_string());
        sandbox.ok("import zones.geojson");
        assert_eq!(
            sandbox.ask("SELECT kind FROM events WHERE zone = 'Town' ORDER BY time, kind DESC"),
            kinds
        );
        assert_eq!(sandbox.ask("SELECT zone FROM stops ORDER BY start_time"), ["", "Town", ""]);
    }
}

#[test]
fn an_export_that_cannot_be_made_leaves_the_old_file() {
    let sandbox = with_an_hour();
    sandbox.ok("export fixes --bbox -10,45.05,10,45.06 --to 2025-06-10T21:50 -o out.geojson");
    let before = sandbox.read("out.geojson");
    assert_eq!(before.matches("\"Feature\"").count(), 45);
    assert_has(
        &sandbox.fails(1, "export fixes -o out.geojson --db typo.sqlite"),
        "cannot open typo.sqlite",
    );
    assert_has(&sandbox.fails(2, "export fixes -o out.shp"), "names no format");
    assert_eq!(
        (sandbox.read("out.geojson"), sandbox.path("typo.sqlite").exists()),
        (before, false)
    );
}

#[test]
fn a_reader_that_has_had_enough_is_no_error() {
    let sandbox = with_an_hour();
    let mut export =
        sandbox.command("export fixes").stdout(std::process::Stdio::piped()).spawn().unwrap();
    drop(export.stdout.take());
    assert!(export.wait().unwrap().success());
}

#[test]
fn two_boxes_named_default_get_a_warning_and_a_way_out() {
    let sandbox = Sandbox::new();
    sandbox.run_with_input("import - --db a.sqlite", log(0..900));
    sandbox.run_with_input("import - --db b.sqlite", log(900..1600));
    let before = std::fs::read(sandbox.path("b.sqlite")).unwrap();
    assert_has(
        &sandbox.run("merge a.sqlite b.sqlite --db mixed.sqlite").log,
        "--rename default=NAME",
    );
    assert_eq!(sandbox.json("report trips --format json --db mixed.sqlite")[0]["duration_s"], 600);

    sandbox.ok("merge a.sqlite");
    sandbox.ok("merge b.sqlite --rename default=van-2");
    let again = sandbox.run("merge a.sqlite");
    assert_eq!((again.log.as_str(), again.out.contains("0 new, 900 duplicate")), ("", true));
    assert_eq!(
        sandbox.ask("SELECT vehicle, count(*) FROM fixes GROUP BY 1"),
        ["default|900", "van-2|700"]
    );
    assert!(std::fs::read(sandbox.path("b.sqlite")).unwrap() == before);
    assert_has(&sandbox.fails(1, "merge trackbox.sqlite"), "into itself");
}

#[test]
fn pruning_keeps_what_a_configured_server_has_yet_to_get() {
    let sandbox = with_an_hour();
    sandbox.write("sync.toml", "[sync]\nurl = 'postgres://box:hunter2@localhost:1/fleet'");
    assert_has(
        &sandbox.ok("db prune --before 2025-06-10T22:00 --config sync.toml"),
        "which is unsent",
    );
    assert_eq!(sandbox.count("fixes"), 3601);
    assert!(sandbox.status()["sync"][0]["backlog"].as_u64() > Some(3601));

    sandbox.ok("sync --forget localhost:1/fleet");
    assert_has(&sandbox.ok("db prune --before 2025-06-10T22:00"), "fixes: 1800");
    assert_eq!((sandbox.count("fixes"), sandbox.count("trips")), (1801, 2));
    sandbox.ok("db check");
}
