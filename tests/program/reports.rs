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
fn a_visit_counts_from_the_first_fix_and_until_the_last_and_its_time_is_cut_by_the_period() {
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
        json!([["Town", "a", 0, 60]])
    );
    assert_eq!(
        columns(&sandbox, "events --kind zone_entry --zone Town", "vehicle"),
        json!([["a"], ["b"]])
    );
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
fn a_trip_across_a_border_is_in_one_periods_report_and_in_both_periods_exports() {
    let sandbox = fleet();
    // The second trip runs from 22:00 to 22:10 UTC, and the stop after it until 22:20.
    let before = "--vehicle a --to 2025-06-10T22:04:59.999";
    let after = "--vehicle a --from 2025-06-10T22:05";
    assert_eq!(columns(&sandbox, &format!("trips {before}"), "mileage_m"), json!([[6], [6]]));
    assert_eq!(columns(&sandbox, &format!("trips {after}"), "mileage_m"), json!([[6]]));
    assert_eq!(sandbox.json(&format!("export trips {after}"))["features"][1]["type"], "Feature");
    assert_eq!(
        columns(&sandbox, "stops --vehicle a --from 2025-06-10T22:16", "duration_s partial"),
        json!([[240, 1]])
    );
}

#[test]
fn a_misspelt_name_is_refused_with_the_nearest_and_the_file_stays() {
    let sandbox = fleet();
    sandbox.ok("vehicle rename a van-1");
    sandbox.ok("vehicle rename b van-2");
    sandbox.write("good.csv", "good");
    for (command, hint) in [
        ("report months --vehicle van-2 --vehicle van-l", "did you mean \"van-1\"?"),
        ("export trips --vehicle van-l", "did you mean \"van-1\"?"),
        ("report stops --zone Twon", "did you mean \"Town\"?"),
        ("report stops --zone Mill", "the file has: Depot, Town"),
        ("report days --vehicle a", "renamed to \"van-1\""),
    ] {
        assert_has(&sandbox.fails(2, &format!("{command} -o good.csv")), hint);
    }
    assert_eq!(sandbox.read("good.csv"), "good");

    // These names are right, though some select nothing.
    assert_eq!(columns(&sandbox, "trips --zone mill", "vehicle"), json!([["van-1"], ["van-1"]]));
    sandbox.ok("erase --vehicle van-2 --from 2025 --to 2025 --yes");
    sandbox.write("trackbox.toml", "[[source]]\nvehicle = 'new'\nport = 'tcp://127.0.0.1:1'");
    assert_eq!(columns(&sandbox, "trips --vehicle new --vehicle van-2", "vehicle"), json!([]));
    sandbox.ok("export fixes --vehicle new");
}

#[test]
fn a_job_for_an_unknown_name_writes_nothing_and_shows_in_the_status() {
    let sandbox = fleet();
    let job =
        |keys: &str, path: &str| format!("[[export]]\nevery = '1s'\npath = '{path}'\n{keys}\n");
    let jobs = [
        job("report = 'trips'\nvehicle = 'late'", "out/late.csv"),
        job("report = 'stops'\nzone = 'Twon'", "out/zone.csv"),
        job("layer = 'trips'\nvehicle = 'own'", "out/own.csv"),
    ];
    sandbox.write("trackbox.toml", jobs.concat());
    let (_collector, _feed) = sandbox.logging("--vehicle own");
    sandbox.wait_for_status("there is no vehicle \"late\"");
    sandbox.wait_for_status("did you mean \"Town\"?");
    wait_until("the source's file", || sandbox.list("out") == ["own.csv"]);
    sandbox.run_with_input("import - --vehicle late", log(0..1300));
    wait_until("the first data", || sandbox.list("out") == ["late.csv", "own.csv"]);
}

#[test]
fn a_vehicle_that_fell_silent_is_called_so_for_people_and_keeps_its_values_for_programs() {
    let sandbox = fleet();
    let now = Utc::now();
    let fresh = (-300..0)
        .map(|second| burst(now + TimeDelta::seconds(second), 10.0 * (second + 300) as f64, 10.0));
    sandbox.run_with_input("import - --vehicle c", fresh.collect::<String>());
    assert_eq!(
        columns(&sandbox, "vehicles", "state silent"),
        json!([["moving", 1], ["parked", 1], ["moving", 0]])
    );
    assert_eq!(
        columns(&sandbox, "trips --vehicle a --vehicle c", "ongoing silent"),
        json!([[0, 0], [0, 0], [1, 1], [1, 0]])
    );
    let table = sandbox.ok("report vehicles");
    assert_has(&table, "a        silent  2025-06-10 22:30:00");
    assert_has(&table, "c        moving");
    assert_has(&sandbox.ok("report trips --vehicle a"), "  silent  ");
    assert_has(&sandbox.ok("report stops --vehicle b"), "  silent");
}

