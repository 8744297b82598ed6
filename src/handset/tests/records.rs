//! Decoding and encoding records in each dialect.

use super::*;
use crate::model::{Position, Rollover, Timestamp, TraceHeader, TracePoint, Waypoint};
use crate::testing::time;

/// 2025-06-10 09:15:30, as bit fields: 011001 0110 01010 01001 001111 011110.
const PACKED: &str = "659493DE";
const NOW: Timestamp = Timestamp::MIN;

fn point(fields: &str, dialect: Dialect) -> Result<TracePoint, String> {
    reply(&[b"\xB5\x3A01,1,", fields.as_bytes()].concat()).point(&dialect, NOW)
}

#[test]
fn a_waypoint_is_read_from_gbk_or_utf8_and_may_hold_commas() {
    for name in [b"\xB1\xB1\xBE\xA9, 2".as_slice(), "北京, 2".as_bytes()] {
        let payload = [b"\xB5\x380", name, b",39.9,-116.25,44.5,3,659493DE,12,"].concat();
        let expected = Waypoint {
            name: "北京, 2".into(),
            position: Position::new(39.9, -116.25).unwrap(),
            altitude_m: Some(44.5),
            symbol: Some("3".into()),
            time: Some(time("2025-06-10T09:15:30")),
            description: None,
        };
        assert_eq!(reply(&payload).waypoint(&Dialect::default(), NOW), Ok(expected));
    }
}

#[test]
fn a_trace_header_is_converted_to_si_units() {
    let header =
        reply(b"\xB5\x370Day 1,659493DE,0,12.5,300,90.0,4,").trace(&Dialect::default(), NOW);
    let expected = TraceHeader {
        name: "Day 1".into(),
        start: Some(time("2025-06-10T09:15:30")),
        end: None,
        distance_m: Some(12_500.0),
        points: 300,
        max_speed_mps: Some(25.0),
    };
    assert_eq!(header, Ok(expected));
}

#[test]
fn an_impossible_time_is_unknown_and_the_point_is_kept() {
    for packed in ["0", "00000000", "FFFFFFFF", "soon", "", "1659493DE"] {
        assert_eq!(point(&format!("1.5,2.5,0,{packed},"), Dialect::default()).unwrap().time, None);
    }
}

#[test]
fn absurd_counts_and_positions_are_refused() {
    assert!(reply(b"\xB5\x3304000000000,").count().unwrap_err().contains("at most 100000"));
    for place in ["91,0", "NaN,1", "inf,1", ",", "3954.0,11615.0"] {
        assert!(point(&format!("{place},0,0,"), Dialect::default()).is_err(), "{place}");
    }
}

#[test]
fn each_way_of_writing_coordinates_reads_and_writes() {
    for (setting, lat, lon) in [
        ("degrees", "-0.500000", "116.250000"),
        ("ddmm", "-30.0000", "11615.0000"),
        ("scaled:100000", "-50000", "11625000"),
    ] {
        let coordinates: Coordinates = setting.parse().unwrap();
        let read =
            point(&format!("{lat},{lon},0,0,"), Dialect { coordinates, ..Dialect::default() });
        assert_eq!(Some(read.unwrap().position), Position::new(-0.5, 116.25));
        assert_eq!([coordinates.write(-0.5), coordinates.write(116.25)], [lat, lon]);
    }
    assert_eq!(Coordinates::DegreesMinutes.write(47.999_999_99), "4800.0000");
}

#[test]
fn the_clock_settings_apply_both_ways() {
    let beijing = Dialect { clock_offset_ms: 8 * 3_600_000, ..Dialect::default() };
    let early = Dialect { rollover: Rollover::Fixed(1), ..Dialect::default() };
    for (dialect, utc) in [(beijing, "2025-06-10T01:15:30"), (early, "2045-01-24T09:15:30")] {
        assert_eq!(dialect.read_time(PACKED.as_bytes(), NOW), Some(time(utc)));
        assert_eq!(dialect.write_time(Some(time(utc))), PACKED);
    }
    assert_eq!(Dialect::default().write_time(Some(time("1999-12-31T23:59"))), "00000000");
}

#[test]
fn a_name_cannot_break_out_of_its_field() {
    let waypoint = Waypoint::new("Gate 2,\n北京 🚚", Position::new(1.0, -2.0).unwrap());
    let request = Request::create_waypoint(7, &waypoint, &Dialect::default());
    let expected = b"\xB6\x3C7,Gate 2 \xB1\xB1\xBE\xA9 _,1.000000,-2.000000,0.0,0,00000000";
    assert_eq!(request.payload(false), expected);
}

#[test]
fn the_other_writes_follow_the_documented_order() {
    let dialect = Dialect::default();
    let route = RouteHeader { name: "Loop".into(), member_count: 18 };
    assert_eq!(Request::create_route(&route, &dialect).payload(false), b"\xB6\x3DLoop,18,1");
    assert_eq!(Request::write_members(2, 17, &[5, 9]).payload(false), b"\xB6\x3E2,17,2,5,9");

    let header = reply(b"\xB5\x370Day,659493DE,0,12.5,3,90,4,").trace(&dialect, NOW).unwrap();
    let created = Request::create_trace(&header, &dialect).payload(false);
    assert_eq!(created, b"\xB6\x40Day,659493DE,00000000,12.500,3,90.00");
    let points = [point("1.5,2.5,36,0,", dialect).unwrap()];
    let written = Request::write_points(4, &points, &dialect).payload(false);
    assert_eq!(written, b"\xB6\x414,1,1.500000,2.500000,36.00");
}
