//! Tests that no format passes on a drive that no vehicle could have made, and of tracks that turn
//! out to be those of several vehicles.

use serde_json::json;

use super::*;
use crate::testing::{place, second};

fn two_vans() -> [Vec<Fix>; 2] {
    [
        winding_drive(second(0), place(0, 0), 60.0, 15),
        winding_drive(second(30), place(0, 4000), 60.0, 15),
    ]
}

fn gpx_track(name: &str, fixes: &[Fix], details: impl Fn(usize) -> &'static str) -> String {
    let points = table("", fixes, |n, fix| {
        let (lat, lon) = (fix.position.lat(), fix.position.lon());
        format!("<trkpt lat='{lat}' lon='{lon}'><time>{}</time>{}</trkpt>", fix.time, details(n))
    });
    format!("<trk><name>{name}</name><trkseg>{points}</trkseg></trk>")
}

fn gpx(tracks: &[(&str, &[Fix])]) -> String {
    format!(
        "<gpx>{}</gpx>",
        tracks.iter().map(|(name, fixes)| gpx_track(name, fixes, |_| "")).collect::<String>()
    )
}

fn nmea(fixes: &[Fix]) -> String {
    let ddmm = |degrees: f64| degrees.trunc() * 100.0 + degrees.fract() * 60.0;
    table("", fixes, |_, fix| {
        let (lat, lon) = (ddmm(fix.position.lat()), ddmm(fix.position.lon()));
        let body = format!(
            "GPRMC,{},A,{lat:09.4},N,{lon:010.4},E,,,{},,",
            clock(fix, 0.0, "%H%M%S"),
            clock(fix, 0.0, "%d%m%y")
        );
        crate::nmea::with_checksum(&body).trim().to_owned()
    })
}

fn csv(fixes: &[Fix]) -> String {
    table("time,lat,lon", fixes, |_, fix| format!("{},{}", fix.time, lat_lon(fix)))
}

#[test]
fn two_vehicles_without_names_are_refused_in_every_format_unless_forced() {
    let one_after_the_other = two_vans().concat();
    let mut taking_turns = one_after_the_other.clone();
    taking_turns.sort_by_key(|fix| fix.time);
    for fixes in [&one_after_the_other, &taking_turns] {
        for file in [csv(fixes), nmea(fixes), gpx(&[("Monday", fixes)])] {
            let all = found_with(&file, &ReadOptions::default());
            assert_has(
                &all.failure.expect(&file).on_one_line(),
                "no vehicle could have driven this",
            );
            assert_eq!((all.fixes.len(), all.items.len()), (0, 0));
            let forced =
                found_with(&file, &ReadOptions { is_forced: true, ..ReadOptions::default() });
            assert!(forced.failure.is_none() && forced.fixes.len() + forced.items.len() > 0);
        }
    }
}

#[test]
fn a_second_vehicle_is_noticed_after_the_first_has_been_passed_on() {
    let first = winding_drive(second(0), place(0, 0), 1.0, CHUNK_POINTS);
    let late = winding_drive(second(0), place(0, 20_000), 10.0, 100);
    let all = found_with(csv(&[first, late].concat()), &ReadOptions::default());
    assert_has(&all.failure.unwrap().to_string(), "in two places at once from 2025-06-10T08:00");
    assert_eq!(all.fixes.len(), CHUNK_POINTS);
}

#[test]
fn a_wild_position_passes_and_a_leap_or_a_flight_gets_a_warning() {
    let [drive, _] = two_vans();
    let mut with_spike = drive.clone();
    with_spike[7].position = place(90_000, 0);
    assert_eq!(found(csv(&with_spike)).diagnostics.warnings, [""; 0]);
    let mut long_log = winding_drive(second(0), place(0, 0), 1.0, 5000);
    for (_, fix) in long_log.iter_mut().enumerate().filter(|(index, _)| index % 500 / 3 == 40) {
        fix.position = fix.position.moved_m(3000.0, 0.0);
    }
    assert_eq!(found(csv(&long_log)).diagnostics.warnings, [""; 0]);
    let with_leap = [drive, winding_drive(second(900), place(0, 90_000), 60.0, 15)].concat();
    assert_has(&found(csv(&with_leap)).messages(), "1 step that no vehicle could have made");
    let flight = Vec::from_iter((0..9).map(|n| Fix::new(second(10 * n), place(2400 * n, 0))));
    assert_has(&found(csv(&flight)).messages(), "unless it is a flight");
}

