//! Saved trackers, from which the work on trips, stops and events can resume.

use rusqlite::Connection;

use crate::error::Result;
use crate::fleet::{Frontier, Tracker};
use crate::model::{HOUR_MS, Period, Timestamp, Vehicle};
use crate::store::remembered::recall;
use crate::store::sql::Queries;
use crate::store::{Topic, Writer};

/// A tracker that cannot be read only makes the replay start from the beginning.
pub(super) fn saved_before(db: &Connection, vehicle: &Vehicle, time: Timestamp) -> Result<Tracker> {
    let sql = "SELECT tracker FROM fleet_checkpoints WHERE vehicle = ? AND time < ?
               ORDER BY time DESC LIMIT 1";
    let json: Option<String> = db.value(sql, (vehicle, time))?;
    Ok(json.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default())
}

impl Writer<'_> {
    /// The saved tracker that stands in for the vehicle's pruned fixes.
    pub(in crate::store) fn anchor(&self, vehicle: &Vehicle) -> Result<Option<Tracker>> {
        let time: Option<Timestamp> = recall(self.db, Topic::Anchor, vehicle.as_str())?;
        let found = time.map(|time| saved_before(self.db, vehicle, time.plus_ms(1))).transpose()?;
        Ok(found.filter(|tracker| tracker.seen() == time))
    }

    /// Lets `anchor` stand in for all fixes before `horizon`, so that a trip that spans it stays
    /// whole when they go.
    pub(in crate::store) fn set_anchor(
        &mut self,
        vehicle: &Vehicle,
        horizon: Timestamp,
        anchor: Option<&Tracker>,
    ) -> Result<()> {
        let sql = "DELETE FROM fleet_checkpoints WHERE vehicle = ? AND time < ?";
        self.db.run(sql, (vehicle, horizon))?;
        let Some(anchor) = anchor else {
            self.trip_cache.tails.remove(vehicle);
            return Ok(());
        };
        self.save_tracker(vehicle, anchor)?;
        self.remember(Topic::Anchor, vehicle.as_str(), &anchor.seen())
    }

    /// Deletes the saved trackers that may remember something of `period`.
    pub(in crate::store) fn forget_trackers_that_saw(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<()> {
        self.trip_cache.tails.remove(vehicle);
        let sql = "SELECT time FROM fleet_checkpoints WHERE vehicle = ? AND time >= ?";
        for time in self.db.column::<Timestamp>(sql, (vehicle, period.from))? {
            let Frontier { trips_and_stops, events, jumps } =
                saved_before(self.db, vehicle, time.plus_ms(1))?.frontier();
            if trips_and_stops.min(events).min(jumps) <= period.to.plus_ms(HOUR_MS) {
                let sql = "DELETE FROM fleet_checkpoints WHERE vehicle = ? AND time = ?";
                self.db.run(sql, (vehicle, time))?;
            }
        }
        Ok(())
    }

    pub(in crate::store) fn save_tracker(
        &self,
        vehicle: &Vehicle,
        tracker: &Tracker,
    ) -> Result<()> {
        let Some(time) = tracker.seen() else { return Ok(()) };
        let sql = "INSERT OR REPLACE INTO fleet_checkpoints VALUES (?, ?, ?)";
        self.db.run(sql, (vehicle, time, serde_json::to_string(tracker)?)).map(drop)
    }
}
