//! Tests of reading GPX.

use super::*;
use crate::model::{Route, TracePoint};
use crate::testing::{place, second, time};

fn track(points: &[String]) -> String {
    format!("<gpx><trk><trkseg>\n{}</trkseg></trk></gpx>", points.concat())
}

fn point(position: Position, inside: &str) -> String {
    format!("<trkpt lat='{}' lon='{}'>{inside}</trkpt>\n", position.lat(), position.lon())
}

#[test]
fn waypoints_routes_and_tracks_are_read_from_either_version() {
    let file = r#"<gpx version="1.0"><name>File</name><time>2030-01-01T00:00:00Z</time>
        <wpt lat="1" lon="2">
          <name>A &amp; <![CDATA[<B>]]> &#233;</name><sym>Flag</sym><ele/>
          <cmt>Yard</cmt><desc>Hoot twice</desc>
        </wpt>
        <rte>
          <rtept lat="1" lon="2"><time>1970-01-01T00:00:00Z</time><name>A</name></rtept>
          <name>Loop</name>
        </rte>
        <trk><name>Day</name><extensions><x:name>not this</x:name></extensions>
          <trkseg><trkpt lat="3" lon="4">
            <time>2025-06-10T11:15:00.5+02:00</time><speed>2.5</speed>
            <course>80</course><sat>7</sat><hdop>0.9</hdop>
          </trkpt></trkseg>
          <trkseg><trkpt lat="3,001" lon="4">
            <ele>7</ele><extensions><a:b><a:speed>3</a:speed></a:b></extensions>
          </trkpt></trkseg>
        </trk></gpx>"#;
    let at = |lat, lon| Position::new(lat, lon).unwrap();
    let first = TracePoint {
        time: Some(time("2025-06-10T09:15:00.5")),
        speed_mps: Some(2.5),
        course_deg: Some(80.0),
        satellites: Some(7),
        hdop: Some(0.9),
        ..TracePoint::at(at(3.0, 4.0))
    };
    let second = TracePoint {
        altitude_m: Some(7.0),
        speed_mps: Some(3.0),
        ..TracePoint::at(at(3.001, 4.0))
    };
    let expected = [
        Item::Waypoint(Waypoint {
            symbol: Some("Flag".into()),
            description: Some("Hoot twice\nYard".into()),
            ..Waypoint::new("A & <B> é", at(1.0, 2.0))
        }),
        Item::Route(Route { name: "Loop".into(), points: vec![Waypoint::new("A", at(1.0, 2.0))] }),
        Item::Trace(Trace { name: "Day".into(), points: vec![first, second] }),
    ];
    assert_eq!(found(file).items, expected);
}

#[test]
fn a_declared_encoding_is_honoured_and_an_undeclared_one_guessed() {
    let name = |start: &str, name: &[u8]| {
        let file =
            [start.as_bytes(), b"<gpx><wpt lat='1' lon='2'><name>", name, b"</name></wpt></gpx>"];
        found(file.concat()).waypoints()[0].name.clone()
    };
    assert_eq!(name("<?xml version='1.0' encoding='GB2312'?>", b"\xB1\xB1"), "北");
    assert_eq!(name("", b"Gr\xFCne Stra\xDFe"), "Grüne Straße");
}

#[test]
fn a_bad_value_costs_only_itself_and_is_counted_with_its_line() {
    let all = found(track(&[
        point(place(0, 0), "<time>soon</time><name>Fish & Chips</name>"),
        "<trkpt lat='' lon='7'/>\n<trkpt lat='91' lon='7'/><trkpt lon='7'/>\n".into(),
        point(Position::ZERO, ""),
        point(place(9, 0), "<ele>high</ele><time>2025-06-10T08:00:01Z</time>"),
    ]));
    assert_eq!(
        Vec::from_iter(all.traces()[0].points.iter().map(|at| at.time)),
        [None, Some(second(1))]
    );
    use Omission::*;
    let skipped = [BadTime, BareAmpersand, BadPosition, Omission::NO_FIX, BadValue]
        .map(|why| all.skipped(why));
    assert_eq!(skipped, [(1, 2), (1, 2), (3, 3), (1, 5), (1, 6)]);
}

#[test]
fn a_file_that_loses_every_point_fails_and_a_push_fails_on_one() {
    assert_has(&failure("<gpx><wpt lat='5000' lon='2'/></gpx>"), "none of its positions");
    let file = b"<gpx><wpt lat='5' lon='2'/><wpt lat='x' lon='2'/></gpx>";
    let error = read_for_handset(open(&file[..]).unwrap(), None, 9).unwrap_err();
    assert_has(&error.to_string(), "line 1: no position");
}

#[test]
fn only_distant_segments_become_separate_traces() {
    let gap = || "</trkseg><trkseg>".to_owned();
    let at = |east| point(place(east, 0), "");
    let file = track(&[at(0), at(5000), gap(), at(5900), gap(), at(7000), at(7100)]);
    assert_eq!(
        Vec::from_iter(found(&file).traces().iter().map(|trace| trace.points.len())),
        [3, 2]
    );
    assert_eq!(read_for_handset(open(file.as_bytes()).unwrap(), None, 9).unwrap().len(), 1);
}

#[test]
fn speeds_in_another_unit_are_converted_when_the_positions_show_it() {
    for (written, expected) in [(20.0, 20.0), (72.0, 20.0), (38.9, 20.0119), (30.0, 30.0)] {
        let at = |n: u32| {
            point(place(20 * n, 0), &format!("<time>{}</time><speed>{written}</speed>", second(n)))
        };
        let all = found(track(&Vec::from_iter((0..20).map(at))));
        assert_eq!(all.traces()[0].points[0].speed_mps, Some(expected));
        assert_eq!(all.messages().contains("--speed-unit"), written != expected);
    }
}

#[test]
fn times_without_an_offset_are_utc_whatever_the_setting_unless_a_zone_is_given() {
    let file = track(&[point(place(0, 0), "<time>2025-06-10T08:00:00</time>")]);
    let mut options = ReadOptions {
        home_zone: crate::testing::time_zone("Asia/Tokyo"),
        ..ReadOptions::default()
    };
    assert_eq!(found_with(&file, &options).traces()[0].points[0].time, Some(second(0)));
    options.time_zone = Some(crate::testing::time_zone("America/Lima"));
    let all = found_with(&file, &options);
    assert_eq!(all.traces()[0].points[0].time, Some(second(5 * 3600)));
    assert_has(&all.messages(), "read in America/Lima");
}

#[test]
fn broken_xml_is_named_with_its_line() {
    for (body, expected) in [
        ("<trk></rte>", "broken XML"),
        ("<trk>", "cut short"),
        (&"<a>".repeat(100), "nested over 64 deep"),
        (&"x".repeat(5 << 20), "longer than 4 MiB"),
    ] {
        let error = failure(format!("<gpx>\n<a/>{body}"));
        assert!(error.starts_with("line 2: ") && error.contains(expected), "{error}");
    }
}

#[test]
fn an_overlong_name_is_cut_and_counted() {
    let all = found(format!("<gpx><trk><name>{}</name></trk></gpx>", "é".repeat(300)));
    assert_eq!(
        (all.traces()[0].name.chars().count(), all.skipped(Omission::BadValue)),
        (255, (1, 1))
    );
}
