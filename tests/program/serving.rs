//! What the server gives the page, and how it lives beside a collector.

mod reports;

use std::io::Read;
use std::net::TcpListener;

use serde_json::Value;

use crate::client::Site;
use crate::receiver::{burst, log};
use crate::sandbox::{DATABASE, Sandbox, assert_has, wait_until};

const SERVE: &str = "[serve]\nlisten = '127.0.0.1:0'\ntiles = 'off'\n";

/// The running sums of a column of steps.
fn summed(steps: &Value) -> Vec<i64> {
    let add = |sum: &mut i64, step: &Value| {
        *sum += step.as_i64()?;
        Some(*sum)
    };
    steps.as_array().unwrap().iter().scan(0, add).collect()
}

/// [`log`], with one fix 90 km off at 21:45.
fn log_with_a_jump() -> String {
    let time = chrono::DateTime::from_timestamp(1_749_591_900, 0).unwrap();
    log(0..900) + &burst(time, 90_000.0, 10.0) + &log(901..3600)
}

#[test]
fn a_day_follows_the_time_zone_and_leaves_out_jumps_and_standing() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log_with_a_jump());
    assert_eq!(sandbox.count("fixes WHERE jump"), 1);
    let (_server, site) = sandbox.serve("--tz Europe/Berlin");
    let day = site.json("/day?vehicle=default&date=2025-06-10");
    assert_eq!(day["to"], "2025-06-10T21:59:59.999Z");
    assert_eq!((&day["previous"], &day["next"]), (&Value::Null, &"2025-06-11".into()));
    assert_eq!(["trips", "stops"].map(|layer| day[layer].as_array().unwrap().len()), [1, 2]);
    let (times, latitudes) = (summed(&day["route"]["ms"]), summed(&day["route"]["lat_e6"]));
    assert!((590..620).contains(&times.len()), "{}", times.len());
    assert!(latitudes.is_sorted() && latitudes.last().unwrap().abs_diff(45_053_990) < 200);
    assert_eq!(day["route"]["kmh"][100], 36);
    for path in ["/day?", "/download?format=xlsx&"] {
        let refused = site.get(&format!("{path}vehicle=nobody&date=2025-06-10"), &[]);
        assert_eq!(refused.status, 400);
        assert_has(&refused.text(), "there is no vehicle");
    }
    assert_has(&site.get("/day?vehicle=default", &[]).text(), "date is missing");

    sandbox.ok("erase --vehicle default --from 2025-06-10T21:45 --to 2025-06-10T23:00 --yes");
    let erased = &site.json("/day?vehicle=default&date=2025-06-10")["erased"];
    assert_eq!(*erased, serde_json::json!([["2025-06-10T21:45:00.000Z", day["to"]]]));
}

#[test]
fn the_tracks_top_speed_is_that_of_its_trip_whatever_the_receiver_claims() {
    let sandbox = Sandbox::new();
    let time = chrono::DateTime::from_timestamp(1_749_591_900, 0).unwrap();
    sandbox.import(DATABASE, log(0..900) + &burst(time, 3000.0, 90.0) + &log(901..1300));
    let (_server, site) = sandbox.serve("");
    let day = site.json("/day?vehicle=default&date=2025-06-10");
    let speeds = day["route"]["kmh"].as_array().unwrap().iter().filter_map(Value::as_u64);
    let trips_kmh = day["trips"][0]["max_speed_mps"].as_f64().unwrap() * 3.6;
    assert_eq!((speeds.max(), trips_kmh.round()), (Some(36), 36.0));
}

