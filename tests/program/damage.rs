//! Files with bad pages, and with stored values that cannot be read.

use std::io::{Seek, SeekFrom, Write};

use crate::receiver::{Server, log};
use crate::sandbox::{DATABASE, Sandbox, assert_has, wait_until};

const PAGE_BYTES: u64 = 1024;

fn ruin(sandbox: &Sandbox, page: u64) {
    let mut file = std::fs::File::options().write(true).open(sandbox.path(DATABASE)).unwrap();
    file.seek(SeekFrom::Start((page - 1) * PAGE_BYTES)).unwrap();
    file.write_all(&[0xAB; PAGE_BYTES as usize]).unwrap();
}

/// The page in the middle of the fixes' pages of a kind, and its number of rows.
fn page_of_fixes(sandbox: &Sandbox, kind: &str) -> (u64, u32) {
    let sql =
        format!("SELECT pageno, ncell FROM dbstat WHERE name = 'fixes' AND pagetype = '{kind}'");
    let pages = sandbox.ask(&sql);
    let (page, rows) = pages[pages.len() / 2].split_once('|').unwrap();
    (page.parse().unwrap(), rows.parse().unwrap())
}

#[test]
fn only_the_rows_on_a_bad_page_are_lost_wherever_it_is() {
    for kind in ["leaf", "internal", "header"] {
        let sandbox = Sandbox::new();
        sandbox.import(DATABASE, log(0..3000));
        sandbox
            .run_with_input("import -", "<gpx><wpt lat='1' lon='2'><name>Yard</name></wpt></gpx>");
        let (page, rows) = if kind == "header" { (1, 0) } else { page_of_fixes(&sandbox, kind) };
        ruin(&sandbox, page);
        std::fs::rename(sandbox.path(DATABASE), sandbox.path("bad.sqlite")).unwrap();
        let before = std::fs::read(sandbox.path("bad.sqlite")).unwrap();

        assert_has(&sandbox.fails(1, "merge bad.sqlite"), "damaged");
        let said = sandbox.ok("merge --salvage bad.sqlite");
        let lost = if kind == "leaf" { rows } else { 0 };
        assert_eq!(
            (sandbox.count("fixes"), sandbox.count("waypoints")),
            (3000 - lost, 1),
            "{kind}"
        );
        match kind {
            "leaf" => assert_has(&said, &format!("lost: {rows} fixes between 2025-06-10T21:5")),
            "internal" => assert_has(&said, "nothing was lost"),
            _ => assert_has(&said, "no longer tells"),
        }
        sandbox.ok("db check");
        assert!(std::fs::read(sandbox.path("bad.sqlite")).unwrap() == before);
    }
}

#[test]
fn a_file_that_is_damaged_at_the_start_is_set_aside_whole_and_salvaged() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..500));
    ruin(&sandbox, 1);
    let bytes = std::fs::read(sandbox.path(DATABASE)).unwrap();
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(500..503));
    sandbox.wait_for_count("fixes", 503);
    sandbox.wait_for_status("500 rows were salvaged");
    assert_has(&collector.stop(), "error: trackbox.sqlite is damaged");
    assert!(std::fs::read(sandbox.path("trackbox.sqlite.damaged-1")).unwrap() == bytes);
}

#[test]
fn damage_that_only_an_export_meets_is_reported_and_the_export_gets_the_rest() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..20_000));
    // A large file is not checked at the start.
    sandbox.ask("CREATE TABLE ballast AS SELECT zeroblob(17000000)");
    let (page, lost) = page_of_fixes(&sandbox, "leaf");
    ruin(&sandbox, page);
    sandbox.write("trackbox.toml", "[[export]]\nlayer = 'fixes'\nevery = '1s'\npath = 'all.csv'");
    let (_collector, mut feed) = sandbox.logging("");
    feed.send(&log(20_000..20_010));
    sandbox.wait_for_status(&format!("these were lost: {lost} fixes"));
    wait_until("the export", || {
        sandbox.read("all.csv").lines().count() as u32 == 1 + 20_010 - lost
    });
}

