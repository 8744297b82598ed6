//! `GET /vehicles/changes`: what differs from the fleet that a page has already.
//!
//! The server keeps the values that it has last published for each vehicle, each with the version
//! in which it changed. A page sends the last version that it got, in a *cursor*, and is sent the
//! values that are newer. So the server remembers nothing about any one client.

use std::collections::BTreeMap;
use std::sync::Mutex;

use serde_json::{Value, json};

use super::json_rows::JsonRow;
use super::reply::{JSON, WebReply};
use super::request::Request;
use super::vehicles;
use crate::error::Result;
use crate::model::{Position, Timestamp, Tz, rounded};
use crate::read::LayerReader;
use crate::threads::locked;

const NAME_KEY: &str = "vehicle";
/// The values that a parked vehicle changes with each fix, since its receiver drifts.
const FIX_KEYS: [&str; 5] = ["last_time", "lat", "lon", "speed_mps", "course_deg"];
/// Those are published only this often, or when the vehicle is this far from its published place.
const PARKED_INTERVAL_S: f64 = 45.0;
const PARKED_DRIFT_M: f64 = 25.0;
/// The decimals that a map needs. Five of a degree are about a metre.
const DECIMALS: [(&str, i32); 5] =
    [("lat", 5), ("lon", 5), ("speed_mps", 1), ("course_deg", 0), ("today_m", 0)];

/// The fleet as all pages have been told of it.
#[derive(Default)]
pub(super) struct VehicleChanges(Mutex<Published>);

impl VehicleChanges {
    pub fn reply(
        &self,
        request: &Request,
        reader: &dyn LayerReader,
        time_zone: Tz,
    ) -> Result<WebReply> {
        request.allow_only(&["since"])?;
        // The rows are read under the lock, so that older ones never replace newer ones.
        let mut published = locked(&self.0);
        published.update(vehicles::rows(reader, time_zone)?);
        // A page fetches its day or report again when this changes, so it waits for the new trips.
        published.correction = reader.correction_number()?.unwrap_or(published.correction);
        let known_version = request.raw_parameter("since").and_then(|it| published.version_in(it));
        let body = json!({
            "now": Timestamp::now(),
            "cursor": published.cursor(),
            "correction": published.correction,
            "is_complete": known_version.is_none(),
            "vehicles": published.changes_since(known_version.unwrap_or(0)),
        });
        WebReply::json(JSON, &body)
    }
}

struct Published {
    /// A random number that is part of each cursor. A cursor with another one is from before a
    /// restart, or from before a vehicle was removed, and its page gets the whole fleet again.
    generation: u32,
    /// Counts the updates, from 1.
    version: u64,
    /// The number of the last correction, such as an erasure, that the trips reflect.
    correction: i64,
    vehicles: BTreeMap<String, PublishedVehicle>,
}

impl Default for Published {
    fn default() -> Self {
        Self { generation: fastrand::u32(..), version: 0, correction: 0, vehicles: BTreeMap::new() }
    }
}

#[derive(Default)]
struct PublishedVehicle {
    row: JsonRow,
    /// For each key of `row`, the version in which its value last changed.
    versions: BTreeMap<String, u64>,
}

impl Published {
    fn cursor(&self) -> String {
        format!("{:x}-{}", self.generation, self.version)
    }

    /// The version that `cursor` names, if it is of this generation.
    fn version_in(&self, cursor: &str) -> Option<u64> {
        let version = cursor.strip_prefix(&format!("{:x}-", self.generation))?;
        version.parse().ok().filter(|version| *version <= self.version)
    }

    /// Publishes `rows`, which are the whole fleet.
    fn update(&mut self, rows: Vec<JsonRow>) {
        self.version += 1;
        let mut previous = std::mem::take(&mut self.vehicles);
        for row in rows {
            let Some(name) = row.get(NAME_KEY).and_then(Value::as_str) else { continue };
            let name = name.to_owned();
            let mut vehicle = previous.remove(&name).unwrap_or_default();
            vehicle.update(with_fewer_decimals(row), self.version);
            self.vehicles.insert(name, vehicle);
        }
        let has_lost_a_vehicle = !previous.is_empty();
        if has_lost_a_vehicle {
            self.generation = self.generation.wrapping_add(1);
        }
    }

    /// The name and the newer values of each vehicle that has changed after `version`.
    fn changes_since(&self, version: u64) -> Vec<JsonRow> {
        let mut changes = Vec::new();
        for (name, vehicle) in &self.vehicles {
            let mut change = vehicle.row.clone();
            change.retain(|key, _| vehicle.versions.get(key) > Some(&version));
            if !change.is_empty() {
                change.insert(NAME_KEY.into(), name.as_str().into());
                changes.push(change);
            }
        }
        changes
    }
}