#[test]
fn a_page_is_sent_only_what_it_lacks() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..900));
    let (_server, site) = sandbox.serve("");
    let day_since = |cursor: &Value| {
        let cursor = cursor.as_str().unwrap();
        site.json(&format!("/day?vehicle=default&date=2025-06-10&since={cursor}"))
    };
    let fleet_since = |known: &Value| {
        site.json(&format!("/vehicles/changes?since={}", known["cursor"].as_str().unwrap()))
    };
    let day = day_since(&"".into());
    let fleet = site.json("/vehicles/changes");
    assert!(fleet["is_complete"] == true && fleet["vehicles"][0]["colour"].is_string());
    assert_eq!(fleet_since(&fleet)["vehicles"], serde_json::json!([]));

    sandbox.import(DATABASE, log(900..910));
    let change = &fleet_since(&fleet)["vehicles"][0];
    assert!(change["lat"].is_number() && change.get("colour").is_none(), "{change}");
    let later = day_since(&day["route_cursor"]);
    assert_eq!(later["route_kept"], summed(&day["route"]["ms"]).len());
    assert_eq!(later["route"]["ms"], serde_json::json!(vec![1000; 10]));

    // The track that the page has is no longer how the day begins.
    sandbox.ok("erase --vehicle default --from 2025-06-10T21:42 --to 2025-06-10T21:43 --yes");
    assert_eq!(day_since(&later["route_cursor"])["route_kept"], 0);

    let tag = format!("If-None-Match: {}", site.get("/places", &[]).header("etag").unwrap());
    assert_eq!(site.get("/places", &[&tag]).status, 304);
    sandbox.ok("zone add Depot --at 45,7 --radius 100m");
    assert_has(&site.get("/places", &[&tag]).text(), "Depot");
}

#[test]
fn the_latest_events_leave_out_a_gap_that_hides_no_driving() {
    let sandbox = Sandbox::new();
    // The van stands through the first gap, and drives 2 km in the second.
    sandbox.import(DATABASE, log(0..100) + &log(400..800) + &log(1000..1100));
    assert_eq!(sandbox.count("events WHERE kind = 'signal_gap'"), 2);
    let (_server, site) = sandbox.serve("");
    let events = site.json("/events")["events"].take();
    assert_eq!(events.as_array().unwrap().len(), 1, "{events}");
    assert!((events[0]["hidden_m"].as_f64().unwrap() - 2010.0).abs() < 10.0, "{events}");
    let day = site.json("/day?vehicle=default&date=2025-06-10");
    assert!(day["events"][0].get("hidden_m").is_none());
    assert_eq!(day["events"][1], events[0]);
}

#[test]
fn downloads_hold_the_day_and_a_name_stays_text_in_their_header() {
    let sandbox = Sandbox::new();
    sandbox.run_with_input("import - --vehicle ../Zoë\";<b>", log_with_a_jump());
    let (_server, site) = sandbox.serve("--tz Europe/Berlin");
    let path = "/download?vehicle=../Zo%C3%AB%22;%3Cb%3E&date=2025-06-10&format=";
    let [gpx, geojson, workbook] =
        ["gpx", "geojson", "xlsx"].map(|format| site.get(&format!("{path}{format}"), &[]));
    assert_eq!(
        gpx.header("content-disposition").unwrap(),
        "attachment; filename=\"---Zo----b--2025-06-10.gpx\"; \
         filename*=UTF-8''---Zo%C3%AB---b--2025-06-10.gpx"
    );
    assert_eq!(gpx.text().matches("<trkpt").count(), 1799);
    let layers =
        ["trips", "stops"].map(|name| geojson.text().matches(&format!("\"{name}\"")).count());
    assert_eq!(layers, [1, 2]);
    assert!(workbook.body.starts_with(b"PK"));

    let (packed, mut unpacked) =
        (site.get(&format!("{path}gpx"), &["Accept-Encoding: br, gzip"]), vec![]);
    flate2::read::GzDecoder::new(&packed.body[..]).read_to_end(&mut unpacked).unwrap();
    assert!(unpacked == gpx.body && packed.body.len() < gpx.body.len() / 5);
}

