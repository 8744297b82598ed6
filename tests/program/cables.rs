//! Live sources, and what can happen to them.

use chrono::{TimeDelta, Utc};

use crate::cable::Cable;
use crate::receiver::{Server, burst, log, sentence};
use crate::sandbox::{Sandbox, assert_has, wait_until};

#[test]
fn a_plain_receivers_rate_is_found_and_nothing_is_written_to_it() {
    let sandbox = Sandbox::new();
    let mut cable = Cable::plug_in(&sandbox.path("gps"));
    let collector = sandbox.collector("--port gps --kind nmea");
    wait_until("a fix", || {
        cable.send(if cable.baud() == 38_400 { log(0..1).into_bytes() } else { vec![0xF8; 30] });
        sandbox.count("fixes") == 1
    });
    assert_has(&collector.stop(), "receiving NMEA on gps at 38400 baud");
    assert_eq!(cable.received(), [0; 0]);
}

#[test]
fn a_device_is_not_written_to_while_it_says_that_is_not_ok() {
    let sandbox = Sandbox::new();
    let mut cable = Cable::plug_in(&sandbox.path("gps"));
    cable.send(sentence("PSRF150,0"));
    sandbox.write(
        "trackbox.toml",
        "[[source]]\nport = 'gps'\npull_while_live = true\npull_interval = '10ms'",
    );
    let _collector = sandbox.collector("");
    for second in 0..5 {
        cable.send(log(second..second + 1));
        sandbox.wait_for_count("fixes", second + 1);
    }
    assert_eq!(
        (cable.received(), &sandbox.status()["sources"][0]["ok_to_send"]),
        (vec![], &false.into())
    );
    cable.send(sentence("PSRF150,1"));
    wait_until("Connect", || cable.received().starts_with(&[0xA0, 0xA2, 0, 2, 0xB6, 0x30]));
}

#[test]
fn a_port_may_be_missing_unplugged_and_back_under_another_name_while_another_goes_on() {
    let (sandbox, server) = (Sandbox::new(), Server::new());
    let sources = format!(
        "[[source]]\nvehicle = 'a'\nport = 'usb*'\n[[source]]\nvehicle = 'b'\nport = '{}'",
        server.url()
    );
    sandbox.write("trackbox.toml", sources);
    let collector = sandbox.collector("");
    let mut feed = server.accept();
    for (round, name) in (0..).zip(["usb0", "usb1"]) {
        wait_until("the loss", || sandbox.status()["sources"][0]["mode"] == "disconnected");
        feed.send(&log(round..round + 1));
        sandbox.wait_for_count("fixes WHERE vehicle = 'b'", round + 1);
        assert_eq!(sandbox.run("status").code, 1);

        let mut cable = Cable::plug_in(&sandbox.path(name));
        cable.send(log(round..round + 1));
        sandbox.wait_for_count("fixes WHERE vehicle = 'a'", round + 1);
        std::fs::remove_file(sandbox.path(name)).unwrap();
    }
    assert_eq!(collector.stop().matches("no such device").count(), 1);
}

#[test]
fn a_server_that_hangs_up_is_called_again_and_its_last_fix_is_kept() {
    let (sandbox, server) = (Sandbox::new(), Server::new());
    let _collector = sandbox.collector(&format!("--port {}", server.url()));
    server.accept().send(&log(0..3));
    server.accept().send(&log(3..5));
    sandbox.wait_for_count("fixes WHERE origin = 'live' AND altitude_m = 250 AND speed_mps = 0", 5);
}

#[test]
fn status_shows_the_sky_and_what_was_rejected_and_its_exit_code_tells_monitoring() {
    let (sandbox, server) = (Sandbox::new(), Server::new());
    let collector = sandbox.collector(&format!("--port {} --vehicle van", server.url()));
    let mut feed = server.accept();
    assert_eq!(sandbox.run("status").code, 1);
    feed.send("$GPGGA,oops*00\r\n");
    let sky = sentence("GPGSV,1,1,01,07,79,048,42") + &sentence("GPMSS,55,27,318.0,100,1");
    wait_until("a healthy status", || {
        feed.send(&(sky.clone() + &log(0..1)));
        let ended = sandbox.run("status");
        ended.code == 0 && ended.out.contains(" s ago, at 45.00000, 7.00000")
    });
    let status = sandbox.run("status").out;
    for part in ["van on tcp://", "GP7   █████████· 42", "318 kHz", "1 wrong checksum"]
    {
        assert_has(&status, part);
    }
    collector.stop();
    assert_eq!((sandbox.run("status").code, &sandbox.status()["running"]), (1, &false.into()));
}

