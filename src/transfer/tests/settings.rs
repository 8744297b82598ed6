//! Handsets whose *dialect* (units, encoding and the like) differs from the default: downloading
//! from them, warning of wrong settings, probing, and decoding their replies again.

use super::*;

fn fixture_with_device_setting(key: &str, value: &str) -> Fixture {
    let mut fixture = Fixture::new(sample_device());
    fixture.device().dialect.set(key, value).unwrap();
    fixture
}

fn adopt_the_devices_dialect(fixture: &mut Fixture) {
    fixture.dialect = fixture.device().dialect;
    fixture.client.set_trailing_comma(fixture.dialect.trailing_comma);
}

/// The columns that must come out the same in every dialect. Positions are left out because the
/// dialects round them differently, and `uid`s because a row keeps its own when it is corrected.
fn comparable_rows(fixture: &Fixture) -> Vec<String> {
    fixture.store.lock().catch_up().unwrap();
    [
        "SELECT name, time, on_device FROM waypoints ORDER BY time",
        "SELECT name, point_count, on_device FROM routes ORDER BY name",
        "SELECT name, start_time, point_count, round(distance_m, -1), complete FROM traces",
        "SELECT time, round(speed_mps, 1) FROM fixes ORDER BY time",
        "SELECT start_time, round(distance_m, -1) FROM trips",
    ]
    .iter()
    .flat_map(|sql| fixture.query(sql))
    .collect()
}

const OTHER_DIALECTS: [(&str, &str); 9] = [
    ("coordinates", "ddmm"),
    ("coordinates", "scaled:1000000"),
    ("speed_unit", "knots"),
    ("speed_unit", "mps"),
    ("distance_unit", "m"),
    ("encoding", "shift_jis"),
    ("clock_offset", "+08:00"),
    ("week_rollover", "1"),
    ("trailing_comma", "true"),
];

#[test]
fn each_setting_reads_its_dialect() {
    let mut plain = Fixture::new(sample_device());
    plain.pull();
    for (key, value) in OTHER_DIALECTS {
        let mut fixture = fixture_with_device_setting(key, value);
        adopt_the_devices_dialect(&mut fixture);
        assert_eq!(fixture.pull().problems, [""; 0], "{key}");
        assert_eq!(comparable_rows(&fixture), comparable_rows(&plain), "{key}");
        assert_eq!(
            last_dialect(&fixture.store.lock(), &Vehicle::default()).unwrap(),
            fixture.dialect
        );
    }
}

#[test]
fn a_wrong_guess_is_corrected_from_the_raw_replies() {
    let mut plain = Fixture::new(sample_device());
    plain.pull();
    // With the wrong comma there are no replies to correct.
    for (key, value) in &OTHER_DIALECTS[..8] {
        let mut fixture = fixture_with_device_setting(key, value);
        fixture.pull();
        assert_ne!(comparable_rows(&fixture), comparable_rows(&plain), "{key}");
        adopt_the_devices_dialect(&mut fixture);
        let redecoded = redecode(&fixture.store, &Vehicle::default(), &fixture.dialect).unwrap();
        assert_eq!(
            (redecoded.unreadable, comparable_rows(&fixture)),
            (0, comparable_rows(&plain)),
            "{key}"
        );
        assert!(fixture.pull().to_string().starts_with("0 new, 45 known and 0 changed"), "{key}");
    }
}

#[test]
fn a_pull_warns_of_wrong_units_and_names_the_setting() {
    // The units of speed and distance.
    for (key, value) in &OTHER_DIALECTS[2..5] {
        let problems = fixture_with_device_setting(key, value).pull().problems;
        assert!(
            matches!(&problems[..], [only] if only.contains(&format!("{key} = \"{value}\""))),
            "{problems:?}"
        );
    }
}

#[test]
fn a_probe_shows_bytes_and_meaning_and_suggests_settings() {
    let run = |mut fixture: Fixture| {
        let mut lines = String::new();
        let mut print_line = |line: &str| {
            lines += &format!("{line}\n");
            Ok(())
        };
        (probe(&mut fixture.client, &fixture.dialect, &mut print_line).unwrap().join("\n"), lines)
    };
    let (advice, lines) = run(Fixture::new(sample_device()));
    assert_eq!(advice, "");
    assert!(
        lines.contains(
            "waypoint 1\n  sent      A0 A2 00 03 B6 38 31 01 1F B0 B3\n  received  A0 A2"
        ),
        "{lines}"
    );
    assert!(lines.contains("meaning   \"点 1\" at latitude 45, longitude 7.001272"), "{lines}");

    // All but the encoding and the clock offset, which these records do not give away.
    for (key, value) in OTHER_DIALECTS[..5].iter().chain(&OTHER_DIALECTS[7..]) {
        let (advice, _) = run(fixture_with_device_setting(key, value));
        assert!(advice.replace('"', "").contains(&format!("{key} = {value}")), "{key}: {advice}");
    }
}
