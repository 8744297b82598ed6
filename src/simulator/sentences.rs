//! What the handset sends each second in NMEA mode.

use chrono::{Datelike, Timelike};

use crate::model::{Fix, MPS_PER_KNOT, Timestamp};
use crate::nmea::with_checksum;

const SKY: [&str; 2] = [
    "GPGSV,2,1,07,05,67,284,45,13,52,131,43,15,44,203,41,18,31,297,38",
    "GPGSV,2,2,07,20,27,066,36,24,14,155,31,30,08,031,27",
];

/// `shown` is the time on the handset's own calendar.
pub(super) fn burst(fix: &Fix, shown: Timestamp, sees_sky: bool) -> String {
    let time = shown.utc();
    let clock = format!("{:02}{:02}{:02}.000", time.hour(), time.minute(), time.second());
    let date = format!("{:02}{:02}{:02}", time.day(), time.month(), time.year() % 100);
    let mut bodies = Vec::new();
    if sees_sky {
        let (lat, lon) = (fix.position.lat(), fix.position.lon());
        let place = format!("{},{}", angle(lat, 2, ['N', 'S']), angle(lon, 3, ['E', 'W']));
        let [altitude, speed, course] =
            [fix.altitude_m, fix.speed_mps, fix.course_deg].map(Option::unwrap_or_default);
        let knots = speed / MPS_PER_KNOT;
        bodies.push(format!("GPGGA,{clock},{place},1,07,1.1,{altitude:.1},M,43.2,M,,0000"));
        bodies.push("GPGSA,A,3,05,13,15,18,20,24,30,,,,,,2.0,1.1,1.7".into());
        bodies
            .extend(SKY.map(String::from).into_iter().filter(|_| time.second().is_multiple_of(5)));
        bodies.push(format!("GPRMC,{clock},A,{place},{knots:.2},{course:.2},{date},,"));
        bodies.push(format!("GPVTG,{course:.2},T,,M,{knots:.2},N,{:.1},K", speed * 3.6));
    } else {
        bodies.push(format!("GPGGA,{clock},,,,,0,00,,,M,43.2,M,,0000"));
        bodies.push(format!("GPRMC,{clock},V,,,,,,,{date},,"));
    }
    bodies.iter().map(|body| with_checksum(body)).collect()
}

fn angle(degrees: f64, width: usize, sides: [char; 2]) -> String {
    let steps = (degrees.abs() * 600_000.0).round() as u64;
    let (whole, minutes) = (steps / 600_000, (steps % 600_000) as f64 / 10_000.0);
    format!("{whole:0width$}{minutes:07.4},{}", sides[usize::from(degrees < 0.0)])
}