#[test]
fn a_week_rollover_is_corrected_said_once_and_remembered() {
    let (sandbox, server) = (Sandbox::new(), Server::new());
    let early =
        |days_ago| burst(Utc::now() - TimeDelta::weeks(1024) - TimeDelta::days(days_ago), 0.0, 0.0);
    // The second fix is too far from the clock to show the rollover, as after a boot without one.
    for (days_ago, warnings, fixes) in [(0, 1, 1), (100, 0, 2)] {
        let collector = sandbox.collector(&format!("--port {}", server.url()));
        let mut feed = server.accept();
        feed.send(&early(days_ago));
        sandbox.wait_for_count("fixes", fixes);
        assert_eq!(collector.stop().matches("1024 weeks early").count(), warnings);
    }
    assert_eq!(sandbox.count("fixes WHERE time > date('now', '-102 days')"), 2);
}

#[test]
fn a_stream_with_long_pauses_is_not_disturbed() {
    let sandbox = Sandbox::new();
    let mut cable = Cable::plug_in(&sandbox.path("gps"));
    cable.send(log(0..1));
    let _collector = sandbox.collector("--port gps");
    for second in 1..3 {
        std::thread::sleep(std::time::Duration::from_secs(3));
        cable.send(log(second..second + 1));
    }
    assert_eq!(cable.received(), [0; 0]);
    sandbox.wait_for_count("fixes", 3);
}

#[test]
fn a_pattern_finds_the_receiver_behind_a_modem_and_writes_nothing_to_the_modem() {
    for kind in ["handset", "nmea"] {
        let sandbox = Sandbox::new();
        let [mut modem, mut receiver] =
            ["usb0", "usb1"].map(|name| Cable::plug_in(&sandbox.path(name)));
        let collector = sandbox.collector(&format!("--port usb* --kind {kind}"));
        std::thread::sleep(std::time::Duration::from_secs(3));
        receiver.send(log(0..3));
        sandbox.wait_for_count("fixes", 3);
        collector.stop();
        assert_eq!(modem.received(), [0; 0]);
    }
}

#[test]
fn a_pattern_moves_on_from_silent_and_talking_modems_to_a_handset_in_pc_mode() {
    let sandbox = Sandbox::new();
    let [mut talking, _silent] = ["usb0", "usb1"].map(|name| Cable::plug_in(&sandbox.path(name)));
    let _handset = sandbox.simulator("usb2", "--mode pc --trace-points 5");
    let _collector = sandbox.collector("--port usb*");
    wait_until("the pull", || {
        talking.send("+CREG: 1\r\n");
        sandbox.count("trace_points") == 5
    });
    assert_eq!(talking.received(), [0; 0]);
}

#[test]
fn a_pattern_puts_a_silent_ports_rate_back_and_returns_when_a_receiver_starts_on_it() {
    let sandbox = Sandbox::new();
    let mut cable = Cable::plug_in(&sandbox.path("usb0"));
    let collector = sandbox.collector("--port usb* --kind nmea --baud 9600");
    wait_until("the trial", || cable.baud() == 9600);
    collector.wait_for("nothing intelligible comes from usb*");
    for _ in 0..30 {
        assert_eq!(cable.baud(), 300);
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    cable.send(log(0..3));
    sandbox.wait_for_count("fixes", 3);
}

#[test]
fn two_sources_with_one_pattern_each_get_a_receiver() {
    let sandbox = Sandbox::new();
    let mut cables = ["usb0", "usb1"].map(|name| Cable::plug_in(&sandbox.path(name)));
    let source = |vehicle| format!("[[source]]\nvehicle = '{vehicle}'\nport = 'usb*'\n");
    sandbox.write("trackbox.toml", source("a") + &source("b"));
    let collector = sandbox.collector("");
    wait_until("both streams", || {
        for cable in cables.iter_mut().filter(|cable| cable.baud() == 4800) {
            cable.send(log(0..1));
        }
        ["usb0", "usb1"].iter().all(|port| collector.log().contains(&format!("NMEA on {port}")))
    });
}