impl PublishedVehicle {
    fn update(&mut self, row: JsonRow, version: u64) {
        if is_only_drift(&self.row, &row) {
            return;
        }
        for (key, value) in &row {
            if self.row.get(key) != Some(value) {
                self.versions.insert(key.clone(), version);
            }
        }
        self.row = row;
    }
}

fn with_fewer_decimals(mut row: JsonRow) -> JsonRow {
    for (key, decimals) in DECIMALS {
        if let Some(number) = row.get(key).and_then(Value::as_f64) {
            row.insert(key.into(), rounded(number, decimals).into());
        }
    }
    row
}

/// Whether `new` shows the vehicle parked just as `old` does, only a moment later.
fn is_only_drift(old: &JsonRow, new: &JsonRow) -> bool {
    let time = |row: &JsonRow| Timestamp::from_iso(row.get("last_time")?.as_str()?, &Tz::UTC);
    let position =
        |row: &JsonRow| Position::new(row.get("lat")?.as_f64()?, row.get("lon")?.as_f64()?);
    let is_soon = time(old)
        .zip(time(new))
        .is_some_and(|(old, new)| (0.0..PARKED_INTERVAL_S).contains(&new.seconds_since(old)));
    let is_near = position(old)
        .zip(position(new))
        .is_some_and(|(old, new)| old.rough_distance_m(new) < PARKED_DRIFT_M);
    let is_otherwise_equal = new
        .iter()
        .all(|(key, value)| FIX_KEYS.contains(&key.as_str()) || old.get(key) == Some(value));
    new.get("state").is_some_and(|state| state == "parked")
        && is_soon
        && is_near
        && is_otherwise_equal
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(name: &str, state: &str, second: u32, lat: f64) -> JsonRow {
        let last_time = format!("2025-06-10T08:00:{second:02}.000Z");
        let row = json!({
            "vehicle": name, "state": state, "last_time": last_time, "lat": lat, "lon": 7.0,
        });
        serde_json::from_value(row).unwrap()
    }

    /// The keys that are sent of one vehicle when its row goes from `old` to `new`.
    fn keys_sent(old: JsonRow, new: JsonRow) -> Vec<String> {
        let mut published = Published::default();
        published.update(vec![old]);
        let version = published.version_in(&published.cursor()).unwrap();
        published.update(vec![new]);
        let changes = published.changes_since(version);
        let mut keys = Vec::from_iter(changes.iter().flat_map(|change| change.keys().cloned()));
        keys.sort();
        keys
    }

    #[test]
    fn only_the_values_that_changed_are_sent() {
        let old = row("van", "moving", 0, 45.0);
        assert!(keys_sent(old.clone(), old.clone()).is_empty());
        let keys = keys_sent(old, row("van", "moving", 1, 45.0001));
        assert_eq!(keys, ["last_time", "lat", "vehicle"]);
    }

    #[test]
    fn a_parked_vehicles_fix_waits_unless_it_is_late_or_far_or_more_has_changed() {
        let sent = |new| keys_sent(row("van", "parked", 10, 45.0), new);
        assert!(sent(row("van", "parked", 54, 45.0001)).is_empty());
        assert_eq!(sent(row("van", "parked", 55, 45.0)), ["last_time", "vehicle"]);
        assert_eq!(sent(row("van", "parked", 9, 45.0)), ["last_time", "vehicle"]);
        assert_eq!(sent(row("van", "parked", 11, 45.001)), ["last_time", "lat", "vehicle"]);
        assert_eq!(sent(row("van", "moving", 10, 45.0)), ["state", "vehicle"]);
    }

    #[test]
    fn a_page_that_missed_updates_gets_the_changes_of_all_of_them() {
        let mut published = Published::default();
        for (first_lat, second_lat) in [(45.0, 45.0), (46.0, 45.0), (46.0, 47.0)] {
            published
                .update(vec![row("a", "moving", 0, first_lat), row("b", "moving", 0, second_lat)]);
        }
        let counts = [1, 2, 3].map(|version| published.changes_since(version).len());
        assert_eq!(counts, [2, 1, 0]);
    }

    #[test]
    fn a_cursor_is_void_once_a_vehicle_has_gone() {
        let mut published = Published::default();
        published.update(vec![row("a", "parked", 0, 45.0)]);
        let cursor = published.cursor();
        published.update(vec![row("a", "parked", 0, 45.0), row("b", "parked", 0, 45.0)]);
        assert_eq!(published.version_in(&cursor), Some(1));
        published.update(vec![row("b", "parked", 0, 45.0)]);
        assert_eq!(published.version_in(&cursor), None);
        assert_eq!(published.version_in("nonsense"), None);
    }
}
