//! The sentences that the simulated handset sends each second in NMEA mode.

use chrono::{Datelike, Timelike};

use crate::model::{Fix, MPS_PER_KNOT, Timestamp};
use crate::nmea::with_checksum;

/// A coordinate is written to a ten-thousandth of a minute of arc.
const STEPS_PER_MINUTE: u64 = 10_000;
const STEPS_PER_DEGREE: u64 = 60 * STEPS_PER_MINUTE;
const LATITUDE_DEGREE_DIGITS: usize = 2;
const LONGITUDE_DEGREE_DIGITS: usize = 3;

/// A fixed set of satellites, sent every fifth second.
const SATELLITES_IN_VIEW: [&str; 2] = [
    "GPGSV,2,1,07,05,67,284,45,13,52,131,43,15,44,203,41,18,31,297,38",
    "GPGSV,2,2,07,20,27,066,36,24,14,155,31,30,08,031,27",
];

/// One second's sentences. `handset_time` is the fix's time as the handset states it, which may be
/// early by a GPS week rollover. Without a signal, the sentences have no position.
pub(super) fn burst(fix: &Fix, handset_time: Timestamp, has_signal: bool) -> String {
    let time = handset_time.utc();
    let clock = format!("{:02}{:02}{:02}.000", time.hour(), time.minute(), time.second());
    let date = format!("{:02}{:02}{:02}", time.day(), time.month(), time.year() % 100);
    let mut bodies = Vec::new();
    if has_signal {
        let lat = format_coordinate(fix.position.lat(), LATITUDE_DEGREE_DIGITS, ['N', 'S']);
        let lon = format_coordinate(fix.position.lon(), LONGITUDE_DEGREE_DIGITS, ['E', 'W']);
        let position = format!("{lat},{lon}");
        let altitude = fix.altitude_m.unwrap_or_default();
        let speed_mps = fix.speed_mps.unwrap_or_default();
        let course = fix.course_deg.unwrap_or_default();
        let knots = speed_mps / MPS_PER_KNOT;
        let kmh = speed_mps * 3.6;
        bodies.push(format!("GPGGA,{clock},{position},1,07,1.1,{altitude:.1},M,43.2,M,,0000"));
        bodies.push("GPGSA,A,3,05,13,15,18,20,24,30,,,,,,2.0,1.1,1.7".into());
        if time.second().is_multiple_of(5) {
            bodies.extend(SATELLITES_IN_VIEW.map(String::from));
        }
        bodies.push(format!("GPRMC,{clock},A,{position},{knots:.2},{course:.2},{date},,"));
        bodies.push(format!("GPVTG,{course:.2},T,,M,{knots:.2},N,{kmh:.1},K"));
    } else {
        bodies.push(format!("GPGGA,{clock},,,,,0,00,,,M,43.2,M,,0000"));
        bodies.push(format!("GPRMC,{clock},V,,,,,,,{date},,"));
    }
    bodies.iter().map(|body| with_checksum(body)).collect()
}

/// NMEA's `ddmm.mmmm,N`. `hemispheres` are the letters for positive and for negative degrees.
fn format_coordinate(degrees: f64, degree_digits: usize, hemispheres: [char; 2]) -> String {
    // Round to ten-thousandths of a minute first, so that the minutes never come out as 60.
    let steps = (degrees.abs() * STEPS_PER_DEGREE as f64).round() as u64;
    let whole_degrees = steps / STEPS_PER_DEGREE;
    let minutes = (steps % STEPS_PER_DEGREE) as f64 / STEPS_PER_MINUTE as f64;
    let [positive, negative] = hemispheres;
    let hemisphere = if degrees < 0.0 { negative } else { positive };
    format!("{whole_degrees:0degree_digits$}{minutes:07.4},{hemisphere}")
}
