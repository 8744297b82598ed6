//! The simulated handset, over a real pseudo-terminal.

use crate::sandbox::{Sandbox, assert_has, wait_until};

const DISCONNECT: &str = "> A0 A2 00 02 B6 32 00 E8 B0 B3";

#[test]
fn the_collector_follows_the_handset_from_live_to_pull_and_back() {
    let sandbox = Sandbox::new();
    let collector =
        sandbox.collector("--port gps --vehicle van --pull-interval 1s --capture wire.txt");
    let mut handset = sandbox.simulator("gps", "--speed 30 --trace-points 20");
    let past_the_tunnel = "fixes WHERE origin = 'live'
                           AND unixepoch(time) > (SELECT unixepoch(min(time)) + 125 FROM fixes)";
    sandbox.wait_for_count(past_the_tunnel, 1);

    handset.type_line("pc");
    collector.wait_for("van: pulled 0 new, 9 known and 0 changed records; 0 new trace points");
    assert_eq!(sandbox.count("fixes"), sandbox.count("trace_points"));
    assert!(sandbox.count("fixes WHERE origin = 'trace'") >= 20 + 40);
    assert_eq!(
        sandbox.ask("SELECT vehicle, name, point_count FROM routes"),
        ["van|Delivery round|7"]
    );

    let live = sandbox.count("fixes WHERE origin = 'live'");
    handset.type_line("nmea");
    sandbox.wait_for_count("fixes WHERE origin = 'live'", live + 10);

    handset.type_line("pc");
    wait_until("PC mode", || sandbox.status()["sources"][0]["mode"] == "pc");
    assert_has(&sandbox.ok("status"), "last pull");
    collector.stop();
    assert_has(
        sandbox.read("wire.txt").lines().rfind(|line| line.contains(" > ")).unwrap(),
        DISCONNECT,
    );
    sandbox.ok("db check");
}

#[test]
fn a_pull_that_is_killed_goes_on_where_it_was() {
    let sandbox = Sandbox::new();
    let _handset = sandbox.simulator("gps", "--mode pc --paced --trace-points 250");
    assert_has(&sandbox.ok("handset info --port gps"), "waypoints: 6\nroutes: 1\ntraces: 1");
    // A log without a fix creates the database, so that its rows can be counted at once.
    sandbox.run_with_input("import -", "$GPRMC,213005,V,,,,,,,100625,,\n");
    let pull = sandbox.start("handset pull --port gps");
    sandbox.wait_for_count("trace_points", 1);
    drop(pull);
    let kept = sandbox.count("trace_points");
    assert_eq!(sandbox.json("handset pull --port gps --json")["new_trace_points"], 250 - kept);
    assert_eq!(sandbox.ask("SELECT point_count, complete FROM traces"), ["250|1"]);
    sandbox.ok("db check");
}

#[test]
fn a_pull_survives_a_bad_line() {
    let sandbox = Sandbox::new();
    let faults =
        "lost,corrupt,doubled,split,noise,false-start,refusal,restart,late=60,unreadable=50";
    let _handset =
        sandbox.simulator("gps", &format!("--mode pc --trace-points 80 --fault {faults}"));
    let ended = sandbox.run("handset pull --port gps");
    assert_eq!((ended.code, sandbox.count("fixes")), (0, 79), "{}", ended.log);
    assert_has(&ended.log, "point 50 of trace 1 is unreadable");
}

#[test]
fn a_handset_that_dies_fails_the_pull_and_says_how_far_it_got() {
    let sandbox = Sandbox::new();
    let _handset = sandbox.simulator("gps", "--mode pc --fault dead=47");
    let complaint = sandbox.fails(1, "handset pull --port gps");
    let kept = sandbox.count("trace_points");
    assert_has(
        &complaint,
        &format!("error: gps: stopped at {} of 300 points of trace 1", kept + 1),
    );
    assert!(kept > 0);
}

