//! Saved trackers, in the table `fleet_checkpoints`, from which a replay can resume.

use rusqlite::Connection;

use super::TripWriter;
use crate::error::Result;
use crate::fleet::{Frontier, Tracker};
use crate::layer::Layer;
use crate::model::{HOUR_MS, Period, Timestamp, Vehicle};
use crate::store::sql::Queries;
use crate::store::{State, Topic};

/// The time of each vehicle's anchor, which is among its saved trackers.
const ANCHOR: State<Vehicle, Option<Timestamp>> = State::new(Topic::Anchor);

/// The vehicle's last tracker that was saved before `time`, or else a fresh one.
///
/// Saved trackers are a cache, so one that cannot be read is no error: the replay then starts from
/// the vehicle's first fix.
pub(super) fn saved_before(db: &Connection, vehicle: &Vehicle, time: Timestamp) -> Result<Tracker> {
    let sql = "SELECT tracker FROM fleet_checkpoints WHERE vehicle = ? AND time < ?
               ORDER BY time DESC LIMIT 1";
    let json: Option<String> = db.value(sql, (vehicle, time))?;
    Ok(json.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default())
}

impl TripWriter<'_, '_> {
    /// The vehicle's *anchor*: the saved tracker that has seen its pruned fixes, and so stands in
    /// for them.
    pub(in crate::store) fn anchor(&self, vehicle: &Vehicle) -> Result<Option<Tracker>> {
        let time = ANCHOR.read(self.db, vehicle)?.flatten();
        let Some(time) = time else { return Ok(None) };
        let tracker = saved_before(self.db, vehicle, time.plus_ms(1))?;
        Ok((tracker.last_time() == Some(time)).then_some(tracker))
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
            let Frontier { trips_and_stops, events, jumps } =
                saved_before(self.db, vehicle, time.plus_ms(1))?.frontier();
            if trips_and_stops.min(events).min(jumps) <= period.to.plus_ms(HOUR_MS) {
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

    /// Deletes the vehicle's trips, stops and events, and all that helps to work them out.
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
