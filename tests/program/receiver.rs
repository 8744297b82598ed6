//! Stand-ins for a receiver: its sentences, and a TCP server.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::ops::Range;

use chrono::{DateTime, Datelike, TimeDelta, Timelike, Utc};
use serde_json::json;

use crate::sandbox::wait_until;

pub fn sentence(body: &str) -> String {
    format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte))
}

/// RMC and GGA for one instant, so many metres north of 45° N, 7° E.
pub fn burst(time: DateTime<Utc>, north_m: f64, mps: f64) -> String {
    let clock = format!("{:02}{:02}{:02}", time.hour(), time.minute(), time.second());
    let date = format!("{:02}{:02}{:02}", time.day(), time.month(), time.year() % 100);
    let minutes = north_m / 1852.2;
    let place = format!("{}{:08.5},N,00700.00000,E", 45 + minutes as u32 / 60, minutes % 60.0);
    sentence(&format!("GPRMC,{clock},A,{place},{:.3},0.0,{date},,", mps * 3600.0 / 1852.0))
        + &sentence(&format!("GPGGA,{clock},{place},1,08,1.0,250.0,M,,M,,"))
}

/// Seconds from 2025-06-10 21:30 UTC on, of a van that stands for 10 minutes and then drives
/// north at 10 m/s for 10, over and over.
pub fn log(seconds: Range<u32>) -> String {
    let start = DateTime::from_timestamp(1_749_591_000, 0).unwrap();
    let second = |second: u32| {
        let driven = second / 1200 * 600 + (second % 1200).saturating_sub(600);
        let mps = if second % 1200 > 600 { 10.0 } else { 0.0 };
        burst(start + TimeDelta::seconds(second.into()), f64::from(driven) * 10.0, mps)
    };
    seconds.map(second).collect()
}

/// GeoJSON for a zone across the way of [`log`], between two latitudes.
pub fn zone(name: &str, south: f64, north: f64) -> String {
    let ring = [[6.9, south], [7.1, south], [7.1, north], [6.9, north], [6.9, south]];
    let geometry = json!({ "type": "Polygon", "coordinates": [ring] });
    json!({ "type": "Feature", "properties": { "name": name }, "geometry": geometry }).to_string()
}

pub struct Server(TcpListener);

impl Server {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    pub fn url(&self) -> String {
        format!("tcp://{}", self.0.local_addr().unwrap())
    }

    pub fn try_accept(&self) -> Option<Feed> {
        self.0.accept().ok().map(|(stream, _)| Feed(stream))
    }

    pub fn accept(&self) -> Feed {
        let mut feed = None;
        wait_until("a connection", || {
            feed = self.try_accept();
            feed.is_some()
        });
        feed.unwrap()
    }
}

pub struct Feed(pub TcpStream);

impl Feed {
    pub fn send(&mut self, text: &str) {
        self.0.write_all(text.as_bytes()).unwrap();
    }
}
