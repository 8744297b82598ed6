//! Receivers that give a wrong date, or none.

use chrono::{DateTime, TimeDelta, Utc};

use crate::receiver::{burst, log};
use crate::sandbox::{DATABASE, Sandbox};

fn standing(from: &str, seconds: i64) -> String {
    let start: DateTime<Utc> = from.parse().unwrap();
    (0..seconds).map(|second| burst(start + TimeDelta::seconds(second), 0.0, 0.0)).collect()
}

const LATEST: &str = "SELECT substr(last_time, 1, 19) FROM vehicles WHERE name = 'van'";

#[test]
fn a_fix_dated_2079_is_stored_and_flagged_and_counts_for_nothing_else() {
    let (sandbox, clean) = (Sandbox::new(), Sandbox::new());
    for text in [log(0..400), standing("2079-06-10T12:00:00Z", 1), log(400..1900)] {
        sandbox.run_with_input("import - --vehicle van", text);
    }
    clean.run_with_input("import - --vehicle van", log(0..1900));
    assert_eq!(sandbox.ask("SELECT date(time) FROM fixes WHERE jump"), ["2079-06-10"]);
    assert_eq!(sandbox.ask(LATEST), ["2025-06-10T22:01:39"]);
    for report in ["report trips", "report stops", "report events"] {
        assert_eq!(sandbox.ok(report), clean.ok(report));
    }
}

#[test]
fn such_a_fix_in_a_released_file_is_flagged_too() {
    let sandbox = Sandbox::new();
    sandbox.unpack_released("format-3.db", DATABASE);
    assert_eq!(sandbox.ask(LATEST), ["2079-06-10T22:10:00"]);
    assert!(!sandbox.ok("report stops").contains("2079"));
    assert_eq!(sandbox.ask(LATEST), ["2025-06-10T22:19:50"]);
}

#[test]
fn a_box_that_was_off_for_a_year_is_believed() {
    let sandbox = Sandbox::new();
    let year_later = |seconds| standing("2026-06-10T12:00:00Z", seconds);
    for text in [log(0..400), year_later(1), year_later(3)] {
        sandbox.run_with_input("import - --vehicle van", text);
    }
    assert_eq!(sandbox.count("fixes WHERE jump"), 0);
    assert_eq!(sandbox.ask(LATEST), ["2026-06-10T12:00:02"]);
    assert_eq!(sandbox.ask("SELECT date(end_time) FROM stops"), ["2026-06-10"]);
}
