//! Tests of whole settings files.

use super::*;
use crate::model::{Period, Rollover};
use crate::testing::time;

fn parse_with(text: &str, variables: &[(&str, &str)]) -> Result<Settings> {
    let variables = variables.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    Settings::parse(text, Some(Path::new("/etc/box/t.toml")), variables)
}

fn parse(text: &str) -> Settings {
    parse_with(text, &[]).unwrap()
}

#[test]
fn no_break_spaces_count_as_spaces_except_between_quotes() {
    let text = "# it's\n_retention_=_'9d'_\ndatabase_=\u{3000}\"a\\\"_'_b\"_# c";
    let settings = parse(&text.replace('_', "\u{a0}"));
    assert_eq!(settings.database, Path::new("/etc/box/a\"\u{a0}'\u{a0}b"));
    assert_eq!(settings.retention, parse("retention = '9d'").retention);
}

#[test]
fn the_example_is_valid_as_it_is_and_with_every_line_turned_on() {
    assert_eq!(parse(EXAMPLE).sources.len(), 1);
    let is_setting = |line: &str| line.starts_with('[') || line.split(' ').nth(1) == Some("=");
    let lines = EXAMPLE
        .lines()
        .map(|line| line.strip_prefix("# ").filter(|rest| is_setting(rest)).unwrap_or(line));
    let all = parse(&lines.collect::<Vec<_>>().join("\n"));
    assert_eq!((all.sources.len(), all.jobs.len(), all.forward.len()), (2, 3, 2));
    assert!(all.sync.is_some() && all.inbox.is_some() && all.retention.is_some());
    assert_eq!(
        (all.thresholds, all.source_defaults.dialect),
        (Some(Thresholds::default()), Dialect::default())
    );
}

#[test]
fn paths_start_at_the_file_and_variables_override_it() {
    let text = "database = 'data/a.sqlite'\ncommit_interval = 5\n[fleet]\nstop_duration = '1m'";
    assert_eq!(parse(text).database, Path::new("/etc/box/data/a.sqlite"));
    assert_eq!(parse(text).commit_interval, Duration::from_secs(5));
    let variables = [
        ("TRACKBOX_DATABASE", "b.sqlite"),
        ("TRACKBOX_FLEET__STOP_DURATION", "2m"),
        ("TRACKBOX_BIN", "x"),
    ];
    let settings = parse_with(text, &variables).unwrap();
    assert_eq!(
        (settings.database.to_str(), settings.thresholds.unwrap().stop_duration_s),
        (Some("b.sqlite"), 120.0)
    );
}

#[test]
fn a_source_inherits_the_handset_settings_and_may_differ() {
    let settings = parse(
        "[handset]\ncoordinates = 'ddmm'\n\
         [[source]]\nport = '/dev/a'\nvehicle = 7\nweek_rollover = 1\n\
         [[source]]\nport = 'gpsd://localhost'",
    );
    let dialect = settings.dialect_of(&"7".parse().unwrap());
    assert_eq!(
        (dialect.coordinates.to_string().as_str(), dialect.rollover),
        ("ddmm", Rollover::Fixed(1))
    );
    assert_eq!(
        [settings.sources[0].kind, settings.sources[1].kind],
        [SourceKind::Handset, SourceKind::Nmea]
    );
}

#[test]
fn each_mistake_is_named_with_its_key_and_a_hint() {
    let job = "[[export]]\nlayer = 'fixes'\n";
    for (text, expected) in [
        (
            "comit_interval = '2s'",
            "unknown key comit_interval (hint: did you mean \"commit_interval\"?)",
        ),
        ("[[sources]]\nport = 'a'", "did you mean \"source\"?"),
        ("[[source]]\nprot = 'a'", "unknown key source[1].prot (hint: did you mean \"port\"?)"),
        ("[[source]]\nport = 'a'\ndatabase = 'x'", "general keys go above"),
        ("[[source]]\nvehicle = 'a'", "source[1].port is missing"),
        (
            "[[source]]\nport = 'a'\nkind = 'gps'",
            "source[1].kind cannot be \"gps\": expected one of handset, nmea",
        ),
        ("[[source]]\nport = 'a'\n[[source]]\nport = 'a'", "have the same port"),
        ("commit_interval = '0s'", "commit_interval cannot be \"0s\""),
        ("commit_interval = ['2s']", "must be a single value"),
        ("\ndatabase = “a”", "line 2"),
        ("database = 'postgres://a@b/c'", "database must name a file"),
        (&format!("{job}path = 'a.csv'"), "export[1].every or cron must be given"),
        (&format!("{job}path = 'a.csv'\ncron = '61 * * * *'"), "export[1].cron cannot be"),
        (&format!("{job}path = '{{day}}.csv'\nevery = '1h'"), "unknown placeholder"),
        (&format!("{job}path = 'a.shp'\nevery = '1h'"), "names no format"),
    ] {
        let error = parse_with(text, &[]).unwrap_err().on_one_line();
        assert!(error.starts_with("/etc/box/t.toml: ") && error.contains(expected), "{error}");
    }
}

#[test]
fn a_syntax_error_does_not_repeat_a_password() {
    let error =
        parse_with("[sync]\nurl = postgres://box:hunter2@db/fleet", &[]).unwrap_err().on_one_line();
    assert!(error.contains("line 2") && !error.contains("hunter2"), "{error}");
}

