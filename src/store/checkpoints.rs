//! Saved trackers, from which the work on trips, stops and events can resume.

use super::memo::recall;
use super::sql::Queries;
use super::{Topic, Writer};
use crate::error::Result;
use crate::fleet::Tracker;
use crate::model::{Timestamp, Vehicle};

impl Writer<'_> {
    /// The checkpoint that stands in for the vehicle's pruned fixes.
    pub(super) fn anchor(&self, vehicle: &Vehicle) -> Result<Option<Tracker>> {
        let time: Option<Timestamp> = recall(self.db, Topic::Anchor, vehicle.as_str())?;
        let found =
            time.map(|time| self.checkpoint_before(vehicle, time.plus_ms(1))).transpose()?;
        Ok(found.filter(|tracker| tracker.seen() == time))
    }

    /// A checkpoint that cannot be read only makes the replay start from the beginning.
    pub(super) fn checkpoint_before(&self, vehicle: &Vehicle, time: Timestamp) -> Result<Tracker> {
        let sql = "SELECT tracker FROM fleet_checkpoints WHERE vehicle = ? AND time < ? ORDER BY time DESC LIMIT 1";
        let json: Option<String> = self.db.value(sql, (vehicle, time))?;
        Ok(json.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default())
    }

    pub(super) fn save_checkpoint(&self, vehicle: &Vehicle, tracker: &Tracker) -> Result<()> {
        let Some(time) = tracker.seen() else { return Ok(()) };
        let sql = "INSERT OR REPLACE INTO fleet_checkpoints VALUES (?, ?, ?)";
        self.db.run(sql, (vehicle, time, serde_json::to_string(tracker)?)).map(drop)
    }
}
