//! `db compact`

use std::time::Duration;

use crate::receiver::log;
use crate::sandbox::{DATABASE, Sandbox, assert_has, wait_until};

/// A file as an earlier version's import made it, with gaps in its ids and a follower.
fn with_large_pages() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.unpack_released("format-3.db", DATABASE);
    sandbox.import(DATABASE, log(0..9000));
    sandbox.ok("db prune --before 2025-06-10T22:30 --yes");
    let sql = "INSERT INTO followers VALUES ('sync office', 'fixes', 5000, 0);
               PRAGMA journal_mode = DELETE; PRAGMA page_size = 4096; VACUUM;
               PRAGMA journal_mode = WAL";
    sandbox.open(DATABASE).execute_batch(sql).unwrap();
    sandbox
}

/// A file with 1,800 fixes left of 9,000.
fn mostly_pruned() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..9000));
    sandbox.ok("db prune --before 2025-06-10T23:30 --yes");
    sandbox
}

fn contents(sandbox: &Sandbox) -> Vec<Vec<String>> {
    let tables = ["fixes", "trips", "followers", "layer_styles", "sqlite_sequence", "memos"];
    Vec::from(tables.map(|table| sandbox.ask(&format!("SELECT * FROM {table}"))))
}

fn bytes(sandbox: &Sandbox) -> u64 {
    sandbox.path(DATABASE).metadata().unwrap().len()
}

#[test]
fn an_older_file_is_advised_refused_while_in_use_and_then_given_small_pages() {
    let sandbox = with_large_pages();
    let (collector, _feed) = sandbox.logging("");
    assert_has(&sandbox.fails(1, "db compact"), "stop it first");
    assert_eq!(collector.stop().matches("trackbox db compact").count(), 1);
    let reader = sandbox.open(DATABASE);
    reader.execute_batch("SELECT * FROM zones").unwrap();
    assert_has(&sandbox.fails(1, "db compact"), "close QGIS");
    drop(reader);

    let before = contents(&sandbox);
    assert_has(&sandbox.ok("db compact"), "compacted trackbox.sqlite");
    assert_eq!(contents(&sandbox), before);
    assert_eq!(sandbox.ask("SELECT * FROM pragma_page_size, pragma_journal_mode"), ["1024|wal"]);

    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(9000..9100));
    sandbox.wait_for_count("fixes WHERE origin = 'live' AND vehicle = 'default'", 100);
    assert!(!collector.stop().contains("compact"));
    sandbox.ok("db check");
}

#[test]
fn free_space_is_returned_beside_a_collector_and_a_reader() {
    let sandbox = mostly_pruned();
    let (before, (collector, mut feed)) = (bytes(&sandbox), sandbox.logging(""));
    let reader = sandbox.open(DATABASE);
    reader.execute_batch("SELECT * FROM zones").unwrap();
    feed.send(&log(9000..9100));
    sandbox.ok("db compact");
    assert!(bytes(&sandbox) < before / 2);
    feed.send(&log(9100..9200));
    sandbox.wait_for_count("fixes", 2000);
    collector.stop();
    assert_has(&sandbox.ok("db check"), "ok, 2000 fixes");
}

#[test]
fn a_collector_goes_on_logging_while_a_compaction_waits_for_a_reader() {
    let sandbox = mostly_pruned();
    let (before, (collector, mut feed)) = (bytes(&sandbox), sandbox.logging(""));
    let reader = sandbox.open(DATABASE);
    reader.execute_batch("BEGIN; SELECT count(*) FROM fixes").unwrap();
    let compaction = sandbox.start("db compact");
    wait_until("the new copy", || sandbox.ask("PRAGMA freelist_count") == ["0"]);
    for round in 1..=3 {
        feed.send(&log(8900 + round * 100..9000 + round * 100));
        sandbox.wait_for_count("fixes", 1800 + round * 100);
    }
    drop(reader);
    wait_until("the end", || compaction.log().contains("compacted"));
    collector.stop();
    assert!(bytes(&sandbox) < before / 2);
}

#[test]
#[cfg(unix)]
fn a_compaction_that_runs_out_of_room_loses_nothing() {
    let sandbox = with_large_pages();
    let (before, whole) = (contents(&sandbox), bytes(&sandbox));
    let file = std::fs::read(sandbox.path(DATABASE)).unwrap();
    let mut failures = 0;
    for tenths in [1, 4, 8, 10, 11, 30] {
        sandbox.write(DATABASE, &file);
        // No file may grow past this, as on a full disk.
        let script = format!("ulimit -f {}; exec \"$0\" db compact", whole * tenths / 10 / 512);
        let mut command = std::process::Command::new("sh");
        command.args(["-c", &script, env!("CARGO_BIN_EXE_trackbox")]).current_dir(sandbox.path(""));
        failures += u32::from(!command.output().unwrap().status.success());
        sandbox.ok("db check");
        assert_eq!(contents(&sandbox), before);
    }
    assert!((3..6).contains(&failures), "{failures}");
}

#[test]
fn a_compaction_that_is_killed_loses_nothing_and_spoils_no_restore() {
    let sandbox = with_large_pages();
    sandbox.ok("db backup backup.sqlite");
    let (before, file) = (contents(&sandbox), std::fs::read(sandbox.path(DATABASE)).unwrap());
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..6 {
        sandbox.write(DATABASE, &file);
        let running = sandbox.start("db compact");
        let has_begun = || sandbox.path("trackbox.sqlite-journal").exists();
        wait_until("the journal", || has_begun() || running.log().contains("compacted"));
        std::thread::sleep(Duration::from_millis(random.u64(..60)));
        drop(running);
        if round % 2 == 1 {
            sandbox.ok("db restore backup.sqlite");
        }
        sandbox.ok("db check");
        assert_eq!(contents(&sandbox), before);
    }
}
