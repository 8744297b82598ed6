use super::*;

fn speaking(key: &str, value: &str) -> Bench {
    let mut bench = Bench::new(stocked());
    bench.device().dialect.set(key, value).unwrap();
    bench
}

fn adopt_the_devices_dialect(bench: &mut Bench) {
    bench.dialect = bench.device().dialect;
    bench.client.set_trailing_comma(bench.dialect.trailing_comma);
}

/// What the dialects agree on: they round positions differently, and a `uid` is for good.
fn gist(bench: &Bench) -> Vec<String> {
    bench.store.lock().catch_up().unwrap();
    [
        "SELECT name, time, on_device FROM waypoints ORDER BY time",
        "SELECT name, point_count, on_device FROM routes ORDER BY name",
        "SELECT name, start_time, point_count, round(distance_m, -1), complete FROM traces",
        "SELECT time, round(speed_mps, 1) FROM fixes ORDER BY time",
        "SELECT start_time, round(distance_m, -1) FROM trips",
    ]
    .iter()
    .flat_map(|sql| bench.ask(sql))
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
    let mut plain = Bench::new(stocked());
    plain.pull();
    for (key, value) in OTHER_DIALECTS {
        let mut bench = speaking(key, value);
        adopt_the_devices_dialect(&mut bench);
        assert_eq!(bench.pull().problems, [""; 0], "{key}");
        assert_eq!(gist(&bench), gist(&plain), "{key}");
        assert_eq!(last_dialect(&bench.store.lock(), &Vehicle::default()).unwrap(), bench.dialect);
    }
}

#[test]
fn a_wrong_guess_is_corrected_from_the_raw_replies() {
    let mut plain = Bench::new(stocked());
    plain.pull();
    // With the wrong comma there are no replies to correct.
    for (key, value) in &OTHER_DIALECTS[..8] {
        let mut bench = speaking(key, value);
        bench.pull();
        assert_ne!(gist(&bench), gist(&plain), "{key}");
        adopt_the_devices_dialect(&mut bench);
        let redecoded = redecode(&bench.store, &Vehicle::default(), &bench.dialect).unwrap();
        assert_eq!((redecoded.unreadable, gist(&bench)), (0, gist(&plain)), "{key}");
        assert!(bench.pull().to_string().starts_with("0 new, 45 known and 0 changed"), "{key}");
    }
}

#[test]
fn a_pull_warns_of_wrong_units_and_names_the_setting() {
    for (key, value) in &OTHER_DIALECTS[2..5] {
        let problems = speaking(key, value).pull().problems;
        assert!(
            matches!(&problems[..], [only] if only.contains(&format!("{key} = \"{value}\""))),
            "{problems:?}"
        );
    }
}

#[test]
fn a_probe_shows_bytes_and_meaning_and_suggests_settings() {
    let run = |mut bench: Bench| {
        let mut lines = String::new();
        let mut say = |line: &str| {
            lines += &format!("{line}\n");
            Ok(())
        };
        (probe(&mut bench.client, &bench.dialect, &mut say).unwrap().join("\n"), lines)
    };
    let (advice, lines) = run(Bench::new(stocked()));
    assert_eq!(advice, "");
    assert!(
        lines.contains(
            "waypoint 1\n  sent      A0 A2 00 03 B6 38 31 01 1F B0 B3\n  received  A0 A2"
        ),
        "{lines}"
    );
    assert!(lines.contains("meaning   \"点 1\" at latitude 45, longitude 7.001272"), "{lines}");

    for (key, value) in OTHER_DIALECTS[..5].iter().chain(&OTHER_DIALECTS[7..]) {
        let (advice, _) = run(speaking(key, value));
        assert!(advice.replace('"', "").contains(&format!("{key} = {value}")), "{key}: {advice}");
    }
}
