//! Adding a zone by a command.

use serde_json::{Value, json};

use crate::receiver::log;
use crate::sandbox::{Sandbox, assert_has};

/// Each zone's name, speed limit, and radius in whole metres.
fn zones(sandbox: &Sandbox) -> Value {
    let summary = |zone: &Value| {
        let radius_m = (zone["area_m2"].as_f64().unwrap() / std::f64::consts::PI).sqrt();
        json!([zone["zone"], zone["speed_limit_kmh"], radius_m.round() as i64])
    };
    sandbox.json("zone list --format json").as_array().unwrap().iter().map(summary).collect()
}

#[test]
fn a_zone_that_is_added_while_a_collector_runs_applies_to_old_and_new_fixes() {
    let sandbox = Sandbox::new();
    let (_collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..900));
    sandbox.wait_for_count("fixes", 899);
    assert_has(&sandbox.ok("zone add Depot --at 45,7 --radius 100m"), "added the zone \"Depot\"");
    sandbox.ok("zone add Town --at 45.054,7 --radius 1km --speed-limit 30");
    sandbox.wait_for_count("stops WHERE zone = 'Depot'", 1);
    feed.send(&log(900..1700));
    sandbox.wait_for_count("stops WHERE zone = 'Town'", 1);
    sandbox.wait_for_count("events WHERE kind = 'speeding' AND speed_limit_kmh = 30", 1);
}

#[test]
fn a_name_that_is_in_use_changes_only_when_asked() {
    let sandbox = Sandbox::new();
    sandbox.ok("zone add Depot --at -33.9,151.2 --speed-limit 30");
    assert_has(&sandbox.ok("zone add Depot --at -33.9,151.2 --speed-limit 30"), "already");
    assert_has(&sandbox.fails(2, "zone add depot --at 45,7"), "--replace");
    assert_eq!(zones(&sandbox), json!([["Depot", 30, 100]]));
    sandbox.ok("zone add depot --at 45,7 --radius 50m --extend");
    assert_eq!(zones(&sandbox), json!([["Depot", 30, 100], ["Depot", null, 50]]));
    sandbox.ok("zone add DEPOT --at 45,7 --radius 0.2km --replace");
    assert_eq!(zones(&sandbox), json!([["DEPOT", null, 200]]));
    assert_has(&sandbox.fails(2, "zone remove Dept"), "did you mean \"DEPOT\"?");
}

#[test]
fn a_limit_is_in_the_configured_units_unless_it_names_its_own() {
    let sandbox = Sandbox::new();
    sandbox.write("trackbox.toml", "units = 'imperial'");
    assert_has(&sandbox.ok("zone add z10 --at 45,7 --radius 328ft --speed-limit 30"), "30 mph");
    sandbox.ok("zone add z9 --at 45,7 --speed-limit 30km/h");
    // This circle is stored in two parts.
    sandbox.ok("zone add Fiji --at -16.8,179.9999");
    assert_eq!(
        zones(&sandbox),
        json!([["Fiji", null, 100], ["z9", 30, 100], ["z10", 48.28032, 100]])
    );
    let table = sandbox.ok("zone list");
    assert_has(&table, "limit mph  square feet");
    assert_has(&table, "z10          30 ");
}

#[test]
fn a_zone_that_makes_no_sense_is_refused_before_a_file_is_made() {
    let sandbox = Sandbox::new();
    for (flags, advice) in [
        ("--at 151.2,-33.9", "latitude within"),
        ("--at NaN,7", "latitude within"),
        ("--at 90,7", "pole"),
        ("--at 45,7 --radius 100", "with its unit"),
        ("--at 45,7 --radius 0m", "with its unit"),
        ("--at 45,7 --speed-limit 30knots", "20mph"),
    ] {
        assert_has(&sandbox.fails(2, &format!("zone add Depot {flags}")), advice);
    }
    assert!(!sandbox.path("trackbox.sqlite").exists());
}

#[test]
fn adding_a_zone_tells_of_a_new_file_and_of_the_limit_that_holds() {
    let sandbox = Sandbox::new();
    assert_has(&sandbox.ok("zone add Depot --at 45,7 --speed-limit 30"), "created the database");
    for (flags, limit) in [("--speed-limit 50", 30), ("", 30), ("--speed-limit 20", 20)] {
        let said = sandbox.ok(format!("zone add depot --at 46,7 --extend {flags}").trim());
        assert_has(&said, &format!("with a limit of {limit} km/h"));
        assert!(!said.contains("created"), "{said}");
    }
}
