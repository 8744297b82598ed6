//! A manager's questions.

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};

use crate::receiver::{burst, log, zone};
use crate::sandbox::{Sandbox, assert_has, wait_until};

/// Two vans from 21:30 UTC on: one makes three trips of 6 km northwards, the other one. The first
/// stop is in Depot, the second in Town, and the third beside a waypoint.
fn fleet() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run_with_input("import - --vehicle a", log(0..3601));
    sandbox.run_with_input("import - --vehicle b", log(0..1700));
    for (name, south, north) in [("Depot", 44.99, 45.01), ("Town", 45.04, 45.07)] {
        sandbox.run_with_input("import -", zone(name, south, north));
    }
    let waypoints = "<gpx><wpt lat='45.1084' lon='7'><name>Mill</name></wpt>
                     <wpt lat='45.1632' lon='7'><name>Too far</name></wpt></gpx>";
    sandbox.run_with_input("import - --vehicle b", waypoints);
    sandbox
}

/// Some columns of a report, with metres as whole km.
fn columns(sandbox: &Sandbox, report: &str, keys: &str) -> Value {
    let cell = |row: &Value, key: &str| match row[key].as_f64() {
        Some(metres) if key.ends_with("_m") => json!((metres / 1000.0).round() as i64),
        _ => row[key].clone(),
    };
    let rows = sandbox.json(&format!("report {report} --format json"));
    rows.as_array()
        .unwrap()
        .iter()
        .map(|row| Value::from_iter(keys.split(' ').map(|key| cell(row, key))))
        .collect()
}

#[test]
fn the_mileage_log_names_zones_then_waypoints_then_coordinates() {
    let sandbox = fleet();
    assert_eq!(
        columns(&sandbox, "trips", "vehicle from_place to_place running_total_m"),
        json!([
            ["a", "Depot", "Town", 6],
            ["a", "Town", "Mill", 12],
            ["a", "Mill", "45.16197N 7.00000E", 18],
            ["b", "Depot", "Town", 6]
        ])
    );
    assert_eq!(sandbox.count("trips WHERE to_place IS NULL"), 1);
    assert_eq!(
        columns(&sandbox, "trips --zone town --vehicle a", "to_place"),
        json!([["Town"], ["Mill"]])
    );
    assert_has(
        sandbox.ok("export trips --format csv").lines().next().unwrap(),
        "ongoing,WKT,from_place,to_place",
    );
}

#[test]
fn months_have_totals_and_what_the_period_cuts_is_marked() {
    let sandbox = fleet();
    let summary = |flags: &str| {
        columns(&sandbox, &format!("months {flags}"), "vehicle month trips mileage_m partial")
    };
    assert_eq!(
        summary("--from 2025-06 --to 2025-06"),
        json!([["a", "2025-06", 3, 18, 0], ["b", "2025-06", 1, 6, 0]])
    );
    assert_eq!(summary("--from 2025-06-10T21:55 --vehicle a"), json!([["a", "2025-06", 2, 12, 1]]));
    assert_eq!(summary("--to 2025-05"), json!([]));
    let days = columns(
        &sandbox,
        "days --tz Europe/Rome --from 2025-06-10T23:35 --vehicle a",
        "date partial",
    );
    assert_eq!(days, json!([["2025-06-10", 1], ["2025-06-11", 0]]));

    let table = sandbox.ok("report days --tz Europe/Rome");
    let totals = table.lines().filter(|line| line.starts_with("total"));
    let totals = totals.map(|line| {
        Vec::from_iter(line.split("  ").filter(|cell| !cell.is_empty()).map(str::trim).take(3))
    });
    assert_eq!(
        Vec::from_iter(totals),
        [["total a", "3", "18.00"], ["total b", "1", "6.00"], ["total", "4", "24.00"]]
    );
}

#[test]
fn a_visit_counts_from_the_first_fix_and_until_the_last_and_is_cut_by_the_period() {
    let sandbox = fleet();
    let visits = |flags: &str| {
        columns(&sandbox, &format!("zones {flags}"), "zone vehicle visits duration_s")
    };
    assert_eq!(
        visits(""),
        json!([
            ["Depot", "a", 1, 712],
            ["Depot", "b", 1, 712],
            ["Town", "a", 1, 933],
            ["Town", "b", 1, 654]
        ])
    );
    assert_eq!(
        visits("--zone Town --from 2025-06-10T21:55 --to 2025-06-10T21:56 --vehicle a"),
        json!([["Town", "a", 1, 60]])
    );
    assert_eq!(
        columns(&sandbox, "events --kind zone_entry --zone Town", "vehicle"),
        json!([["a"], ["b"]])
    );
    assert_has(&sandbox.run("report stops --zone Twon").log, "there is no zone");
    assert_has(&sandbox.fails(2, "report months --zone Town"), "means nothing");
}

#[test]
fn vehicles_are_moving_or_parked_and_only_todays_trips_count() {
    let sandbox = fleet();
    let noon = Utc::now().date_naive().and_hms_opt(12, 0, 0).unwrap().and_utc();
    let today =
        (0..300).map(|second| burst(noon + TimeDelta::seconds(second), 10.0 * second as f64, 10.0));
    sandbox.run_with_input("import - --vehicle c", today.collect::<String>());
    assert_eq!(
        columns(&sandbox, "vehicles", "vehicle state zone today_m"),
        json!([["a", "moving", null, 0], ["b", "parked", "Town", 0], ["c", "moving", null, 3]])
    );
    assert_eq!(
        columns(&sandbox, "vehicles --zone Town", "since"),
        json!([["2025-06-10T21:50:00.000Z"]])
    );
}

#[test]
fn a_report_goes_to_a_file_by_hand_or_on_a_schedule() {
    let sandbox = fleet();
    sandbox.ok("report months -o months.csv");
    assert_eq!(sandbox.read("months.csv"), sandbox.ok("report months --format csv"));
    sandbox.ok("report months --vehicle a -o a.xlsx");
    assert_has(&sandbox.fails(2, "report months -o months.pdf"), "names no format");

    sandbox.write("trackbox.toml", "time_zone = 'UTC'\n[[export]]\nreport = 'months'\nevery = '1h'\npath = 'out/{vehicle}.xlsx'");
    let _collector = sandbox.collector("");
    wait_until("both workbooks", || sandbox.list("out") == ["a.xlsx", "b.xlsx"]);
    let [by_hand, scheduled] =
        ["a.xlsx", "out/a.xlsx"].map(|name| std::fs::read(sandbox.path(name)).unwrap());
    assert!(by_hand == scheduled && by_hand.starts_with(b"PK"));
}

#[test]
fn status_tells_the_time_in_the_configured_zone_and_how_to_name_a_database() {
    assert_has(&Sandbox::new().fails(1, "status"), "with --db, or its settings with --config");
    let sandbox = fleet();
    sandbox.write("trackbox.toml", "time_zone = 'Europe/Rome'");
    assert_has(&sandbox.run("status").out, "last fix   2025-06-11 00:30:00\n");
    assert_eq!(sandbox.status()["vehicles"][0]["last_time"], "2025-06-10T22:30:00.000Z");
}