#[test]
fn a_vehicles_name_cannot_lead_a_path_out_of_its_folder() {
    let job = &parse(
        "[[export]]\nlayer = 'trips'\nevery = '1h'\npath = \
                      'out/{vehicle}/{layer}-{date}.csv'\ngzip = true",
    )
    .jobs[0];
    let path = |name: &str| job.path(name.parse().ok().as_ref(), "2025-06-10");
    for (name, folder) in [
        ("..", "%2E%2E"),
        ("../../etc", "%2E.%2F..%2Fetc"),
        ("/a%", "%2Fa%25"),
        ("Müller {date}", "Müller {date}"),
    ] {
        assert_eq!(
            path(name),
            Path::new("/etc/box/out").join(folder).join("trips-2025-06-10.csv.gz")
        );
    }
    assert!(path(&"北".repeat(255)).iter().all(|part| part.len() < 200));
}

#[test]
fn periods_are_read_in_the_chosen_zone_and_a_last_day_is_included() {
    let period = |from: &str, to: &str| {
        let range = TimeRange { from: Some(from.parse().unwrap()), to: Some(to.parse().unwrap()) };
        range.period(crate::testing::time_zone("Europe/Berlin"), time("2025-06-10T22:30"))
    };
    let between = |from, to| Period { from: time(from), to: time(to) };
    assert_eq!(
        period("2025-06-01", "2025-06-02"),
        between("2025-05-31T22:00", "2025-06-02T21:59:59.999")
    );
    assert_eq!(
        period("yesterday", "today"),
        between("2025-06-09T22:00", "2025-06-11T21:59:59.999")
    );
    assert_eq!(period("7d", "now"), between("2025-06-03T22:30", "2025-06-10T22:30"));
    assert_eq!(
        period("2025-06-01 08:00", "2025-06-01T08:00:00Z"),
        between("2025-06-01T06:00", "2025-06-01T08:00")
    );
    for ambiguous in ["01/02/2025", "10-06-25", "20250610", "2025-02-30", "soon"] {
        assert!(ambiguous.parse::<TimeSpec>().is_err(), "{ambiguous}");
    }
}

#[test]
fn a_target_is_named_without_its_secrets_and_keeps_its_name_when_they_change() {
    let names = |text: &str| Vec::from_iter(parse(text).forward.into_iter().map(|one| one.name));
    let hook = |rest: &str| format!("[[forward]]\nurl = 'https://u:pw@example.org/{rest}\n");
    assert_eq!(names(&hook("old'")), ["events to example.org"]);
    assert_eq!(names(&hook("new'\nkind = ['speeding', 'ZONE_EXIT']")), ["events to example.org"]);

    let two = names(&(hook("a'") + &hook("b'")));
    let swapped = names(&(hook("b'") + &hook("a'")));
    assert!(two[0] != two[1] && two[0] == swapped[1], "{two:?}");
    let twins = parse_with(&hook("a'").repeat(2), &[]).unwrap_err();
    assert!(twins.on_one_line().contains("cannot be told apart (hint: give each its own name"));
}

#[test]
fn a_key_that_would_do_nothing_for_its_target_is_refused() {
    for (url, line, expected) in [
        ("osmand+http://h", "send = 'events'", "needs an HTTP or MQTT URL"),
        ("http://h", "every = '5s'", "every needs send = \"positions\""),
        ("osmand+http://h", "zone = 'Depot'", "zone needs send = \"events\""),
        ("http://h", "kind = ['speeding', 'stop']", "kind cannot be \"stop\": expected one of"),
        ("http://h", "vehicle = []", "vehicle is an empty list"),
        ("http://h", "headers = 'X: s3cret'", "headers must be a table"),
        ("mqtt://h", "headers = { X = 's3cret' }", "headers needs an HTTP URL"),
        ("mqtt://h", "topic = 'fleet/#'", "for subscribing"),
        ("mqtt://h", "topic = 'fleet/{van}'", "the placeholders are"),
        ("mqtt://h", "password_file = 'pw'", "needs user@ in the URL"),
        ("mqtt://h", "ca_file = 'ca.pem'", "needs a URL with https or mqtts"),
        ("h/s3cret", "", "forward[1].url must begin with one of https://"),
    ] {
        let error = parse_with(&format!("[[forward]]\nurl = '{url}'\n{line}"), &[]).unwrap_err();
        let text = error.on_one_line();
        assert!(text.contains(expected) && !text.contains("s3cret"), "{text}");
    }
}

/// Released databases hold digests of these texts, so none of them may be updated.
#[test]
fn the_digest_that_identifies_a_target_never_changes() {
    for (keys, hashed) in [
        ("url = 'http://h'", r#"["h",null,"",null,[],{"events":{"kinds":[],"zones":[]}}]"#),
        (
            "url = 'mqtt://u:pw@h:81'\ntopic = 't'\nvehicle = ['a', 'b']\nzone = 'Z'\n\
             kind = ['zone_entry', 'zone_exit', 'speeding', 'signal_gap']",
            concat!(
                r#"["h",81,"","t",["a","b"],{"events":{"#,
                r#""kinds":["ZoneEntry","ZoneExit","Speeding","SignalGap"],"zones":["Z"]}}]"#
            ),
        ),
        (
            "url = 'osmand+https://h/p?q'",
            r#"["h",null,"/p?q",null,[],{"positions":{"every":{"secs":30,"nanos":0}}}]"#,
        ),
    ] {
        let settings = parse(&format!("[[forward]]\n{keys}"));
        let expected = &crate::store::digest(hashed)[..6];
        assert_eq!(settings.forward[0].subscription.traits, expected, "{keys}");
    }
}
