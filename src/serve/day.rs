//! `GET /day`: one vehicle's trips, stops, events and track for one day, as the map page draws
//! them. A trip counts for the day on which it starts, so the track follows it past midnight.

use std::hash::{DefaultHasher, Hash, Hasher};

use chrono::NaiveDate;
use serde::Serialize;

use super::events;
use super::json_rows::{JsonRow, json_row};
use super::reply::{JSON, WebReply};
use super::request::Request;
use super::routed_lines::RoutedLines;
use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::model::{DAY_MS, MPS_PER_KMH, Period, Position, Timestamp, Tz, Vehicle};
use crate::read::{LayerReader, each_checked_position};
use crate::report::{UnloggedDistances, require_vehicle};
use crate::settings::parse_date;
use crate::store::{Edge, Filter};

const MICRODEGREES_PER_DEGREE: f64 = 1e6;

/// The vehicle and day that a request names.
pub(super) struct VehicleDay {
    pub vehicle: Vehicle,
    pub date: NaiveDate,
    /// `date` from midnight to midnight in the server's time zone.
    pub period: Period,
}

impl VehicleDay {
    /// Fails for an unknown vehicle, such as one that was renamed, whose day would seem empty.
    pub fn of(request: &Request, reader: &dyn LayerReader, time_zone: Tz) -> Result<Self> {
        let vehicle = request.required_parameter("vehicle", str::parse)?;
        let date = request.required_parameter("date", parse_date)?;
        require_vehicle(reader, &vehicle, &[])?;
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
    /// Where the track and the events end: at `to`, or with a trip that goes on beyond it.
    until: Timestamp,
    /// The nearest earlier date that has fixes.
    previous: Option<String>,
    /// The nearest later date that has fixes.
    next: Option<String>,
    trips: Vec<JsonRow>,
    stops: Vec<JsonRow>,
    events: Vec<JsonRow>,
    #[serde(rename = "route")]
    track: DeltaTrack,
    /// How many fixes are left out at the start of `track`, since the page has them already.
    route_kept: usize,
    /// What the page sends as `since` when it asks for this day again.
    route_cursor: String,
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
    /// The speeds that trips go by, not differences. `None` where the speed is not known.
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
    /// Appends a fix. Of one in the same second as the previous, only a higher speed is kept.
    fn push(&mut self, ms_of_day: i64, position: Position, speed_mps: Option<f64>) {
        let kmh = speed_mps.map(|mps| (mps / MPS_PER_KMH).round() as u16);
        let second = ms_of_day / 1000;
        let previous_second = self.previous.ms_of_day / 1000;
        if second == previous_second
            && let Some(previous_kmh) = self.kmh.last_mut()
        {
            *previous_kmh = kmh.max(*previous_kmh);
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
        self.kmh.push(kmh);
        self.previous = point;
    }

    /// Stands for the first `count` fixes: their number, and a hash of them.
    fn cursor(&self, count: usize) -> String {
        let mut hasher = DefaultHasher::new();
        for column in [&self.ms, &self.lon_e6, &self.lat_e6] {
            column.get(..count).hash(&mut hasher);
        }
        self.kmh.get(..count).hash(&mut hasher);
        format!("{count}-{:x}", hasher.finish())
    }

    /// Removes the fixes that `cursor` stands for, if the track still begins with just those.
    /// Returns how many it has removed.
    fn remove_known(&mut self, cursor: &str) -> usize {
        let count = cursor.split('-').next().and_then(|count| count.parse().ok()).unwrap_or(0);
        if count > self.ms.len() || self.cursor(count) != cursor {
            return 0;
        }
        for column in [&mut self.ms, &mut self.lon_e6, &mut self.lat_e6] {
            column.drain(..count);
        }
        self.kmh.drain(..count);
        count
    }
}

pub(super) fn reply(
    request: &Request,
    reader: &dyn LayerReader,
    time_zone: Tz,
) -> Result<WebReply> {
    request.allow_only(&["vehicle", "date", "since"])?;
    let day = VehicleDay::of(request, reader, time_zone)?;
    let filter = day.filter();
    let Period { from, to } = day.period;

    let mut trips = Vec::new();
    let mut until = to;
    let mut unlogged = UnloggedDistances::new(reader);
    reader.scan_line_ends(Layer::Trips, &filter, &mut |trip: &Feature| {
        let mut row = json_row(trip);
        row.insert("unlogged_m".into(), unlogged.before(trip)?.round().into());
        trips.push(row);
        if trip.time("start_time") >= Some(from) {
            // A ship's trip may last for weeks, which no page could draw.
            until = trip.time("end_time").unwrap_or(to).clamp(to, to.plus_ms(DAY_MS));
        }
        Ok(())
    })?;

    // The fixes of a parked vehicle are only noise, so the track covers the time between stops.
    let mut stops = Vec::new();
    let mut moving_periods = Vec::new();
    let mut moving_since = from;
    reader.scan(Layer::Stops, &filter, &mut |stop: &Feature| {
        if let Some((start, end)) = stop.time("start_time").zip(stop.time("end_time")) {
            moving_periods.push(Period { from: moving_since, to: start });
            moving_since = end;
        }
        stops.push(json_row(stop));
        Ok(())
    })?;
    moving_periods.push(Period { from: moving_since, to: until });

    let has_routes =
        trips.iter().any(|trip| trip.get("routed_m").and_then(|it| it.as_f64()) > Some(0.0));
    let mut routes =
        if has_routes { RoutedLines::read(reader, &filter)? } else { RoutedLines::default() };
    let mut track = DeltaTrack::default();
    each_checked_position(reader, &day.vehicle, &moving_periods, |time, position, speed_mps| {
        for (time, position) in
            routes.bends_before(time, position).into_iter().chain([(time, position)])
        {
            track.push(time.ms_since(from), position, speed_mps);
        }
    })?;
    let route_cursor = track.cursor(track.ms.len());
    let route_kept = track.remove_known(request.raw_parameter("since").unwrap_or_default());

    let date_at = |period, edge| -> Result<_> {
        let mut time = None;
        reader.scan_edge(
            Layer::Fixes,
            Some(&day.vehicle),
            period,
            edge,
            &mut |fix: &Feature| {
                time = fix.time("time");
                Ok(())
            },
        )?;
        Ok(time.map(|time| time.date_in(time_zone).to_string()))
    };
    let previous = date_at(Period { to: from.plus_ms(-1), ..Period::ALWAYS }, Edge::Last(1))?;
    let next = date_at(Period { from: to.plus_ms(1), ..Period::ALWAYS }, Edge::First(1))?;
    let events = events::rows(reader, &Filter { period: Period { from, to: until }, ..filter })?;

    let mut erased = Vec::new();
    let erased_periods = reader.erased(day.vehicle.as_str())?.0;
    for erasure in erased_periods {
        if let Some(part) = erasure.overlap(day.period) {
            erased.push([part.from, part.to]);
        }
    }
    let body = DayReply {
        from,
        to,
        until,
        previous,
        next,
        trips,
        stops,
        events,
        track,
        route_kept,
        route_cursor,
        erased,
    };
    WebReply::json(JSON, &body)
}
