//! `GET /day`: one vehicle's trips, stops, events and track for one day, as the map page draws
//! them.

use chrono::NaiveDate;
use serde::Serialize;

use super::json_rows::{JsonRow, json_row, json_rows};
use super::reply::{JSON, WebReply};
use super::request::Request;
use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::{MPS_PER_KMH, Period, Position, Timestamp, Tz, Vehicle};
use crate::settings::parse_date;
use crate::store::{Filter, Store};

const MICRODEGREES_PER_DEGREE: f64 = 1e6;

/// The vehicle and day that a request names.
pub(super) struct VehicleDay {
    pub vehicle: Vehicle,
    pub date: NaiveDate,
    /// `date` from midnight to midnight in the server's time zone.
    pub period: Period,
}

impl VehicleDay {
    pub fn of(request: &Request, time_zone: Tz) -> Result<Self> {
        let vehicle = request.required_parameter("vehicle", str::parse)?;
        let date = request.required_parameter("date", parse_date)?;
        Ok(Self { vehicle, date, period: Period::day(date, &time_zone) })
    }

    pub fn filter(&self) -> Filter {
        Filter { vehicle: Some(self.vehicle.clone()), period: self.period, ..Filter::default() }
    }
}

/// The reply's body, which `page/api.js` calls `Day`.
#[derive(Serialize)]
struct DayReply {
    /// The first and the last millisecond of the day.
    from: Timestamp,
    to: Timestamp,
    /// The nearest earlier date that has fixes.
    previous: Option<String>,
    /// The nearest later date that has fixes.
    next: Option<String>,
    trips: Vec<JsonRow>,
    stops: Vec<JsonRow>,
    events: Vec<JsonRow>,
    #[serde(rename = "route")]
    track: DeltaTrack,
    /// The start and end of each period whose fixes a user has erased. The page draws no line
    /// across one.
    erased: Vec<[Timestamp; 2]>,
}

/// Fixes as four arrays of equal length, with at most one fix a second.
///
/// Times and coordinates are differences from the previous fix, which cuts a day to a fifth of the
/// size. The first fix is relative to the day's start, and to longitude and latitude 0.
#[derive(Default, Serialize)]
struct DeltaTrack {
    ms: Vec<i64>,
    /// In millionths of a degree, like `lat_e6`.
    lon_e6: Vec<i64>,
    lat_e6: Vec<i64>,
    /// The speeds themselves, not differences.
    kmh: Vec<Option<u16>>,
    #[serde(skip)]
    previous: TrackPoint,
}

/// A fix in the units of [`DeltaTrack`], before the differences are taken.
#[derive(Default)]
struct TrackPoint {
    ms_of_day: i64,
    lon_e6: i64,
    lat_e6: i64,
}

impl DeltaTrack {
    /// Appends a fix, unless it is in the same second as the previous one.
    fn push(&mut self, ms_of_day: i64, position: Position, speed_mps: Option<f64>) {
        let second = ms_of_day / 1000;
        let previous_second = self.previous.ms_of_day / 1000;
        if !self.ms.is_empty() && second == previous_second {
            return;
        }
        let point = TrackPoint {
            ms_of_day,
            lon_e6: (position.lon() * MICRODEGREES_PER_DEGREE).round() as i64,
            lat_e6: (position.lat() * MICRODEGREES_PER_DEGREE).round() as i64,
        };
        self.ms.push(point.ms_of_day - self.previous.ms_of_day);
        self.lon_e6.push(point.lon_e6 - self.previous.lon_e6);
        self.lat_e6.push(point.lat_e6 - self.previous.lat_e6);
        self.kmh.push(speed_mps.map(|mps| (mps / MPS_PER_KMH).round() as u16));
        self.previous = point;
    }
}

pub(super) fn reply(request: &Request, store: &Store, time_zone: Tz) -> Result<WebReply> {
    request.allow_only(&["vehicle", "date"])?;
    let day = VehicleDay::of(request, time_zone)?;
    let filter = day.filter();
    let Period { from, to } = day.period;

    // The fixes of a parked vehicle are only noise, so the track covers the time between stops.
    let mut stops = Vec::new();
    let mut moving_periods = Vec::new();
    let mut moving_since = from;
    store.layers().scan(Layer::Stops, &filter, &mut |stop: &Feature| {
        if let Some((start, end)) = stop.time("start_time").zip(stop.time("end_time")) {
            moving_periods.push(Period { from: moving_since, to: start });
            moving_since = end;
        }
        stops.push(json_row(stop));
        Ok(())
    })?;
    moving_periods.push(Period { from: moving_since, to });

    let mut track = DeltaTrack::default();
    for period in moving_periods {
        store.layers().each_position(&day.vehicle, period, |time, position, speed_mps| {
            track.push(time.ms_since(from), position, speed_mps);
        })?;
    }

    let [fix_before, fix_after] = store.layers().fixes_around(&day.vehicle, day.period)?;
    let date_of = |time: Timestamp| time.date_in(time_zone).to_string();
    let previous = fix_before.map(date_of);
    let next = fix_after.map(date_of);
    let trips = json_rows(store, Layer::Trips, &filter)?;
    let events = json_rows(store, Layer::Events, &filter)?;

    let mut erased = Vec::new();
    let erased_periods = store.corrections().erasures(&day.vehicle)?.0;
    for erasure in erased_periods {
        if let Some(part) = erasure.overlap(day.period) {
            erased.push([part.from, part.to]);
        }
    }
    let body = DayReply { from, to, previous, next, trips, stops, events, track, erased };
    WebReply::json(JSON, &body)
}
