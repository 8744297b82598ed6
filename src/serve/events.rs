//! Events as the page shows them, and `GET /events`: the latest ones of the whole fleet.
//!
//! Most losses of signal tell a person nothing: the box was off in a car park, or a bus that logs
//! only while it moves stood at a light. The page shows one only if it *hides driving*.

use std::cmp::Reverse;

use geo::Geometry;
use serde_json::json;

use super::json_rows::{JsonRow, json_row};
use super::reply::{JSON, WebReply};
use super::request::Request;
use crate::error::Result;
use crate::fleet::EventKind;
use crate::layer::{Feature, Layer};
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::store::{Filter, Store};

/// A loss of signal hides driving if the vehicle turns up further away than this.
const MIN_HIDDEN_M: f64 = 500.0;
/// How many events `GET /events` lists.
const LATEST_EVENTS: usize = 50;
/// They are looked for in ever earlier periods: the first this long, and each further one this many
/// times the one before. The last begins before there was GPS.
const FIRST_PERIOD_MS: i64 = 15 * 60 * 1000;
const PERIOD_GROWTH: i64 = 4;
const MAX_PERIODS: u32 = 13;

/// An event's row, and what is needed to complete it.
struct EventRow {
    row: JsonRow,
    time: Option<Timestamp>,
    gap: Option<Gap>,
}

/// A loss of signal.
struct Gap {
    vehicle: Vehicle,
    start_position: Position,
    end: Timestamp,
}

impl Gap {
    fn of(event: &Feature) -> Option<Self> {
        let Some(Geometry::Point(point)) = &event.geometry else { return None };
        if event.text("kind") != Some(EventKind::SignalGap.as_str()) {
            return None;
        }
        Some(Self {
            vehicle: event.text("vehicle")?.parse().ok()?,
            start_position: Position::new(point.y(), point.x())?,
            end: event.time("end_time")?,
        })
    }

    /// The straight distance across the gap, if it hides driving. That is not known once the fix at
    /// its end has been pruned.
    fn hidden_m(&self, store: &Store) -> Result<Option<f64>> {
        let mut metres = None;
        store.layers().each_position(
            &self.vehicle,
            Period::instant(self.end),
            |_, position, _| {
                metres = Some(self.start_position.distance_m(position).round());
            },
        )?;
        Ok(metres.filter(|metres| *metres > MIN_HIDDEN_M))
    }
}

impl EventRow {
    fn all(store: &Store, filter: &Filter) -> Result<Vec<Self>> {
        let mut events = Vec::new();
        store.layers().scan(Layer::Events, filter, &mut |event: &Feature| {
            events.push(Self {
                row: json_row(event),
                time: event.time("time"),
                gap: Gap::of(event),
            });
            Ok(())
        })?;
        Ok(events)
    }

    /// Adds `hidden_m` to a gap that hides driving. Returns whether the page shows the event.
    fn measure(&mut self, store: &Store) -> Result<bool> {
        let Some(gap) = &self.gap else { return Ok(true) };
        let Some(metres) = gap.hidden_m(store)? else { return Ok(false) };
        self.row.insert("hidden_m".into(), metres.into());
        Ok(true)
    }
}

/// All events that pass `filter`. A loss of signal that hides driving has the key `hidden_m`.
pub(super) fn rows(store: &Store, filter: &Filter) -> Result<Vec<JsonRow>> {
    let mut rows = Vec::new();
    for mut event in EventRow::all(store, filter)? {
        event.measure(store)?;
        rows.push(event.row);
    }
    Ok(rows)
}

pub(super) fn reply(request: &Request, store: &Store) -> Result<WebReply> {
    request.allow_only(&[])?;
    let body = json!({ "events": latest(store)? });
    Ok(WebReply::json(JSON, &body)?.unless_cached(request))
}

/// The fleet's latest events that the page shows, newest first.
fn latest(store: &Store) -> Result<Vec<JsonRow>> {
    let mut last_times = Vec::new();
    store.layers().scan(Layer::Vehicles, &Filter::default(), &mut |feature: &Feature| {
        let vehicle = feature.text("name").and_then(|name| name.parse::<Vehicle>().ok());
        last_times.extend(vehicle.zip(feature.time("last_time")));
        Ok(())
    })?;
    let mut rows = Vec::new();
    let Some(mut to) = last_times.iter().map(|(_, time)| *time).max() else { return Ok(rows) };
    for length_ms in (0..MAX_PERIODS).map(|step| FIRST_PERIOD_MS * PERIOD_GROWTH.pow(step)) {
        let period = Period { from: to.plus_ms(-length_ms), to };
        let mut events = Vec::new();
        // The events' index begins with the vehicle, so they are read a vehicle at a time.
        for (vehicle, _) in last_times.iter().filter(|(_, time)| *time >= period.from) {
            let filter = Filter { vehicle: Some(vehicle.clone()), period, ..Filter::default() };
            events.extend(EventRow::all(store, &filter)?);
        }
        events.sort_by_key(|event| Reverse(event.time));
        for mut event in events {
            if event.measure(store)? {
                rows.push(event.row);
            }
            if rows.len() == LATEST_EVENTS {
                return Ok(rows);
            }
        }
        to = period.from.plus_ms(-1);
    }
    Ok(rows)
}
