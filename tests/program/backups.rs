//! Backups and restores, and the exports of a database that has gone back in time.

use crate::receiver::log;
use crate::sandbox::{DATABASE, Sandbox, assert_has, wait_until};

const JOBS: &str = "
    [[export]]
    layer = 'fixes'
    every = '200ms'
    path = 'out/{date}.csv'
    [[export]]
    layer = 'stops'
    every = '200ms'
    path = 'out/stops.csv'";

fn rows(sandbox: &Sandbox, name: &str) -> usize {
    sandbox.read(&format!("out/{name}.csv")).lines().skip(1).count()
}

#[test]
fn a_backup_while_logging_is_one_sound_file() {
    let sandbox = Sandbox::new();
    let (_collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..50));
    sandbox.wait_for_count("fixes", 50);
    sandbox.ok("db backup stick/");
    assert_has(&sandbox.ok("db check --db stick/trackbox.sqlite"), "ok, 50 fixes");
    assert_eq!(std::fs::read_dir(sandbox.path("stick")).unwrap().count(), 1);
    assert_has(&sandbox.fails(1, "db backup trackbox.sqlite"), "is the database itself");
}

#[test]
fn a_backup_replaces_only_its_own_predecessor() {
    let sandbox = Sandbox::new();
    let back_up = |van: &str| {
        sandbox.ok(&format!("db backup --db {van}/{DATABASE} stick/"));
        let count = |name: &String| sandbox.ok(&format!("db check --db stick/{name}"));
        let counts = Vec::from_iter(sandbox.list("stick").iter().map(count));
        let mut counts: Vec<u32> =
            counts.iter().map(|c| c.split(' ').nth(2).unwrap().parse().unwrap()).collect();
        counts.sort();
        counts
    };
    // The second van has all that the first has, and is another van all the same.
    for (van, seconds, expected) in [
        ("a", 0..10, &[10][..]),
        ("b", 0..20, &[10, 20]),
        ("a", 10..30, &[20, 30]),
        ("b", 20..40, &[30, 40]),
    ] {
        sandbox.import(&format!("{van}/{DATABASE}"), log(seconds));
        assert_eq!(back_up(van), expected);
    }
    sandbox.ok(&format!("db backup --db a/{DATABASE} early.sqlite"));
    sandbox.import("a/trackbox.sqlite", log(30..50));
    sandbox.ok("db prune --db a/trackbox.sqlite --before 2025-06-10T21:30:05");
    assert_eq!(back_up("a"), [40, 45]);
    sandbox.ok("db restore early.sqlite --db a/trackbox.sqlite");
    assert_eq!(back_up("a"), [30, 40, 45]);
}

#[test]
fn a_backup_of_format_3_is_succeeded_by_its_own_database_alone() {
    let sandbox = Sandbox::new();
    sandbox.unpack_released("format-3.db", "stick/trackbox.sqlite");
    sandbox.unpack_released("format-3.db", DATABASE);
    sandbox.import("other/trackbox.sqlite", log(0..5));
    assert_has(&sandbox.run("db backup stick --db other/trackbox.sqlite").log, "stays as it is");
    assert_eq!(sandbox.ok("db backup stick"), "backed up to stick/trackbox.sqlite\n");
}

#[test]
fn a_backup_is_refused_where_no_stick_is_mounted() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..5));
    assert_has(&sandbox.fails(1, "db backup /media/no-such-stick/"), "nothing is mounted there");
    assert!(!std::path::Path::new("/media/no-such-stick").exists());
}

#[test]
fn a_restore_keeps_the_file_that_it_replaces_and_says_how_to_get_its_fixes_back() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..10));
    sandbox.ok("db backup backup.sqlite");
    sandbox.import(DATABASE, log(10..30));
    sandbox.write("notes.txt", "The van is due for service on Monday.");
    assert_has(&sandbox.fails(1, "db restore notes.txt"), "not a database");
    let running = sandbox.logging("");
    assert_has(&sandbox.fails(1, "db restore backup.sqlite"), "a collector is running");
    running.0.stop();

    let said = sandbox.ok("db restore backup.sqlite");
    assert_eq!(sandbox.count("fixes"), 10);
    sandbox.ok(said
        .rsplit_once("trackbox merge")
        .map(|(_, rest)| format!("merge {rest}"))
        .unwrap()
        .as_str());
    assert_eq!(sandbox.count("fixes"), 30);
}

#[test]
fn a_restored_or_new_database_writes_beside_the_exports_that_hold_more() {
    let sandbox = Sandbox::new();
    sandbox.write("trackbox.toml", JOBS);
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..100));
    wait_until("the first export", || rows(&sandbox, "2025-06-10") == 100);
    sandbox.ok("db backup backup.sqlite");
    feed.send(&log(100..1600));
    wait_until("the second", || {
        (rows(&sandbox, "2025-06-10"), rows(&sandbox, "stops")) == (1600, 2)
    });
    collector.stop();
    let good = ["2025-06-10", "stops"].map(|name| sandbox.read(&format!("out/{name}.csv")));

    sandbox.ok("db restore backup.sqlite");
    let (collector, mut feed) = sandbox.logging("");
    for (seconds, late) in [(2400..2410, 10), (2410..2800, 400)] {
        feed.send(&log(seconds));
        wait_until("the file beside it", || rows(&sandbox, "2025-06-10-late") == late);
    }
    sandbox.wait_for_status("it writes to out/stops-late.csv");
    collector.stop();

    std::fs::remove_file(sandbox.path(DATABASE)).unwrap();
    let (_collector, mut feed) = sandbox.logging("");
    feed.send(&log(3000..3007));
    wait_until("a third file", || rows(&sandbox, "2025-06-10-late-2") == 7);
    assert_eq!(rows(&sandbox, "2025-06-10-late"), 400);
    assert_eq!(["2025-06-10", "stops"].map(|name| sandbox.read(&format!("out/{name}.csv"))), good);
}

#[test]
fn an_upgraded_box_goes_on_replacing_the_export_that_format_3_wrote() {
    let sandbox = Sandbox::new();
    sandbox.unpack_released("format-3.db", DATABASE);
    sandbox.unpack_released("format-3-stops.csv", "out/stops.csv");
    sandbox.write("trackbox.toml", JOBS);
    let (_collector, mut feed) = sandbox.logging("--vehicle van");
    feed.send(&log(3000..4000));
    wait_until("the new stop", || sandbox.read("out/stops.csv").contains("T22:30:0"));
    assert!(!sandbox.path("out/stops-late.csv").exists());
}
