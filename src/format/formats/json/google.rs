//! Reads the positions in Google's Timeline, whose files are no plain lists of records.
//!
//! | export | its list | the positions in an entry |
//! |---|---|---|
//! | Android | `semanticSegments` | `timelinePath`, each with a `time` |
//! | Android | `rawSignals` | `position` |
//! | iPhone | the whole file | `timelinePath`, each so many minutes after `startTime` |
//! | Takeout | `timelineObjects` | `activitySegment`: its two ends, and the points between them |
//!
//! Visits, and activities without points, are Google's guesses, and are left out. Takeout's
//! `Records.json` is a plain list.

use std::collections::HashSet;

use serde_json::Value as Json;

use super::input::{cell_text, elements};
use super::records::Values;
use crate::error::{Error, Result};
use crate::format::reading::context::ReadContext;
use crate::format::value::coordinates::Notation;
use crate::format::value::motion::steady_times;
use crate::format::value::numbers::{coordinate_pair, number};
use crate::format::value::written_time::WrittenTime;
use crate::model::{MINUTE_MS, Position, Timestamp};

/// A path and the raw signals cover the same days. Each period of this length is taken only from
/// the one that comes first in the file, since a path's times are rounded, and the two together
/// would zigzag.
const PERIOD_MS: i64 = 600_000;

/// The state of reading one file.
#[derive(Default)]
pub(super) struct Timeline {
    /// The numbers of the periods that each kind of entry has had a point in.
    path_periods: HashSet<i64>,
    signal_periods: HashSet<i64>,
    /// How many visits and activities were left out.
    guesses: u64,
}

impl Timeline {
    /// The rows for `entry`, which is in the array `list`. `None` if it is not from a Timeline.
    pub fn points_of(&mut self, list: &str, entry: &Json) -> Option<Vec<Values>> {
        let has = |key| entry.get(key).is_some();
        if has("timelinePath") {
            return Some(self.path(entry));
        }
        if has("activitySegment") {
            return Some(activity_segment(&entry["activitySegment"]));
        }
        if list == "rawSignals" {
            return Some(Vec::from_iter(self.signal(&entry["position"])));
        }
        let is_guess = has("placeVisit")
            || has("startTime")
                && has("endTime")
                && (has("visit") || has("activity") || has("timelineMemory"));
        self.guesses += u64::from(is_guess);
        let is_profile =
            ["frequentPlaces", "frequentTrips", "travelModeAffinities"].contains(&list);
        (is_guess || is_profile).then(Vec::new)
    }

    fn path(&mut self, entry: &Json) -> Vec<Values> {
        let mut rows = Vec::new();
        for point in elements(&entry["timelinePath"]) {
            let by_offset = || {
                let minutes = number(&cell_text(&point["durationMinutesOffsetFromStartTime"]))?;
                Some(instant(&entry["startTime"])?.plus_ms((minutes as i32 as i64) * MINUTE_MS))
            };
            let time = instant(&point["time"]).or_else(by_offset);
            if time.is_none_or(|time| claim(time, &mut self.path_periods, &self.signal_periods)) {
                rows.push(row(time, in_text(&point["point"])));
            }
        }
        rows
    }

    fn signal(&mut self, signal: &Json) -> Option<Values> {
        let time = instant(&signal["timestamp"])?;
        let position = in_text(signal.get("LatLng").or(signal.get("latLng"))?);
        if !claim(time, &mut self.signal_periods, &self.path_periods) {
            return None;
        }
        let mut values = row(Some(time), position);
        let details = [
            ("accuracyMeters", "accuracy (m)"),
            ("altitudeMeters", "altitude (m)"),
            ("speedMetersPerSecond", "speed (m/s)"),
            ("source", "source"),
        ];
        values.extend(details.map(|(key, header)| (header.to_owned(), cell_text(&signal[key]))));
        Some(values)
    }

