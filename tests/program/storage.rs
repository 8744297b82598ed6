//! The collector's hold on its file, when that is locked, full, damaged or taken.

use rustix::process::{Resource, Rlimit, prlimit};

use crate::receiver::{Feed, Server, log};
use crate::sandbox::{DATABASE, Running, Sandbox, assert_has, wait_until};

fn logging(sandbox: &Sandbox, server: &Server) -> (Running, Feed) {
    (sandbox.collector(&format!("--port {}", server.url())), server.accept())
}

/// To the collector, this is a full disk.
fn limit_file_size(collector: &Running, current: Option<u64>) {
    prlimit(Some(collector.pid()), Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
}

#[test]
fn an_hour_of_fixes_waits_out_a_lock() {
    let (sandbox, server) = (Sandbox::new(), Server::new());
    let (collector, mut feed) = logging(&sandbox, &server);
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
    let (sandbox, server) = (Sandbox::new(), Server::new());
    sandbox.write("trackbox.toml", "buffer_fixes = 500");
    let (collector, mut feed) = logging(&sandbox, &server);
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
    let (sandbox, server) = (Sandbox::new(), Server::new());
    let (collector, mut feed) = logging(&sandbox, &server);
    let rival = sandbox.open(DATABASE);
    rival.execute_batch("BEGIN IMMEDIATE").unwrap();
    feed.send(&log(0..10));
    wait_until("the buffer", || sandbox.status()["buffered"] == 10);
    collector.stop();
    drop(rival);
    let _next = logging(&sandbox, &server);
    sandbox.wait_for_count("fixes WHERE origin = 'live'", 10);
    wait_until("the clean-up", || !sandbox.path("trackbox.sqlite.rescued").exists());
}

#[test]
fn a_damaged_file_is_moved_aside_whole_and_logging_goes_on() {
    let (sandbox, server) = (Sandbox::new(), Server::new());
    for (number, ruined) in [(1, 0..100), (2, 40_000..90_000)] {
        sandbox.run_with_input("import -", log(0..500));
        let mut bytes = std::fs::read(sandbox.path(DATABASE)).unwrap();
        bytes[ruined].fill(0xAB);
        sandbox.write(DATABASE, &bytes);
        sandbox.fails(1, "db check");

        let (collector, mut feed) = logging(&sandbox, &server);
        feed.send(&log(0..3));
        sandbox.wait_for_count("fixes WHERE origin = 'live'", 3);
        assert_has(&collector.stop(), "error: trackbox.sqlite is damaged");
        assert!(
            std::fs::read(sandbox.path(&format!("{DATABASE}.damaged-{number}"))).unwrap() == bytes
        );
    }
}

#[test]
fn a_second_collector_and_a_file_that_is_not_ours_are_refused() {
    let (sandbox, server) = (Sandbox::new(), Server::new());
    let _first = logging(&sandbox, &server);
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
fn a_backup_while_logging_is_one_sound_file() {
    let (sandbox, server) = (Sandbox::new(), Server::new());
    let (_collector, mut feed) = logging(&sandbox, &server);
    feed.send(&log(0..50));
    sandbox.wait_for_count("fixes", 50);
    sandbox.ok("db backup stick/");
    assert_has(&sandbox.ok("db check --db stick/trackbox.sqlite"), "ok, 50 fixes");
    assert_eq!(std::fs::read_dir(sandbox.path("stick")).unwrap().count(), 1);
    assert_has(&sandbox.fails(1, "db backup trackbox.sqlite"), "is the database itself");
}

#[test]
fn a_file_that_vanishes_while_the_disk_is_full_is_made_anew_once_there_is_room() {
    let (sandbox, server) = (Sandbox::new(), Server::new());
    let (collector, mut feed) = logging(&sandbox, &server);
    limit_file_size(&collector, Some(8000));
    std::fs::remove_file(sandbox.path(DATABASE)).unwrap();
    feed.send(&log(0..3));
    collector.wait_for("fixes are buffered");
    limit_file_size(&collector, None);
    collector.wait_for("has caught up");
    sandbox.wait_for_count("fixes", 3);
}