#[test]
fn the_mileage_log_shows_an_erased_period_and_the_distance_that_it_hides() {
    let sandbox = fleet();
    sandbox.ok("erase --vehicle a --from 2025-06-10T21:58 --to 2025-06-10T22:12 --yes");
    let holes = |flags: &str| columns(&sandbox, &format!("{flags} --vehicle a"), "unlogged_m");
    assert_eq!(holes("trips"), json!([[0], [6]]));
    // The previous trip is outside the period, or is not of the zone.
    assert_eq!(holes("trips --from 2025-06-10T22:15"), json!([[6]]));
    assert_eq!(holes("trips --zone Mill"), json!([[6]]));
    assert_eq!(columns(&sandbox, "days --vehicle a", "unlogged_m partial"), json!([[6, 1]]));

    let table = sandbox.ok("report trips --vehicle a");
    let lines = Vec::from_iter(table.lines());
    assert!(lines[0].ends_with("unlogged km") && lines[3].ends_with(" 6.00"), "{table}");
    assert!(lines[2].starts_with("a        2025-06-10 21:58:00  2025-06-10 22:12:00"), "{table}");
    assert!(lines[2].ends_with("erased"), "{table}");
    assert_has(
        &sandbox.ok("report months"),
        "a: erased from 2025-06-10 21:58:00 to 2025-06-10 22:12:00",
    );
    assert!(!sandbox.ok("report trips --vehicle b").contains("erased"));
}

#[test]
fn several_vehicles_come_once_each_in_natural_order_and_a_year_is_a_period() {
    let sandbox = fleet();
    sandbox.ok("vehicle rename a van-10");
    sandbox.ok("vehicle rename b van-2");
    sandbox.run_with_input("import - --vehicle other", log(0..1300));
    let flags = "--vehicle van-10 --vehicle van-2 --vehicle van-10 --from 2025 --to 2025";
    let both = json!([["van-2"], ["van-10"]]);
    assert_eq!(columns(&sandbox, &format!("months {flags}"), "vehicle"), both);
    assert_eq!(columns(&sandbox, &format!("zones --zone Town {flags}"), "vehicle"), both);
    assert_eq!(columns(&sandbox, "vehicles", "vehicle"), json!([["other"], ["van-2"], ["van-10"]]));
    let trips = sandbox.json(&format!("export trips {flags}"));
    let vehicle_of = |trip: &Value| trip["properties"]["vehicle"].clone();
    let vehicles = Vec::from_iter(trips["features"].as_array().unwrap().iter().map(vehicle_of));
    assert_eq!(vehicles, ["van-2", "van-10", "van-10", "van-10"]);
    let fixes = sandbox.ok(&format!("export fixes --format csv {flags}"));
    assert_eq!(fixes.lines().count(), 1 + 1700 + 3601);
    assert_eq!(sandbox.json("vehicle list --format json")[1]["vehicle"], "van-2");
    assert_eq!(sandbox.status()["vehicles"][1]["name"], "van-2");
    assert_eq!(columns(&sandbox, "months --to 2024", "vehicle"), json!([]));
    assert_eq!(columns(&sandbox, "months --from 2026", "vehicle"), json!([]));
    assert_has(&sandbox.fails(2, "report months --from 0930"), "expected 2025-06-10");
}

#[test]
fn imperial_units_change_tables_and_scheduled_reports_and_not_csv() {
    let sandbox = fleet();
    let metric = sandbox.ok("report trips --vehicle b");
    let csv = sandbox.ok("report trips --format csv");
    let imperial = sandbox.ok("report trips --vehicle b --units imperial");
    assert_has(&imperial, "miles  bridged miles  top mph");
    assert_has(&imperial, " 3.73           0.00       22 ");

    let job = "[[export]]\nreport = 'trips'\nvehicle = 'b'\nevery = '1h'";
    let settings = format!(
        "units = 'imperial'\n{job}\npath = 'out/a.txt'\n{job}\npath = 'out/b.txt'\nunits = 'metric'"
    );
    sandbox.write("trackbox.toml", settings);
    assert_eq!(sandbox.ok("report trips --vehicle b"), imperial);
    assert_eq!(sandbox.ok("report trips --vehicle b --units metric"), metric);
    assert_eq!(sandbox.ok("report trips --format csv"), csv);
    let _collector = sandbox.collector("");
    wait_until("both tables", || sandbox.list("out") == ["a.txt", "b.txt"]);
    assert_eq!([sandbox.read("out/a.txt"), sandbox.read("out/b.txt")], [imperial, metric]);
}

#[test]
fn status_tells_the_time_in_the_configured_zone_and_how_to_name_a_database() {
    assert_has(&Sandbox::new().fails(1, "status"), "with --db, or its settings with --config");
    let sandbox = fleet();
    sandbox.write("trackbox.toml", "time_zone = 'Europe/Rome'");
    assert_has(&sandbox.run("status").out, "last fix   2025-06-11 00:30:00\n");
    assert_eq!(sandbox.status()["vehicles"][0]["last_time"], "2025-06-10T22:30:00.000Z");
}
