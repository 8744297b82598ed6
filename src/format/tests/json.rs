//! Tests of reading JSON records, and Google's Timeline.

use serde_json::{Value, json};

use super::*;
use crate::testing::{place, second};

fn drive() -> Vec<Fix> {
    winding_drive(second(0), place(0, 0), 60.0, 10)
}

fn records(fixes: &[Fix], record: impl Fn(Timestamp, f64, f64) -> Value) -> Vec<Value> {
    fixes.iter().map(|fix| record(fix.time, fix.position.lat(), fix.position.lon())).collect()
}

fn lines(records: &[Value], prefix: &str) -> String {
    records.iter().map(|record| format!("{prefix}{record}\n")).collect()
}

fn e7(degrees: f64) -> i64 {
    (degrees * 1e7).round() as i64
}

#[test]
fn records_are_found_in_any_array_or_on_lines_and_with_nested_keys() {
    let flat = records(&drive(), |time, lat, lon| json!({ "t": time, "lat": lat, "lng": lon }));
    let nested = records(
        &drive(),
        |time, lat, lon| json!({ "at": time.unix_ms(), "coords": { "latitude": lat, "longitude": lon }, "tags": [{ "a": 1 }] }),
    );
    let with_geometry = records(
        &drive(),
        |time, lat, lon| json!({ "at": time, "loc": { "type": "Point", "coordinates": [lon, lat] } }),
    );
    for file in [
        json!(flat).to_string(),
        Value::from_iter(
            flat.iter().enumerate().map(|(id, record)| (format!("id{id}"), record.clone())),
        )
        .to_string(),
        lines(&flat, "").replace('{', "{\"class\":\"VAN\","),
        format!("{:#}", json!({ "count": 10, "data": { "items": nested } })),
        lines(&flat, ""),
        lines(&with_geometry, ""),
        flat.iter().map(|record| format!("{record:#}")).collect(),
    ] {
        assert_reads_as(&file, &drive());
    }
}

#[test]
fn each_vehicle_may_have_an_array_of_its_own() {
    let other = winding_drive(second(5), place(0, 9000), 60.0, 10);
    let [one_list, other_list] = [&drive(), &other]
        .map(|fixes| records(fixes, |time, lat, lon| json!({ "t": time, "lat": lat, "lon": lon })));
    for file in [
        json!({ "V 1": one_list, "V 2": other_list }),
        json!([{ "points": one_list, "reg": "V 1" }, { "points": other_list, "reg": "V 2" }]),
    ] {
        assert!(is_same_drive(&found(file.to_string()).fixes_of("V 2"), &other), "{file}");
    }
}

#[test]
fn the_records_of_traccar_gpsd_and_owntracks_have_their_own_units() {
    let traccar = records(
        &drive(),
        |time, lat, lon| json!({ "deviceId": 4.0, "protocol": "x", "fixTime": time, "serverTime": time.plus_ms(900), "latitude": lat, "longitude": lon, "speed": 19.438 }),
    );
    let gpsd = records(
        &drive(),
        |time, lat, lon| json!({ "class": "TPV", "mode": 3, "device": "/dev/a", "time": time, "lat": lat, "lon": lon, "speed": 10 }),
    );
    let owntracks = records(
        &drive(),
        |time, lat, lon| json!({ "_type": "location", "tid": "ab", "tst": time.unix_ms() / 1000, "lat": lat, "lon": lon, "vel": 36 }),
    );
    let no_fix = json!({ "class": "TPV", "mode": 1, "time": second(1), "lat": 46.0, "lon": 8.0 });
    let region = json!({ "_type": "waypoint", "tst": 1_700_000_000, "lat": 46.0, "lon": 8.0 });
    let prefix = "2025-06-10T08:00:00Z\t*    \t";
    for (file, vehicle) in [
        (json!(traccar).to_string(), "4"),
        (lines(&[json!({ "class": "VERSION" }), no_fix], "") + &lines(&gpsd, ""), ""),
        (lines(&[region], prefix) + &lines(&owntracks, prefix), ""),
    ] {
        let all = assert_reads_as(&file, &drive());
        assert!((all.fixes[0].speed_mps.unwrap() - 10.0).abs() < 0.001, "{file}");
        assert_eq!((all.vehicles[0].as_str(), all.diagnostics.skipped.len()), (vehicle, 0));
    }
}

