//! What retention and `db prune` delete, and what they leave.

use crate::receiver::log;
use crate::sandbox::{DATABASE, Sandbox, assert_has, wait_until};

#[test]
fn an_age_that_may_be_a_slip_deletes_nothing_and_logging_goes_on() {
    for (age, advice) in [("365", "write \"365d\""), ("'6m'", "write \"6months\" or \"6min\"")] {
        let sandbox = Sandbox::new();
        sandbox.import(DATABASE, log(0..1000));
        sandbox.write("trackbox.toml", format!("retention = {age}"));
        assert_has(&sandbox.fails(1, "config check"), advice);
        let (_collector, mut feed) = sandbox.logging("");
        feed.send(&log(1000..1010));
        sandbox.wait_for_count("fixes", 1010);
        // The forecast comes after a round of pruning.
        assert_has(&sandbox.wait_for_status("free of").out, advice);
        assert_eq!(sandbox.count("fixes"), 1010);
    }
    assert_has(&Sandbox::new().fails(2, "db prune --before 6m"), "may mean months");
}

#[test]
#[cfg(unix)]
fn a_dry_run_foretells_the_pruning_and_a_terminal_is_asked_first() {
    use std::io::Write;

    use serialport::{SerialPort, TTYPort};

    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..3000));
    let prune = "db prune --before 2025-06-10T22:05";
    let foretold = sandbox.ok(&format!("{prune} --dry-run"));
    assert_has(&foretold, "  fixes: 2100\n  trips: 1\n  stops: 2\n");
    for (answer, left) in [("\n", 3000), ("y\n", 900)] {
        let (mut keyboard, terminal) = TTYPort::pair().unwrap();
        keyboard.write_all(answer.as_bytes()).unwrap();
        let input = std::fs::File::open(terminal.name().unwrap()).unwrap();
        let ended = sandbox.command(prune).stdin(input).output().unwrap();
        assert_has(&String::from_utf8_lossy(&ended.stderr), "Delete them for good?");
        let done = foretold.replace("would delete", "deleted");
        assert_eq!(String::from_utf8_lossy(&ended.stdout).ends_with(&done), left == 900);
        assert_eq!((ended.status.success(), sandbox.count("fixes")), (left == 900, left));
    }
}

#[test]
fn retention_waits_for_an_export_that_cannot_be_written_and_says_so() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..1000));
    let job = "[[export]]\nlayer = 'fixes'\nevery = '200ms'\npath = 'stick/{date}.csv'";
    sandbox.write("trackbox.toml", format!("retention = '100s'\n{job}"));
    sandbox.write("stick", "in the way");
    let _running = sandbox.logging("");
    sandbox.wait_for_status(
        "retention keeps default from 2025-06-10T21:30:00.000Z on, until the export",
    );
    assert_has(&sandbox.ok("db prune --before 1d"), "has yet to write");
    assert_eq!(sandbox.count("fixes"), 1000);

    std::fs::remove_file(sandbox.path("stick")).unwrap();
    wait_until("the pruning", || sandbox.count("fixes") == 101);
    assert_eq!(sandbox.read("stick/2025-06-10.csv").lines().count(), 1001);
}

#[test]
fn retention_waits_for_a_server_only_while_it_is_configured() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..1000));
    let mute = crate::receiver::Server::new();
    let url = mute.url().replace("tcp://", "postgres://box@") + "/fleet";
    sandbox.write("trackbox.toml", format!("retention = '100s'\n[sync]\nurl = '{url}'"));
    let _running = sandbox.logging("");
    sandbox.wait_for_status("until the sync to 127.0.0.1");
    assert_eq!(sandbox.count("fixes"), 1000);

    sandbox.write("trackbox.toml", "retention = '100s'");
    sandbox.wait_for_status("retention does not wait for 127.0.0.1");
    assert_eq!(sandbox.count("fixes"), 101);
}
