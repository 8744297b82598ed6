//! Files that released versions wrote. `tests/released` has one of each format.

use crate::receiver::{log, sentence};
use crate::sandbox::{DATABASE, Sandbox, assert_has};

/// The rows of each layer that is not worked out from the others.
const FORMAT_3: [(&str, u32); 8] = [
    ("fixes", 223),
    ("conflicts", 1),
    ("waypoints", 6),
    ("routes", 1),
    ("route_points", 7),
    ("traces", 1),
    ("trace_points", 12),
    ("zones", 1),
];

#[track_caller]
fn assert_whole(sandbox: &Sandbox) {
    assert_eq!(FORMAT_3.map(|(layer, _)| (layer, sandbox.count(layer))), FORMAT_3);
    assert_has(&sandbox.ok("db check"), "ok, 223 fixes");
}

#[test]
fn a_file_of_format_3_is_migrated_whole_and_logged_into() {
    let sandbox = Sandbox::new();
    sandbox.unpack_released("format-3.db", DATABASE);
    assert_eq!(sandbox.ask("PRAGMA user_version"), ["3"]);
    sandbox.ok("db rebuild");
    assert_whole(&sandbox);
    // The first trip's early fixes were pruned, and it is whole all the same.
    let trips = "SELECT substr(start_time, 12, 5), round(distance_m / 1000) FROM trips
                 WHERE vehicle = 'van' ORDER BY 1";
    assert_eq!(sandbox.ask(trips), ["21:40|6", "22:00|6"]);

    assert_eq!(sandbox.run_with_input("import - --vehicle van", log(3000..3700)).code, 0);
    assert_eq!(sandbox.ask(trips), ["21:40|6", "22:00|6", "22:20|6"]);
}

#[test]
fn a_file_of_format_3_is_merged_whole_and_left_as_it_was() {
    let sandbox = Sandbox::new();
    let before = sandbox.unpack_released("format-3.db", "van.sqlite");
    sandbox.ok("merge van.sqlite");
    assert_whole(&sandbox);
    assert!(std::fs::read(sandbox.path("van.sqlite")).unwrap() == before);
}

#[test]
fn a_file_of_format_8_is_migrated_or_merged_whole_and_keeps_its_erasure() {
    for command in ["db rebuild", "merge van.sqlite"] {
        let sandbox = Sandbox::new();
        let name = if command == "db rebuild" { DATABASE } else { "van.sqlite" };
        sandbox.unpack_released("format-8.db", name);
        sandbox.ok(command);
        let counts = FORMAT_3.map(|(layer, _)| sandbox.count(layer));
        assert_eq!(counts, [400, 1, 1, 1, 2, 1, 10, 1]);
        assert_has(&sandbox.ok("db check"), "ok, 400 fixes");
        let erased = sentence("GPRMC,080510,A,4500.0,N,00700.0,E,0.0,0.0,100625,,");
        assert_has(&sandbox.run_with_input("import - --vehicle van-1", erased).out, "left out 1");
    }
}

#[test]
fn a_file_of_format_9_is_migrated_or_merged_whole_with_the_same_mileage() {
    for (name, command) in [(DATABASE, "db rebuild"), ("van.sqlite", "merge van.sqlite")] {
        let sandbox = Sandbox::new();
        sandbox.unpack_released("format-9.db", name);
        sandbox.ok(command);
        assert_eq!(FORMAT_3.map(|(layer, _)| sandbox.count(layer)), [501, 1, 1, 1, 2, 1, 2, 1]);
        assert_has(&sandbox.ok("db check"), "ok, 501 fixes");
        let trips =
            "SELECT distance_m, gap_m FROM trips WHERE routed_m IS NULL ORDER BY start_time";
        assert_eq!(sandbox.ask(trips), ["2990.8|0", "1980.6|15814.6"]);
        assert_has(&sandbox.ok("corrections"), "van-1");
    }
}

#[test]
fn a_gpx_export_keeps_the_elements_that_it_was_released_with() {
    let sandbox = Sandbox::new();
    sandbox.run_with_input("import -", crate::receiver::log(700..701));
    let gpx = sandbox.ok("export fixes --format gpx");
    for name in ["vehicle", "origin", "speed_mps", "course_deg", "quality", "satellites", "hdop"] {
        assert!(gpx.contains(&format!("<trackbox:{name}>")), "{name}");
    }
}
