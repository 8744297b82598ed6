//! What the collector does besides logging: reloads, exports, the inbox, and telling systemd.

use std::io::Write;

use crate::receiver::{Server, log};
use crate::sandbox::{Sandbox, assert_has, wait_until};

fn source(vehicle: &str, server: &Server) -> String {
    format!("[[source]]\r\nvehicle = \"{vehicle}\"\r\nport = \"{}\"\r\n", server.url())
}

#[test]
fn a_saved_configuration_is_taken_up_without_touching_unchanged_sources() {
    let (sandbox, first, second) = (Sandbox::new(), Server::new(), Server::new());
    sandbox.write("trackbox.toml", source("a", &first));
    let collector = sandbox.collector("");
    let mut feed = first.accept();

    sandbox.write("trackbox.toml", "[[source]]\nprot = 'gps'");
    collector.wait_for("keeping the old settings: trackbox.toml: unknown key source[1].prot");
    // The collector itself lists the problem, for its page and its metrics.
    sandbox.write("valid.toml", "");
    wait_until("the problem", || sandbox.run("status --config valid.toml").out.contains("prot"));

    // As Notepad saves "Unicode", and as editors that replace the file do.
    let both = format!("\u{FEFF}{}{}", source("a", &first), source("bé", &second));
    sandbox.write("draft", both.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    std::fs::rename(sandbox.path("draft"), sandbox.path("trackbox.toml")).unwrap();
    second.accept().send(&log(0..2));
    sandbox.wait_for_count("fixes WHERE vehicle = 'bé'", 2);

    #[cfg(unix)]
    {
        collector.signal(rustix::process::Signal::HUP);
        wait_until("the second reload", || {
            collector.log().matches("reloaded the settings").count() == 2
        });
    }
    feed.send(&log(0..3));
    sandbox.wait_for_count("fixes WHERE vehicle = 'a'", 3);
    assert!(first.try_accept().is_none());
}

#[test]
fn a_scheduled_export_outlasts_a_place_that_cannot_be_written() {
    let (sandbox, server) = (Sandbox::new(), Server::new());
    let job = "[[export]]\nlayer = 'fixes'\nevery = '200ms'\npath = 'out/{vehicle}/{date}.csv'";
    sandbox.write(
        "trackbox.toml",
        format!("time_zone = 'Europe/Rome'\n{}{job}", source("../van", &server)),
    );
    sandbox.write("out", "in the way");
    let collector = sandbox.collector("");
    let mut feed = server.accept();
    feed.send(&log(1797..1802));
    collector.wait_for("the export is tried again");
    assert_eq!(sandbox.count("fixes"), 5);

    std::fs::remove_file(sandbox.path("out")).unwrap();
    let rows =
        |day| sandbox.read(&format!("out/%2E.%2Fvan/2025-06-{day}.csv")).lines().skip(1).count();
    wait_until("both days", || (rows(10), rows(11)) == (3, 2));
    assert_has(&sandbox.run("status").out, "out/{vehicle}/{date}.csv: last ran at");
}

#[test]
fn the_inbox_waits_until_a_file_is_complete_and_takes_other_boxes_files_too() {
    let sandbox = Sandbox::new();
    sandbox.run_with_input("import - --db box.sqlite --vehicle other", log(0..7));
    sandbox.write("trackbox.toml", "[inbox]\nfolder = 'in'\nvehicle = 'van'");
    sandbox.write("in/first.log", log(0..1));
    let _collector = sandbox.collector("");
    wait_until("the first file", || sandbox.path("in/done/first.log").exists());

    let mut slow = std::fs::File::create(sandbox.path("in/first.log")).unwrap();
    slow.write_all(log(0..5).as_bytes()).unwrap();
    sandbox.write("in/letter.txt", "Dear driver,");
    std::fs::rename(sandbox.path("box.sqlite"), sandbox.path("in/box.sqlite")).unwrap();
    wait_until("the others", || {
        ["in/failed/letter.txt", "in/done/box.sqlite"]
            .iter()
            .all(|name| sandbox.path(name).exists())
    });
    assert_eq!(sandbox.count("fixes WHERE vehicle = 'van'"), 1);

    slow.write_all(log(5..9).as_bytes()).unwrap();
    drop(slow);
    wait_until("the slow file", || sandbox.path("in/done/2-first.log").exists());
    assert_eq!(sandbox.ask("SELECT vehicle, count(*) FROM fixes GROUP BY 1"), ["other|7", "van|9"]);
}

#[test]
#[cfg(unix)]
fn systemd_hears_of_readiness_and_the_watchdog_is_fed() {
    let sandbox = Sandbox::new();
    let systemd = std::os::unix::net::UnixDatagram::bind(sandbox.path("notify")).unwrap();
    systemd.set_read_timeout(Some(std::time::Duration::from_secs(90))).unwrap();
    // The watchdog is for one process, whose id only the shell that becomes it knows beforehand.
    let mut command = std::process::Command::new("/bin/sh");
    command.args([
        "-c",
        "WATCHDOG_PID=$$ exec \"$0\" run --port gps",
        env!("CARGO_BIN_EXE_trackbox"),
    ]);
    command
        .current_dir(sandbox.path(""))
        .env_clear()
        .env("NOTIFY_SOCKET", sandbox.path("notify"))
        .env("WATCHDOG_USEC", "400000");
    let _collector = sandbox.spawn(&mut command);
    for expected in ["READY=1\n", "WATCHDOG=1\n", "WATCHDOG=1\n"] {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        assert_eq!(&message[..length], expected.as_bytes());
    }
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let sandbox = Sandbox::new();
    sandbox.ok("config init etc.toml");
    assert_has(&sandbox.fails(1, "config init etc.toml"), "is there already");
    sandbox.write("etc/box.toml", "database = 'file.sqlite'");
    let database = |flags: &str, variable: &str| {
        let mut check = sandbox.command(&format!("--config etc/box.toml config check {flags}"));
        String::from_utf8(check.env("TRACKBOX_DATABASE", variable).output().unwrap().stdout)
            .unwrap()
    };
    assert_has(&database("", ""), "database  etc/file.sqlite");
    assert_has(&database("", "variable.sqlite"), "database  variable.sqlite");
    assert_has(&database("--db flag.sqlite", "variable.sqlite"), "database  flag.sqlite");
    assert_has(&sandbox.fails(2, "run"), "--port");
}

#[test]
fn the_inbox_waits_for_a_file_that_is_created_long_before_it_is_written() {
    let sandbox = Sandbox::new();
    sandbox.write("trackbox.toml", "[inbox]\nfolder = 'in'");
    sandbox.write("in/slow.log", "");
    sandbox.write("in/whole.log", log(0..2));
    let _collector = sandbox.collector("");
    wait_until("the whole file", || sandbox.path("in/done/whole.log").exists());
    assert_eq!(sandbox.list("in"), ["done", "slow.log"]);
    sandbox.write("in/slow.log", log(2..9));
    sandbox.wait_for_count("fixes", 9);
}

#[test]
#[cfg(unix)]
fn the_check_warns_of_what_cannot_work_and_shows_each_jobs_next_run() {
    let sandbox = Sandbox::new();
    let settings = r"
        parked_interval = '90s'
        [sync]
        url = 'postgres://box@127.0.0.1:1/fleet'
        password_file = 'secret'
        [[source]]
        vehicle = 'van-1'
        port = 'COM3'
        [[export]]
        layer = 'trips'
        vehicle = 'van1'
        cron = '0 0 30 2 *'
        path = 'C:\exports\trips.csv'
        [[export]]
        layer = 'fixes'
        cron = '5 0 1 1 *'
        time_zone = 'Asia/Tokyo'
        path = 'fixes.csv'";
    sandbox.write("trackbox.toml", settings);
    let ended = sandbox.run("config check");
    assert_eq!(ended.code, 0);
    for part in ["a Windows port", "a Windows path", "\"van1\", which no source has", "never comes"]
    {
        assert_has(&ended.log, part);
    }
    assert_has(&ended.out, "next run: never");
    assert_has(&ended.out, "-01-01 00:05:00 Asia/Tokyo");
    assert_has(&ended.out, "one fix is kept every 1m 30s");
    assert_has(&ended.log, "sync.password_file is secret, which is not there");
    assert_eq!(ended.log.lines().count(), 5);
}

#[test]
fn status_reports_on_a_running_collector_while_the_settings_are_invalid() {
    let (sandbox, server) = (Sandbox::new(), Server::new());
    let general = "time_zone = 'Europe/Rome'\ndatabase = 'van.sqlite'\n";
    sandbox.write("etc/box.toml", format!("{general}{}", source("a", &server)));
    let collector = sandbox.collector("--config etc/box.toml");
    let mut feed = server.accept();
    feed.send(&log(0..3));

    for (text, cause) in [
        (format!("{general}[[source]]\nprot = 'gps'"), "unknown key source[1].prot"),
        (format!("retention = '1\n{general}[[source"), "TOML parse error"),
    ] {
        sandbox.write("etc/box.toml", text);
        let shown = sandbox.run("status --config etc/box.toml").out;
        for part in ["collector    running", "keeps its old settings", cause, "in Europe/Rome"] {
            assert_has(&shown, part);
        }
    }
    sandbox.write("etc/box.toml", "database = van.sqlite");
    feed.send(&log(3..6));
    wait_until("health", || {
        sandbox.run("status --config etc/box.toml --db etc/van.sqlite").code == 0
    });

    collector.stop();
    let complaint = sandbox.fails(1, "status --config etc/box.toml --db etc/van.sqlite");
    assert_has(&complaint, "box.toml: TOML parse error at line 1");
}
