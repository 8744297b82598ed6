//! Receivers that give a wrong date, or none.

use chrono::{DateTime, TimeDelta, Utc};

use crate::receiver::{burst, log};
use crate::sandbox::{DATABASE, Sandbox, wait_until};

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

#[test]
fn fixes_that_were_stored_before_a_week_rollover_was_known_are_redated_and_not_pruned() {
    let sandbox = Sandbox::new();
    sandbox.write("trackbox.toml", "retention = '30d'");
    let (_collector, mut feed) = sandbox.logging("");
    // While the clock is ten days off the receiver's date, no rollover explains that date.
    let early =
        |days_ago| (Utc::now() - TimeDelta::weeks(1024) - TimeDelta::days(days_ago)).to_rfc3339();
    feed.send(&standing(&early(10), 400));
    sandbox.wait_for_count("stops WHERE start_time < '2020-01-01'", 1);
    feed.send(&standing(&early(0), 5));
    sandbox.wait_for_count("fixes WHERE time > date('now', '-11 days')", 405);
    wait_until("one stop", || sandbox.ask("SELECT round(duration_s / 86400) FROM stops") == ["10"]);
    assert_eq!((sandbox.count("fixes"), sandbox.count("fixes WHERE jump")), (405, 0));
}

#[test]
fn status_fails_while_a_receiver_sends_no_date() {
    let sandbox = Sandbox::new();
    let (_collector, mut feed) = sandbox.logging("");
    let dated = log(0..100);
    feed.send(&dated.split_inclusive('\n').filter(|line| line.contains("GGA")).collect::<String>());
    assert_eq!(sandbox.wait_for_status("the receiver sends no date").code, 1);
    wait_until("health", || {
        feed.send(&log(100..101));
        sandbox.run("status").code == 0
    });
    sandbox.wait_for_count("fixes", 101);
}