    /// Tells the user what was left out. Fails if that was all, so that the file made no `rows`.
    pub fn finish(&self, rows: u64, context: &mut ReadContext) -> Result<()> {
        if self.guesses > 0 && rows == 0 {
            return Err(Error::new(
                "it is a Google Timeline with visits and activities, but no recorded positions",
            )
            .with_hint("export the Timeline on the phone, or import Records.json from Takeout"));
        }
        if self.guesses > 0 {
            let guesses = self.guesses;
            context.diagnostics.note(format!(
                "visits and activities: {guesses} left out, since they are Google's guesses"
            ));
        }
        Ok(())
    }
}

/// Adds the period of `time` to `own`, unless it is one of `others`. Returns whether it did.
fn claim(time: Timestamp, own: &mut HashSet<i64>, others: &HashSet<i64>) -> bool {
    /// Some twenty years, to bound memory.
    const MAX_PERIODS: usize = 1 << 20;
    let period = time.unix_ms().div_euclid(PERIOD_MS);
    let is_free = !others.contains(&period);
    if is_free && own.len() < MAX_PERIODS {
        own.insert(period);
    }
    is_free
}

/// The rows of a journey in Takeout's "Semantic Location History". Its recorded points have times.
/// Without those, the corners of Google's route are given times at a steady speed.
fn activity_segment(segment: &Json) -> Vec<Values> {
    let time_of = |object: &Json, key: &str| {
        instant(&object[key]).or_else(|| instant(&object[format!("{key}Ms")]))
    };
    let begin = time_of(&segment["duration"], "startTimestamp");
    let end = time_of(&segment["duration"], "endTimestamp");
    let start_position = in_e7(&segment["startLocation"]);
    let end_position = in_e7(&segment["endLocation"]);
    let recorded = Vec::from_iter(elements(&segment["simplifiedRawPath"]["points"]));
    if recorded.is_empty() {
        let corners = elements(&segment["waypointPath"]["waypoints"]).map(in_e7);
        let route = Vec::from_iter(
            [start_position].into_iter().chain(corners).chain([end_position]).flatten(),
        );
        if let Some(times) =
            begin.zip(end).and_then(|(begin, end)| steady_times(&route, begin, end))
        {
            return times
                .into_iter()
                .zip(route)
                .map(|(time, position)| row(Some(time), Some(position)))
                .collect();
        }
    }
    let mut rows = vec![row(begin, start_position)];
    for point in recorded {
        let mut values = row(time_of(point, "timestamp"), in_e7(point));
        values.push(("accuracy (m)".to_owned(), cell_text(&point["accuracyMeters"])));
        rows.push(values);
    }
    rows.push(row(end, end_position));
    rows
}

fn row(time: Option<Timestamp>, position: Option<Position>) -> Values {
    // Without its seconds, a whole minute is spread out if several points share it.
    let time = time.map(|time| time.to_string().replace(":00.000Z", "Z"));
    let degrees =
        |degrees: fn(Position) -> f64| position.map(|position| degrees(position).to_string());
    let cells = [
        ("time", time),
        ("latitude", degrees(Position::lat)),
        ("longitude", degrees(Position::lon)),
    ];
    cells.map(|(header, cell)| (header.to_owned(), cell.unwrap_or_default())).into()
}

/// Google's times always have an offset, or count from 1970.
fn instant(value: &Json) -> Option<Timestamp> {
    WrittenTime::parse(&cell_text(value), None)?.instant()
}

/// Parses `45.1°, 7.2°` or `geo:45.1,7.2`.
fn in_text(value: &Json) -> Option<Position> {
    let [lat, lon] = coordinate_pair(value.as_str()?)?;
    Position::new(lat, lon)
}

fn in_e7(object: &Json) -> Option<Position> {
    let degrees = |keys: [&str; 2]| {
        Notation::Scaled(7).to_degrees(keys.iter().find_map(|key| object[key].as_f64())?)
    };
    Position::new(degrees(["latitudeE7", "latE7"])?, degrees(["longitudeE7", "lngE7"])?)
}