#[test]
fn every_form_of_googles_history_gives_the_recorded_positions() {
    let drive = drive();
    let visit = json!({ "startTime": second(0), "endTime": second(9), "visit": { "topCandidate": { "placeLocation": "geo:46.123456,8.123456" } } });
    let android = records(
        &drive,
        |time, lat, lon| json!({ "time": time, "point": format!("{lat}°, {lon}°") }),
    );
    let iphone = records(&drive, |time, lat, lon| {
        let minutes = time.ms_since(second(-600)) / 60_000;
        json!({ "durationMinutesOffsetFromStartTime": minutes.to_string(), "point": format!("geo:{lat},{lon}") })
    });
    let signals = records(
        &drive,
        |time, lat, lon| json!({ "position": { "timestamp": time, "LatLng": format!("{lat}°, {lon}°"), "source": "GPS" } }),
    );
    let takeout = records(
        &drive,
        |time, lat, lon| json!({ "timestampMs": time.unix_ms().to_string(), "latitudeE7": e7(lat), "longitudeE7": e7(lon), "inferredLocation": [{ "latitudeE7": 1, "longitudeE7": 1 }] }),
    );
    let raw_path = records(
        &drive[1..9],
        |time, lat, lon| json!({ "timestamp": time, "latE7": e7(lat), "lngE7": e7(lon) }),
    );
    let segment = json!({
        "startLocation": takeout[0], "endLocation": takeout[9], "simplifiedRawPath": { "points": raw_path },
        "duration": { "startTimestamp": drive[0].time, "endTimestamp": drive[9].time },
    });
    for file in [
        json!({ "semanticSegments": [visit, { "timelinePath": android }], "rawSignals": signals }),
        json!({ "rawSignals": signals }),
        json!([visit, { "timelinePath": iphone, "startTime": second(-600) }]),
        json!({ "locations": takeout }),
        json!({ "timelineObjects": [{ "placeVisit": { "location": takeout[0] } }, { "activitySegment": segment }] }),
    ] {
        assert_reads_as(&file.to_string(), &drive);
    }
    assert_has(&failure(json!([visit]).to_string()), "no recorded positions");
}

#[test]
fn broken_json_costs_a_line_or_the_rest_and_has_limits() {
    let all = records(&drive(), |time, lat, lon| json!({ "t": time, "lat": lat, "lon": lon }));
    let with_broken_line = lines(&all[..5], "") + "{\"t\": \n" + &lines(&all[5..], "");
    assert_eq!(assert_reads_as(&with_broken_line, &drive()).skipped(Omission::BadRow), (1, 6));
    let array = json!(all).to_string();
    let cut = found_with(&array[..array.len() - 9], &ReadOptions::default());
    assert_has(&cut.failure.unwrap().to_string(), "broken JSON");
    assert_eq!(cut.fixes.len(), 9);
    for deep in ["[".repeat(100_000), "{\"a\":".repeat(100_000)] {
        assert_has(&failure(deep), "recursion limit");
    }
    assert_has(&failure(format!("[{{\"a\": \"{}", "x".repeat(17 << 20))), "larger than 16 MiB");
    assert_has(&failure("{\"name\": \"settings\"}"), "no record in it is known to hold a position");
}

#[test]
fn arrays_are_records_too_and_owntracks_regions_are_zones() {
    let drive = winding_drive(second(0), Position::new(35.5, 139.5).unwrap(), 60.0, 10);
    assert_reads_as(
        &json!(records(&drive, |time, lat, lon| json!([time, lon, lat]))).to_string(),
        &drive,
    );
    let region = json!({ "_type": "waypoint", "desc": "Yard", "tst": 1_700_000_000, "lat": 45.0, "lon": 7.0, "rad": 80 });
    assert_eq!(
        found(json!({ "_type": "waypoints", "waypoints": [region] }).to_string()).zones()[0].name,
        "Yard"
    );
}