#[test]
fn a_damaged_database_leaves_the_good_backup_alone_and_its_collector_hears_of_it() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..20_000));
    sandbox.ask("CREATE TABLE ballast AS SELECT zeroblob(17000000)");
    sandbox.ok("db backup stick/");
    ruin(&sandbox, page_of_fixes(&sandbox, "leaf").0);
    let _running = sandbox.logging("");
    assert_has(&sandbox.fails(1, "db backup stick/"), "its collector will set it aside");
    sandbox.wait_for_status("rows were salvaged");
    sandbox.ok("db backup stick/");
    assert_has(&sandbox.ok("db check --db stick/trackbox.sqlite"), "ok, 20000 fixes");
    assert_eq!(sandbox.list("stick").len(), 2);
}

#[test]
fn a_value_that_cannot_be_read_counts_as_damage() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..500));
    sandbox.open(DATABASE).execute("UPDATE fixes SET geom = x'00' WHERE id = 7", []).unwrap();
    let check = sandbox.run("db check");
    assert_has(&(check.out + &check.log), "1 row cannot be read");
    let (collector, _feed) = sandbox.logging("");
    sandbox.fails(1, "db check");
    collector.wait_for("499 rows were salvaged");
    collector.stop();
    sandbox.ok("db check");
}

#[test]
fn one_vehicles_fixes_do_not_vouch_for_those_that_another_has_lost() {
    let sandbox = Sandbox::new();
    sandbox.run_with_input("import - --vehicle a", log(0..3000));
    sandbox.run_with_input("import - --vehicle b", log(0..2000));
    sandbox.write(
        "trackbox.toml",
        "[[export]]\nlayer = 'fixes'\nevery = '1s'\npath = 'out/{date}.csv'",
    );
    let (collector, _feed) = sandbox.logging("");
    wait_until("the export", || !sandbox.list("out").is_empty());
    collector.stop();
    let whole = sandbox.read("out/2025-06-10.csv");
    sandbox.run_with_input("import - --vehicle b", log(2000..3500));
    ruin(&sandbox, page_of_fixes(&sandbox, "leaf").0);
    sandbox.fails(1, "db check");

    let (_collector, _feed) = sandbox.logging("");
    wait_until("the file beside it", || sandbox.list("out").len() == 2);
    assert!(sandbox.read("out/2025-06-10.csv") == whole);
}

/// Stores valid JSON that fits no type of state in the table `memos`.
fn spoil_state(sandbox: &Sandbox, topic: &str, subject: &str) {
    let sql = "INSERT OR REPLACE INTO memos VALUES (?, ?, '[[true]]')";
    sandbox.open(DATABASE).execute(sql, (topic, subject)).unwrap();
}

#[test]
fn state_of_the_wrong_shape_is_shown_and_does_not_stop_the_logging() {
    // Each is a topic and a subject.
    let all = [
        ("fleet", ""),
        ("identity", ""),
        ("horizon", "default"),
        ("rollover", "default"),
        ("heard", "default"),
        ("forward", "alarm"),
        ("pull", "default"),
    ];
    for spoilt in all.chunks(1).chain([&all[..]]) {
        println!("with {spoilt:?}");
        let sandbox = Sandbox::new();
        // Only with so short a history does logging need the horizon.
        sandbox.import(DATABASE, log(0..100));
        for (topic, subject) in spoilt {
            spoil_state(&sandbox, topic, subject);
        }
        let (collector, mut feed) = sandbox.logging("");
        feed.send(&log(100..120));
        wait_until("the trouble to show", || {
            let said = sandbox.run("status").out;
            said.contains("holds a damaged value") || said.contains("rows were salvaged")
        });
        feed.send(&log(120..140));
        // A query of our own could meet the new file before it has its tables.
        wait_until("all fixes", || sandbox.status()["fixes"] == 140);
        collector.stop();
        // The file that replaces a damaged one does not inherit the damage.
        assert!(!sandbox.path("trackbox.sqlite.damaged-2").exists());
    }
}

#[test]
fn a_sync_whose_last_success_cannot_be_read_is_overdue() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..10));
    let server = Server::new();
    let name = format!("{}/fleet", server.url().trim_start_matches("tcp://"));
    spoil_state(&sandbox, "sync", &name);
    let settings =
        format!("[sync]\nurl = 'postgres://box@{name}'\noverdue = '3d'\nevery = '100ms'");
    sandbox.write("trackbox.toml", settings);
    let (collector, _feed) = sandbox.logging("");
    collector.wait_for("holds a damaged value for the topic sync");
    wait_until("the risk", || sandbox.status()["risks"][0] == "sync");
}