#[test]
fn an_earlier_versions_file_is_served_unchanged_and_followed_when_it_changes() {
    let sandbox = Sandbox::new();
    assert_has(&sandbox.fails(1, "serve --listen 0"), "cannot open trackbox.sqlite");
    let before = sandbox.unpack_released("format-3.db", DATABASE);
    let (_server, site) = sandbox.serve("");
    assert_eq!(site.json("/status")["fixes"], 223);
    let shown = site.json("/vehicles")["vehicles"].as_array().unwrap().len() as u32;
    assert!(std::fs::read(sandbox.path(DATABASE)).unwrap() == before);
    assert_eq!(shown, sandbox.count("vehicles"));
    sandbox.import(DATABASE, log(0..10));
    assert_eq!(site.json("/status")["fixes"], 233);
}

#[test]
fn a_client_that_does_not_read_holds_nothing_in_the_file() {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..30_000));
    let (_server, site) = sandbox.serve("--tz Asia/Tokyo");
    let mut stalled =
        site.begin("GET /download?vehicle=default&date=2025-06-11&format=gpx", &[], "");
    stalled.read_exact(&mut [0; 12]).unwrap();
    let writer = sandbox.open(DATABASE);
    writer.execute("INSERT INTO zones (name) VALUES ('new')", []).unwrap();
    let sql = "PRAGMA wal_checkpoint(TRUNCATE)";
    assert!(
        !writer.query_row(sql, [], |row| row.get::<_, bool>(0)).unwrap(),
        "a reader is in the way"
    );

    writer.execute_batch("BEGIN IMMEDIATE").unwrap();
    assert_eq!(site.json("/collections/zones/items")["numberReturned"], 1);
    assert_eq!(std::io::read_to_string(stalled).unwrap().matches("<trkpt").count(), 30_000);
}

#[test]
fn the_collector_serves_its_status_and_follows_its_file_when_that_is_replaced() {
    let sandbox = Sandbox::new();
    sandbox.write("trackbox.toml", SERVE);
    let (collector, mut feed) = sandbox.logging("");
    let site = Site::of(&collector);
    feed.send(&(log(0..20) + "$GPRMC,wrong*00\r\n"));
    wait_until("fixes", || site.json("/status")["fixes"] == 20);
    let keys = |status: Value| Vec::from_iter(status.as_object().unwrap().keys().cloned());
    assert_eq!(keys(site.json("/status")), keys(sandbox.status()));
    let metrics = site.get("/metrics", &[]).text();
    for line in ["trackbox_running 1\n", "age_seconds{vehicle=\"default\"", "\"bad_checksum\"} 1\n"]
    {
        assert_has(&metrics, line);
    }

    std::fs::remove_file(sandbox.path(DATABASE)).unwrap();
    feed.send(&log(20..25));
    collector.wait_for("has vanished");
    wait_until("the new file", || site.get("/metrics", &[]).text().contains("stored_fixes 5\n"));
    collector.stop();
}

#[test]
fn a_taken_port_shows_in_the_status_while_logging_goes_on_and_a_reload_takes_effect() {
    let (sandbox, rival) = (Sandbox::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let serve = format!("[serve]\nlisten = '{}'\ntiles = 'off'\n", rival.local_addr().unwrap());
    sandbox.write("trackbox.toml", &serve);
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..20));
    sandbox.wait_for_count("fixes", 20);
    sandbox.wait_for_status("another program has that port");

    drop(rival);
    let site = Site::of(&collector);
    assert!(site.json("/status")["problems"].get("serve").is_none());
    sandbox.write("token", "a-long-enough-token");
    sandbox.write("trackbox.toml", serve + "token_file = 'token'");
    wait_until("the new server", || collector.log().matches("serving the map").count() == 2);
    assert_eq!(site.get("/status", &[]).status, 401);
    sandbox.write("trackbox.toml", "");
    wait_until("its end", || std::net::TcpStream::connect(&site.address).is_err());
    collector.stop();
}
