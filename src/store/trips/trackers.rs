//! Saved trackers, in the table `fleet_checkpoints`. A [`Tracker`] is the state machine that turns
//! a vehicle's fixes into trips, stops and events. A saved one lets that work resume in the middle
//! of the history.
//!
//! When old fixes are pruned, the tracker that has seen them is saved as the vehicle's *anchor*.
//! The time before which they were pruned is the *horizon*.

use rusqlite::Connection;

use super::TripWriter;
use crate::error::{Error, Kind, Result};
use crate::fleet::{Frontier, Tracker};
use crate::layer::Layer;
use crate::model::{HOUR_MS, Period, Timestamp, Vehicle};
use crate::store::sql::Queries;
use crate::store::{DAMAGE_HINT, State, Topic};

/// The time of each vehicle's anchor, which is among its saved trackers.
const ANCHOR: State<Vehicle, Option<Timestamp>> = State::new(Topic::Anchor);

/// The tracker that was saved at exactly `time`, if there is one that can be read.
///
/// An anchor that cannot be read is an error, because the fixes that it has seen are pruned. Any
/// other saved tracker is a cache, and can be computed again.
fn saved_at(db: &Connection, vehicle: &Vehicle, time: Timestamp) -> Result<Option<Tracker>> {
    // As a blob, so that bytes that are not UTF-8 fail like any other bad JSON.
    let sql = "SELECT CAST(tracker AS BLOB) FROM fleet_checkpoints WHERE vehicle = ? AND time = ?";
    let Some(json) = db.value::<Vec<u8>>(sql, (vehicle, time))? else { return Ok(None) };
    match serde_json::from_slice(&json) {
        Ok(tracker) => Ok(Some(tracker)),
        Err(cause) if ANCHOR.read(db, vehicle)?.flatten() == Some(time) => {
            let message =
                format!("the summary of the pruned fixes of {vehicle} is damaged ({cause})");
            Err(Error::new(message).with_hint(DAMAGE_HINT).of_kind(Kind::Damaged).with_cause(cause))
        }
        Err(_) => Ok(None),
    }
}

/// The vehicle's last readable tracker that was saved before `time`, or else a fresh one.
pub(super) fn saved_before(
    db: &Connection,
    vehicle: &Vehicle,
    mut time: Timestamp,
) -> Result<Tracker> {
    let sql = "SELECT max(time) FROM fleet_checkpoints WHERE vehicle = ? AND time < ?";
    // The comparison ends the loop even if a damaged time sorts wrongly.
    while let Some(earlier) = db.value::<Timestamp>(sql, (vehicle, time))?
        && earlier < time
    {
        if let Some(tracker) = saved_at(db, vehicle, earlier)? {
            return Ok(tracker);
        }
        time = earlier;
    }
    Ok(Tracker::default())
}

/// The vehicle's anchor. There is none if nothing was pruned, or if a correction has deleted it.
fn read_anchor(db: &Connection, vehicle: &Vehicle) -> Result<Option<Tracker>> {
    let Some(time) = ANCHOR.read(db, vehicle)?.flatten() else { return Ok(None) };
    saved_at(db, vehicle, time)
}

/// A message for each anchor that cannot be read.
pub(in crate::store) fn damaged_anchors(db: &Connection) -> Result<Vec<String>> {
    let mut messages = Vec::new();
    // A backup is checked in the format that it has, which may be older than this table.
    if !db.table_exists(None, "fleet_checkpoints")? {
        return Ok(messages);
    }
    for vehicle in db.column::<Vehicle>("SELECT DISTINCT vehicle FROM fleet_checkpoints", [])? {
        match read_anchor(db, &vehicle) {
            Ok(_) => {}
            Err(error) if error.kind() == Kind::Damaged => messages.push(error.to_string()),
            Err(error) => return Err(error),
        }
    }
    Ok(messages)
}

impl TripWriter<'_, '_> {
    /// The vehicle's *anchor*: the saved tracker that has seen its pruned fixes, and so stands in
    /// for them.
    pub(in crate::store) fn anchor(&self, vehicle: &Vehicle) -> Result<Option<Tracker>> {
        read_anchor(self.db, vehicle)
    }

    /// Replaces the trackers saved before `horizon` with `anchor`, so that a trip that spans the
    /// horizon stays whole when the fixes before it are pruned.
    pub(in crate::store) fn set_anchor(
        &mut self,
        vehicle: &Vehicle,
        horizon: Timestamp,
        anchor: Option<&Tracker>,
    ) -> Result<()> {
        let sql = "DELETE FROM fleet_checkpoints WHERE vehicle = ? AND time < ?";
        self.db.run(sql, (vehicle, horizon))?;
        let Some(anchor) = anchor else {
            self.writer.trip_cache.latest_trackers.remove(vehicle);
            return Ok(());
        };
        self.save_tracker(vehicle, anchor)?;
        ANCHOR.set(self.writer, vehicle, &anchor.last_time())
    }

    /// Deletes the saved trackers that may hold a position from `period`.
    pub(in crate::store) fn forget_trackers_that_saw(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<()> {
        self.writer.trip_cache.latest_trackers.remove(vehicle);
        let sql = "SELECT time FROM fleet_checkpoints WHERE vehicle = ? AND time >= ?";
        for time in self.db.column::<Timestamp>(sql, (vehicle, period.from))? {
            // An unreadable tracker counts as a fresh one, whose frontier is before all time.
            let tracker = saved_at(self.db, vehicle, time)?.unwrap_or_default();
            let Frontier { trips_and_stops, events, jumps } = tracker.frontier();
            // A tracker holds the positions whose results are not final yet, which are those from
            // its frontier on, and a few just before. The hour is a margin for those few.
            let undecided_from = trips_and_stops.min(events).min(jumps);
            if undecided_from <= period.to.plus_ms(HOUR_MS) {
                let sql = "DELETE FROM fleet_checkpoints WHERE vehicle = ? AND time = ?";
                self.db.run(sql, (vehicle, time))?;
            }
        }
        Ok(())
    }

    /// Saves `tracker` under the time of the last fix that it has seen, if it has seen any.
    pub(in crate::store) fn save_tracker(
        &self,
        vehicle: &Vehicle,
        tracker: &Tracker,
    ) -> Result<()> {
        let Some(time) = tracker.last_time() else { return Ok(()) };
        let sql = "INSERT OR REPLACE INTO fleet_checkpoints VALUES (?, ?, ?)";
        self.db.run(sql, (vehicle, time, serde_json::to_string(tracker)?)).map(drop)
    }

    /// Deletes the vehicle's trips, stops and events, its saved trackers, its pending periods and
    /// its record of outliers.
    pub(in crate::store) fn drop_results(&mut self, vehicle: &Vehicle) -> Result<()> {
        for layer in Layer::DERIVED {
            self.writer.records().delete_where(layer, "vehicle = ?", [vehicle])?;
        }
        for table in ["fleet_checkpoints", "fleet_pending"] {
            self.db.run(&format!("DELETE FROM {table} WHERE vehicle = ?"), [vehicle])?;
        }
        self.writer.trip_cache.latest_trackers.remove(vehicle);
        self.writer.records().forget_outliers(vehicle, Period::ALWAYS)
    }
}
