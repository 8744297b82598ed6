//! Events as the page shows them, and `GET /events`: the latest ones of the whole fleet.
//!
//! Most losses of signal tell a person nothing: the box was off in a car park, or a bus that logs
//! only while it moves stood at a light. The page shows one only if it *hides driving*.

use std::cmp::Reverse;

use serde_json::json;

use super::json_rows::{JsonRow, json_row};
use super::reply::{JSON, WebReply};
use super::request::Request;
use crate::error::Result;
use crate::fleet::EventKind;
use crate::layer::{Feature, Layer};
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::read::LayerReader;
use crate::store::Filter;

/// A loss of signal hides driving if the vehicle turns up further away than this.
const MIN_HIDDEN_M: f64 = 500.0;
const HIDDEN_KEY: &str = "hidden_m";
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
        if event.text("kind") != Some(EventKind::SignalGap.as_str()) {
            return None;
        }
        Some(Self {
            vehicle: event.text("vehicle")?.parse().ok()?,
            start_position: event.position()?,
            end: event.time("end_time")?,
        })
    }
}

impl EventRow {
    fn all(reader: &dyn LayerReader, filter: &Filter) -> Result<Vec<Self>> {
        let mut events = Vec::new();
        reader.scan(Layer::Events, filter, &mut |event: &Feature| {
            events.push(Self {
                row: json_row(event),
                time: event.time("time"),
                gap: Gap::of(event),
            });
            Ok(())
        })?;
        Ok(events)
    }

    fn is_shown(&self) -> bool {
        self.gap.is_none() || self.row.contains_key(HIDDEN_KEY)
    }
}

/// Gives each gap that hides driving the straight distance across it. That is not known once the
/// fix at its end has been pruned.
fn measure_gaps(reader: &dyn LayerReader, events: &mut [EventRow]) -> Result<()> {
    let gaps = events.iter_mut().filter_map(|event| Some((event.gap.as_ref()?, &mut event.row)));
    let mut gaps = Vec::from_iter(gaps);
    let ends = gaps.iter().map(|(gap, _)| (gap.vehicle.clone(), Period::instant(gap.end)));
    reader.each_position(&Vec::from_iter(ends), &mut |fix| {
        let Some((gap, row)) = gaps.get_mut(fix.track) else { return };
        let metres = gap.start_position.distance_m(fix.position).round();
        if metres > MIN_HIDDEN_M {
            row.insert(HIDDEN_KEY.into(), metres.into());
        }
    })
}

/// All events that pass `filter`. A loss of signal that hides driving has the key `hidden_m`.
pub(super) fn rows(reader: &dyn LayerReader, filter: &Filter) -> Result<Vec<JsonRow>> {
    let mut events = EventRow::all(reader, filter)?;
    measure_gaps(reader, &mut events)?;
    Ok(events.into_iter().map(|event| event.row).collect())
}

pub(super) fn reply(request: &Request, reader: &dyn LayerReader) -> Result<WebReply> {
    request.allow_only(&[])?;
    let body = json!({ "events": latest(reader)? });
    Ok(WebReply::json(JSON, &body)?.unless_cached(request))
}

/// The fleet's latest events that the page shows, newest first.
fn latest(reader: &dyn LayerReader) -> Result<Vec<JsonRow>> {
    let mut last_time = None;
    reader.scan(Layer::Vehicles, &Filter::default(), &mut |vehicle: &Feature| {
        last_time = last_time.max(vehicle.time("last_time"));
        Ok(())
    })?;
    let mut rows = Vec::new();
    let Some(mut to) = last_time else { return Ok(rows) };
    for length_ms in (0..MAX_PERIODS).map(|step| FIRST_PERIOD_MS * PERIOD_GROWTH.pow(step)) {
        let period = Period { from: to.plus_ms(-length_ms), to };
        let mut events = EventRow::all(reader, &Filter { period, ..Filter::default() })?;
        events.sort_by_key(|event| Reverse(event.time));
        for events in events.chunks_mut(LATEST_EVENTS) {
            measure_gaps(reader, events)?;
            let shown = events.iter().filter(|event| event.is_shown());
            rows.extend(shown.map(|event| event.row.clone()).take(LATEST_EVENTS - rows.len()));
            if rows.len() == LATEST_EVENTS {
                return Ok(rows);
            }
        }
        to = period.from.plus_ms(-1);
    }
    Ok(rows)
}