#[test]
fn a_handset_in_nmea_mode_is_told_apart() {
    let sandbox = Sandbox::new();
    let _handset = sandbox.simulator("gps", "--speed 5");
    assert_has(
        &sandbox.fails(1, "handset pull --port gps"),
        "NMEA mode (4800 baud); select PC mode in its menu",
    );
    assert_has(
        &sandbox.fails(1, "handset info --port nowhere"),
        "cannot open nowhere: no such device",
    );
}

#[test]
fn a_push_checks_the_whole_file_first_and_a_second_adds_nothing() {
    let sandbox = Sandbox::new();
    let _handset = sandbox.simulator("gps", "--mode pc --trace-points 0");
    let good = "<wpt lat='45' lon='7'><name>Gate, east</name></wpt>
                <trk><trkseg><trkpt lat='45' lon='7'/><trkpt lat='45.1' lon='7'/></trkseg></trk>";
    sandbox.write("bad.gpx", format!("<gpx>{good}<wpt lat='95' lon='7'/></gpx>"));
    sandbox.write("good.gpx", format!("<gpx>{good}</gpx>"));
    assert_has(&sandbox.fails(1, "handset push bad.gpx --port gps"), "cannot push bad.gpx: line 2");
    assert_has(
        &sandbox.ok("handset push good.gpx --port gps --dry-run"),
        "\"Gate, east\" will change to \"Gate east\"",
    );
    assert_eq!(sandbox.json("handset info --port gps --json")["waypoints"], 6);
    assert_has(&sandbox.ok("handset push good.gpx --port gps"), "sent 2 records");
    assert_has(
        &sandbox.ok("handset push good.gpx --port gps"),
        "sent 0 records and read them back; the handset had 2",
    );
}

#[test]
fn a_probes_suggestion_corrects_what_was_pulled_and_stays() {
    let sandbox = Sandbox::new();
    let _handset = sandbox.simulator("gps", "--mode pc --trace-points 30 --coordinates ddmm");
    assert_has(&sandbox.ok("handset pull --port gps"), "unreadable: 37");
    assert_has(&sandbox.ok("handset probe --port gps"), "coordinates = \"ddmm\"");
    assert_has(
        &sandbox.ok("db rebuild --coordinates ddmm"),
        "37 of the handset's records corrected, 0 unreadable",
    );
    assert_has(&sandbox.ok("db rebuild"), "0 of the handset's records corrected, 0 unreadable");
    assert_eq!(sandbox.count("idx_fixes_geom WHERE ymin BETWEEN 52.4 AND 52.5"), 30);
}

#[test]
fn a_ring_buffer_is_pulled_while_it_records_and_stored_once() {
    let sandbox = Sandbox::new();
    let mut handset = sandbox.simulator("gps", "--ring 1000 --speed 100 --trace-points 0");
    handset.type_line("pc");
    wait_until("the ring to turn", || {
        sandbox.ok("handset pull --port gps");
        sandbox.count("trace_points") > 1500
    });
    let run = "SELECT count(*) - count(DISTINCT time), unixepoch(max(time)) - unixepoch(min(time)) + 1 - count(*),
                   count(DISTINCT trace_id) FROM trace_points";
    assert_eq!(sandbox.ask(run), ["0|0|1"]);
}

#[test]
fn on_a_tcp_port_the_simulator_serves_one_reader_after_another() {
    let sandbox = Sandbox::new();
    let mut handset = sandbox.start("simulate --tcp 0 --mode pc --trace-points 20 --speed 10");
    handset.wait_for("simulated handset");
    let port = handset.log().lines().next().unwrap().to_owned();
    assert_eq!(sandbox.json(&format!("handset pull --json --port {port}"))["new_trace_points"], 20);
    handset.type_line("nmea");
    let _collector = sandbox.collector(&format!("--port {port} --kind handset"));
    sandbox.wait_for_count("fixes WHERE origin = 'live'", 3);
    let again = format!("simulate --tcp {}", port.rsplit(':').next().unwrap());
    assert_has(&sandbox.fails(1, &again), "choose another with --tcp");
}
