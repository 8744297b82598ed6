//! A collector with `parked_interval`.

use crate::receiver::log;
use crate::sandbox::{DATABASE, Sandbox};

const FINDINGS: &str = "
    SELECT start_time, end_time, distance_m, gap_m, hex(geom) FROM trips
    UNION ALL SELECT start_time, end_time, ongoing, zone, hex(geom) FROM stops
    UNION ALL SELECT time, end_time, kind, zone, hex(geom) FROM events ORDER BY 1";

fn thinning(interval: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("trackbox.toml", format!("parked_interval = '{interval}'"));
    sandbox
}

/// The fixes from so many seconds into [`log`] up to so many.
fn fixes_between(from: u32, to: u32) -> String {
    format!("fixes WHERE unixepoch(time) - unixepoch('2025-06-10T21:30') BETWEEN {from} AND {to}")
}

#[track_caller]
fn assert_findings_of_all(sandbox: &Sandbox, seconds: u32) {
    let whole = Sandbox::new();
    whole.import(DATABASE, log(0..seconds));
    assert_eq!(sandbox.ask(FINDINGS), whole.ask(FINDINGS));
    sandbox.ok("db rebuild");
    assert_eq!(sandbox.ask(FINDINGS), whole.ask(FINDINGS));
}

#[test]
fn a_stop_is_thinned_its_departure_is_whole_and_silence_stores_the_last_fix() {
    let sandbox = thinning("1m");
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..1750));
    sandbox.wait_for_count(&fixes_between(1749, 1749), 1);
    assert_eq!(sandbox.count(&fixes_between(310, 549)), 4);
    assert_eq!(sandbox.count(&fixes_between(590, 1199)), 610);
    assert_eq!(sandbox.ask("SELECT last_time FROM vehicles"), ["2025-06-10T21:59:09.000Z"]);
    feed.send(&log(1750..2000));
    sandbox.wait_for_count(&fixes_between(1999, 1999), 1);
    collector.stop();
    assert_findings_of_all(&sandbox, 2000);
}

#[test]
#[cfg(unix)]
fn a_shutdown_stores_what_was_held_back_even_if_the_file_is_locked() {
    let sandbox = thinning("2m");
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..500));
    sandbox.wait_for_count("thinned", 1);
    let rival = sandbox.open(DATABASE);
    rival.execute_batch("BEGIN IMMEDIATE").unwrap();
    feed.send(&log(500..550));
    let last_fix = || sandbox.status()["sources"][0]["last_fix"]["time"].clone();
    crate::sandbox::wait_until("the last fix", || last_fix() == "2025-06-10T21:39:09.000Z");
    collector.stop();
    drop(rival);

    let (collector, mut feed) = sandbox.logging("");
    sandbox.wait_for_count(&fixes_between(549, 549), 1);
    feed.send(&log(550..900));
    sandbox.wait_for_count(&fixes_between(899, 899), 1);
    collector.stop();
    assert_findings_of_all(&sandbox, 900);
}

#[test]
fn once_the_setting_is_off_all_is_kept_and_still_no_track_fills_the_thinned_time() {
    let sandbox = thinning("1m");
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..500));
    sandbox.wait_for_count("thinned", 1);
    sandbox.write("trackbox.toml", "parked_interval = 'off'");
    collector.wait_for("reloaded the settings");
    feed.send(&log(500..600));
    sandbox.wait_for_count(&fixes_between(500, 599), 100);
    collector.stop();

    let point = |second: u32| {
        let time = format!("2025-06-10T21:{}:{:02}Z", 30 + second / 60, second % 60);
        format!("<trkpt lat='45' lon='7'><time>{time}</time></trkpt>")
    };
    let points = String::from_iter((0..610).map(point));
    sandbox.import(DATABASE, format!("<gpx><trk><trkseg>{points}</trkseg></trk></gpx>"));
    assert_eq!(sandbox.count("fixes WHERE origin = 'trace'"), 10);
}