#[test]
fn tracks_in_different_places_at_one_time_are_vehicles() {
    let [north, south] = two_vans();
    let all = found(gpx(&[("North", &north), ("South", &south)]));
    assert_eq!(all.item_vehicles, ["North", "South"]);
    assert_has(&all.messages(), "stored under the names of the tracks");
    assert_has(&failure(gpx(&[("Track", &north), ("Track", &south)])), "are in different places");
    let next_day = winding_drive(second(86_400), place(0, 4000), 60.0, 15);
    let same_drive = Vec::from_iter(north.iter().step_by(2).copied());
    assert_eq!(
        found(gpx(&[("Monday", &north), ("Copy", &same_drive), ("Tuesday", &next_day)]))
            .item_vehicles,
        [""; 3]
    );
}

#[test]
fn a_track_loses_the_points_that_it_marks_as_bad() {
    let [drive, _] = two_vans();
    for mark in [
        "<src>network</src>",
        "<fix>none</fix>",
        "<extensions><accuracy>1400</accuracy></extensions>",
    ] {
        let track =
            gpx_track(
                "",
                &drive,
                |n| if n % 5 == 4 { mark } else { "<src>gps</src><fix>3d</fix>" },
            );
        assert_eq!(found(format!("<gpx>{track}</gpx>")).traces()[0].points.len(), 12, "{mark}");
    }
}

#[test]
fn a_line_gets_its_times_from_its_coordinates_or_from_its_span() {
    let times_of = |file: String| {
        Vec::from_iter(found(file).traces()[0].points.iter().map(|point| point.time))
    };
    let places = [place(0, 0), place(1000, 0), place(4000, 0)];
    let expected = [0, 100, 400].map(|seconds| Some(second(seconds)));
    let coordinates = Vec::from_iter(
        places
            .iter()
            .zip(expected)
            .map(|(at, time)| json!([at.lon(), at.lat(), 5, time.unwrap().unix_ms()])),
    );
    assert_eq!(
        times_of(json!({ "type": "LineString", "coordinates": coordinates }).to_string()),
        expected
    );
    let kml = |end: u32| {
        let line = places.map(|at| format!("{},{}", at.lon(), at.lat())).join(" ");
        let span =
            format!("<TimeSpan><begin>{}</begin><end>{}</end></TimeSpan>", second(0), second(end));
        format!(
            "<kml><Placemark>{span}<LineString><coordinates>{line}</coordinates></LineString></Placemark></kml>"
        )
    };
    assert_eq!(times_of(kml(400)), expected);
    assert_eq!(times_of(kml(30_000_000)), [None; 3]);
}

#[test]
fn folders_of_points_in_different_places_at_one_time_are_vehicles() {
    let folder = |name: &str, fixes: &[Fix]| {
        let points = table("", fixes, |_, fix| {
            let point = format!(
                "<Point><coordinates>{},{}</coordinates></Point>",
                fix.position.lon(),
                fix.position.lat()
            );
            format!(
                "<Placemark><TimeStamp><when>{}</when></TimeStamp>{point}</Placemark>",
                fix.time
            )
        });
        format!("<Folder><name>{name}</name>{points}</Folder>")
    };
    let [north, south] = two_vans();
    let all = found(format!("<kml>{}{}</kml>", folder("North", &north), folder("South", &south)));
    assert!(is_same_drive(&all.fixes_of("South"), &south));
}
