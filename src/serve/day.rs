//! One vehicle's day, in the compact form that the page draws.

use chrono::NaiveDate;
use geo::Geometry;
use serde::Serialize;
use serde_json::{Map, json};

use super::call::Call;
use super::reply::{JSON, WebReply};
use crate::error::Result;
use crate::layer::{Feature, Layer, Value};
use crate::model::{MPS_PER_KMH, Period, Position, Timestamp, Tz, Vehicle};
use crate::report::{Question, Subject};
use crate::settings::parse_date;
use crate::store::{Filter, Store};

pub(super) type JsonRow = Map<String, serde_json::Value>;

/// The vehicle and day that a request names.
pub(super) struct VehicleDay {
    pub vehicle: Vehicle,
    pub date: NaiveDate,
    pub period: Period,
}

impl VehicleDay {
    pub fn of(call: &Call, zone: Tz) -> Result<Self> {
        let (vehicle, date) =
            (call.required("vehicle", str::parse)?, call.required("date", parse_date)?);
        Ok(Self { vehicle, date, period: Period::day(date, &zone) })
    }

    pub fn filter(&self) -> Filter {
        Filter { vehicle: Some(self.vehicle.clone()), period: self.period, ..Filter::default() }
    }
}

#[derive(Serialize)]
struct DayReply {
    from: Timestamp,
    to: Timestamp,
    /// The nearest days that have fixes.
    previous: Option<String>,
    next: Option<String>,
    trips: Vec<JsonRow>,
    stops: Vec<JsonRow>,
    events: Vec<JsonRow>,
    route: Steps,
    /// From and to, for each period that was erased. No line may cross one.
    erased: Vec<[Timestamp; 2]>,
}

/// At most a fix a second. Each time and coordinate is a step from the one before, which makes a
/// day a fifth of the size; the first is from the day's start, and from 0, 0.
#[derive(Default, Serialize)]
struct Steps {
    ms: Vec<i64>,
    lon_e6: Vec<i64>,
    lat_e6: Vec<i64>,
    kmh: Vec<Option<u16>>,
    #[serde(skip)]
    last: [i64; 3],
}

impl Steps {
    fn push(&mut self, ms: i64, place: Position, speed_mps: Option<f64>) {
        if !self.ms.is_empty() && ms / 1000 == self.last[0] / 1000 {
            return;
        }
        let now = [ms, (place.lon() * 1e6).round() as i64, (place.lat() * 1e6).round() as i64];
        let last = std::mem::replace(&mut self.last, now);
        for (at, steps) in
            [&mut self.ms, &mut self.lon_e6, &mut self.lat_e6].into_iter().enumerate()
        {
            steps.push(now[at] - last[at]);
        }
        self.kmh.push(speed_mps.map(|mps| (mps / MPS_PER_KMH).round() as u16));
    }
}

pub(super) fn reply(call: &Call, store: &Store, zone: Tz) -> Result<WebReply> {
    call.allow_only(&["vehicle", "date"])?;
    let day = VehicleDay::of(call, zone)?;
    let (mut stops, mut route, Period { from, to }) = (Vec::new(), Steps::default(), day.period);

    // A standing receiver only wanders, so the route is what lies between the stops.
    let (mut under_way, mut since) = (Vec::new(), from);
    store.scan(Layer::Stops, &day.filter(), &mut |stop: &Feature| {
        if let Some((start, end)) = stop.time("start_time").zip(stop.time("end_time")) {
            under_way.push(Period { from: std::mem::replace(&mut since, end), to: start });
        }
        stops.push(row_of(stop));
        Ok(())
    })?;
    for period in under_way.into_iter().chain([Period { from: since, to }]) {
        store.each_place(&day.vehicle, period, |time, place, speed_mps| {
            route.push(time.ms_since(from), place, speed_mps);
        })?;
    }

    let around = store.fixes_around(&day.vehicle, day.period)?;
    let [previous, next] = around.map(|time| Some(time?.date_in(zone).to_string()));
    let [trips, events] =
        [Layer::Trips, Layer::Events].map(|layer| rows(store, layer, &day.filter()));
    let (trips, events) = (trips?, events?);
    let erased =
        store.erasures(&day.vehicle)?.0.into_iter().filter_map(|all| all.overlap(day.period));
    let erased = erased.map(|part| [part.from, part.to]).collect();
    WebReply::json(
        JSON,
        &DayReply { from, to, previous, next, trips, stops, events, route, erased },
    )
}

pub(super) fn question(subject: Subject, filter: Filter, time_zone: Tz) -> Question {
    Question { subject, filter, zone: None, kind: None, time_zone, now: Timestamp::now() }
}

pub(super) fn rows(store: &Store, layer: Layer, filter: &Filter) -> Result<Vec<JsonRow>> {
    let mut rows = Vec::new();
    store.scan(layer, filter, &mut |feature: &Feature| {
        rows.push(row_of(feature));
        Ok(())
    })?;
    Ok(rows)
}

/// All of a feature's columns, and a point's `lon` and `lat`.
fn row_of(feature: &Feature) -> JsonRow {
    let cells = feature.values().map(|(column, value)| {
        let value = match value {
            Value::Null => json!(null),
            Value::Integer(number) => json!(number),
            Value::Real(number) => json!(number),
            Value::Text(text) => json!(text),
        };
        (column.name.to_owned(), value)
    });
    let mut row = JsonRow::from_iter(cells);
    if let Some(Geometry::Point(point)) = feature.geometry {
        row.extend([("lon".into(), json!(point.x())), ("lat".into(), json!(point.y()))]);
    }
    row
}
