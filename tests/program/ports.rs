//! `trackbox ports`, aimed at pseudo-terminals only.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serde_json::{Value, json};

use crate::cable::Cable;
use crate::receiver::log;
use crate::sandbox::{Sandbox, assert_has, wait_until};

fn summary(ports: Value) -> Value {
    let line = |port: &Value| json!([port["port"], port["state"], port["baud"], port["vehicle"]]);
    ports.as_array().unwrap().iter().map(line).collect()
}

#[test]
fn the_receiver_is_told_from_modems_and_nothing_is_written_to_any() {
    let (sandbox, is_over) = (Sandbox::new(), AtomicBool::new(false));
    let mut cables = ["usb0", "usb1", "usb2"].map(|name| Cable::plug_in(&sandbox.path(name)));
    let ended = std::thread::scope(|scope| {
        scope.spawn(|| {
            let [_, modem, receiver] = &mut cables;
            while !is_over.load(Ordering::Relaxed) {
                // Only to a listener, or the terminals would fill up.
                if modem.baud() == 9600 {
                    modem.send("+CREG: 1\r\n");
                }
                match receiver.baud() {
                    38_400 => receiver.send(log(0..1).split_inclusive('\n').next().unwrap()),
                    _ => receiver.send([0xF8]),
                }
                std::thread::sleep(Duration::from_millis(400));
            }
        });
        let ended = sandbox.run("ports usb* usb1 gone --json");
        is_over.store(true, Ordering::Relaxed);
        ended
    });
    let expected = json!([
        ["usb0", "silent", null, null],
        ["usb1", "noise", null, null],
        ["usb2", "nmea", 38_400, null],
        ["gone", "unavailable", null, null],
    ]);
    assert_eq!(summary(serde_json::from_str(&ended.out).unwrap()), expected);
    assert!(cables.iter_mut().all(|cable| cable.received().is_empty()));
}

#[test]
fn a_collectors_port_is_described_by_the_collector_and_left_to_it() {
    let sandbox = Sandbox::new();
    let mut cable = Cable::plug_in(&sandbox.path("gps"));
    let _collector = sandbox.collector("--port gps --kind nmea --baud 19200 --vehicle van");
    wait_until("the stream", || {
        cable.send(log(0..1));
        summary(sandbox.json("ports gps --json")) == json!([["gps", "nmea", 19_200, "van"]])
    });
    assert_has(&sandbox.ok("ports gps"), "is in use by the collector, for van");
    let unasked = sandbox.ok("ports gps --db other.sqlite");
    assert_has(&unasked, "gps\n  cannot open gps: the port is busy\n  hint: ");
    assert_eq!(cable.baud(), 19_200);
}

#[test]
fn the_port_that_a_pattern_has_found_is_named_until_it_is_gone() {
    let sandbox = Sandbox::new();
    let mut cable = Cable::plug_in(&sandbox.path("gps7"));
    let collector = sandbox.collector("--port gps* --kind nmea --baud 19200 --vehicle van");
    wait_until("the stream", || {
        cable.send(log(0..3));
        collector.log().contains("receiving NMEA on gps7")
    });
    assert_has(&sandbox.ok("ports gps7"), "is in use by the collector, for van");
    assert_has(&sandbox.run("status").out, "van on gps*, now gps7\n");
    drop(cable);
    wait_until("its loss", || sandbox.run("status").out.contains("van on gps*\n"));
}

#[test]
fn a_mere_list_opens_nothing_and_needs_no_valid_settings() {
    let sandbox = Sandbox::new();
    let cable = Cable::plug_in(&sandbox.path("gps"));
    sandbox.write("trackbox.toml", "not even valid");
    assert_eq!(sandbox.ok("ports --list gps"), "gps\n");
    assert_eq!(cable.baud(), 300);
}
