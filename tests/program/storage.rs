//! The collector's hold on its file, when that is locked, full, damaged or taken.

use std::os::unix::fs::PermissionsExt;

use rustix::process::{Resource, Rlimit, prlimit};

use crate::receiver::log;
use crate::sandbox::{DATABASE, Running, Sandbox, assert_has, wait_until};

/// To the collector, this is a full disk.
fn limit_file_size(collector: &Running, current: Option<u64>) {
    prlimit(Some(collector.pid()), Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
}

#[test]
fn an_hour_of_fixes_waits_out_a_lock() {
    let sandbox = Sandbox::new();
    let (collector, mut feed) = sandbox.logging("");
    let rival = sandbox.open(DATABASE);
    rival.execute_batch("BEGIN IMMEDIATE").unwrap();
    feed.send(&log(0..3600));
    wait_until("the buffer", || sandbox.status()["buffered"] == 3600);
    collector.wait_for("another program holds the write lock");
    drop(rival);
    sandbox.wait_for_count("fixes", 3600);
    sandbox.wait_for_count("trips", 3);
    assert_eq!(collector.stop().matches("write lock").count(), 1);
}

#[test]
fn a_full_disk_is_waited_out_and_what_overflows_the_buffer_is_counted() {
    let sandbox = Sandbox::new();
    sandbox.write("trackbox.toml", "buffer_fixes = 500");
    let (collector, mut feed) = sandbox.logging("");
    limit_file_size(&collector, Some(8000));
    feed.send(&log(0..1));
    collector.wait_for("fixes are buffered");
    feed.send(&log(1..600));
    wait_until("the overflow", || sandbox.status()["dropped"].as_u64() >= Some(100));
    limit_file_size(&collector, None);
    sandbox.wait_for_count("fixes", 500);
    assert_has(&collector.stop(), "has caught up");
    sandbox.ok("db check");
}

#[test]
fn fixes_that_a_lock_keeps_out_at_shutdown_come_in_at_the_next_start() {
    let sandbox = Sandbox::new();
    let (collector, mut feed) = sandbox.logging("");
    let rival = sandbox.open(DATABASE);
    rival.execute_batch("BEGIN IMMEDIATE").unwrap();
    feed.send(&log(0..10));
    wait_until("the buffer", || sandbox.status()["buffered"] == 10);
    collector.stop();
    drop(rival);
    let _next = sandbox.logging("");
    sandbox.wait_for_count("fixes WHERE origin = 'live'", 10);
    wait_until("the clean-up", || !sandbox.path("trackbox.sqlite.rescued").exists());
}

#[test]
fn a_second_collector_and_a_file_that_is_not_ours_are_refused() {
    let sandbox = Sandbox::new();
    let _first = sandbox.logging("");
    std::os::unix::fs::symlink(DATABASE, sandbox.path("alias")).unwrap();
    assert_has(
        &sandbox.fails(1, "run --port gps --db alias"),
        "another collector is already running",
    );

    sandbox.write("notes.txt", "The van is due for service on Monday.");
    assert_has(
        &sandbox.fails(1, "run --port gps --db notes.txt"),
        "cannot open notes.txt: it is not a database",
    );
    assert_eq!(sandbox.read("notes.txt"), "The van is due for service on Monday.");
}

#[test]
fn a_file_that_vanishes_while_the_disk_is_full_is_made_anew_once_there_is_room() {
    let sandbox = Sandbox::new();
    let (collector, mut feed) = sandbox.logging("");
    limit_file_size(&collector, Some(8000));
    std::fs::remove_file(sandbox.path(DATABASE)).unwrap();
    feed.send(&log(0..3));
    collector.wait_for("fixes are buffered");
    limit_file_size(&collector, None);
    collector.wait_for("has caught up");
    sandbox.wait_for_count("fixes", 3);
}

#[test]
fn a_reader_that_never_lets_go_shows_in_status_until_it_does() {
    let sandbox = Sandbox::new();
    let (_collector, mut feed) = sandbox.logging("");
    let (reader, other) = (sandbox.open(DATABASE), sandbox.open(DATABASE));
    reader.execute_batch("BEGIN; SELECT count(*) FROM fixes").unwrap();
    // In the place of half an hour of commits.
    other.execute_batch("CREATE TABLE ballast AS SELECT zeroblob(17000000)").unwrap();
    let mut status_has = |text: &str, code| {
        wait_until(text, || {
            feed.send(&log(0..1));
            let status = sandbox.run("status");
            status.out.contains(text) && status.code == code
        })
    };
    status_has("write-ahead log", 1);
    drop(reader);
    status_has("running", 0);
}

#[test]
fn a_stopped_collector_leaves_no_room_for_a_colleagues_write_ahead_log() {
    let sandbox = Sandbox::new();
    std::fs::set_permissions(sandbox.path(""), PermissionsExt::from_mode(0o2770)).unwrap();
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..5));
    sandbox.wait_for_count("fixes", 5);
    collector.stop();
    sandbox.import(DATABASE, log(5..9));
    assert!(sandbox.path("trackbox.sqlite-shm").exists());
    assert_eq!(sandbox.path("trackbox.sqlite-wal").metadata().unwrap().len(), 0);
}
