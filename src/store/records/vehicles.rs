//! The layer `vehicles`, which has each vehicle's latest position, and queries on the times of a
//! vehicle's fixes.
//!
//! Most queries leave out the fixes that are flagged as `jump`: those with a position that the
//! vehicle cannot have reached, or with an implausible date (*outliers*).

use rusqlite::ToSql;

use super::fixes::{FIX_COLUMNS, StoredFix};
use super::outliers::{FEW_FIXES, IMPLAUSIBLE_LEAP_MS};
use super::{RecordWriter, Records};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{DAY_MS, Period, Position, Timestamp, Vehicle};
use crate::store::Store;
use crate::store::corrections::first_pending;
use crate::store::sql::Queries;

/// How many later fixes it takes to believe a time that is ahead of the clock: a quarter of an
/// hour's, at one a second.
const FIXES_TO_CONFIRM_FUTURE: i64 = 900;

/// How far this computer's clock may be behind before a fix counts as being in the future.
const CLOCK_TOLERANCE_MS: i64 = 2 * DAY_MS;
const UNDER_A_SECOND_MS: i64 = 999;

/// The time of the fix halfway through the ids, which stands for the bulk of the file.
const MIDDLE_FIX_TIME: &str = "
    SELECT time FROM fixes
    WHERE NOT jump AND id >= ((SELECT min(id) FROM fixes) + (SELECT max(id) FROM fixes)) / 2";

/// The latest time up to ?1 of any fix that is no jump. Each vehicle's last ?2 such fixes do not
/// count, nor does a vehicle that has only ?3 fixes or fewer.
const NEWEST_FIX_TIME: &str = "
    SELECT max((
        SELECT time FROM fixes
        WHERE vehicle = vehicles.name AND time <= ?1 AND NOT jump
        ORDER BY time DESC
        LIMIT 1 OFFSET ?2
    ))
    FROM vehicles
    WHERE EXISTS (SELECT 1 FROM fixes WHERE vehicle = vehicles.name LIMIT 1 OFFSET ?3)";

impl Records<'_> {
    /// From the vehicle's first fix to its last, jumps and outliers aside.
    pub fn time_span(&self, vehicle: &Vehicle) -> Result<Option<Period>> {
        let end = |order| -> Result<Option<Timestamp>> {
            let sql = format!(
                "SELECT time FROM fixes WHERE vehicle = ? AND NOT jump ORDER BY time {order} LIMIT 1"
            );
            self.store.read(|db| db.value(&sql, [vehicle]))
        };
        Ok(end("ASC")?.zip(end("DESC")?).map(|(from, to)| Period { from, to }))
    }

    /// The number of the vehicle's rows in `layer`.
    pub fn count_rows(&self, layer: Layer, vehicle: &Vehicle) -> Result<f64> {
        let sql = format!("SELECT count(*) FROM {layer} WHERE vehicle = ?");
        Ok(self.store.read(|db| db.value(&sql, [vehicle]))?.unwrap_or_default())
    }

    /// The number of the vehicle's fixes in `period`, up to `limit`.
    pub fn count_fixes(&self, vehicle: &Vehicle, period: Period, limit: u64) -> Result<u64> {
        let sql = "SELECT count(*) FROM (
                       SELECT 1 FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? LIMIT ?)";
        let params = (vehicle, period.from, period.to, limit as i64);
        Ok(self.store.read(|db| db.value::<i64>(sql, params))?.unwrap_or(0).unsigned_abs())
    }

    /// Whether the vehicle, or any, has a fix less than a second from `time`.
    pub fn has_fix_near(&self, vehicle: Option<&Vehicle>, time: Timestamp) -> Result<bool> {
        let sql = "SELECT 1 FROM vehicles CROSS JOIN fixes ON vehicle = name
                   WHERE name = coalesce(?, name) AND time BETWEEN ? AND ?";
        let near = Period::instant(time).widened(UNDER_A_SECOND_MS);
        Ok(self.store.read(|db| db.value::<i64>(sql, (vehicle, near.from, near.to)))?.is_some())
    }

    /// The time of the newest fix that can be believed. One that is ahead of the clock needs many
    /// more to confirm it, and must not be years from the bulk of the file.
    pub fn newest_plausible_time(&self) -> Result<Option<Timestamp>> {
        self.store.read(|db| {
            let newest = |limit: Option<Timestamp>, skipped_fixes: i64, min_fixes: i64| {
                db.value::<Timestamp>(NEWEST_FIX_TIME, (limit, skipped_fixes, min_fixes - 1))
            };
            let present = Timestamp::now().plus_ms(CLOCK_TOLERANCE_MS);
            let until_present = newest(Some(present), 0, FEW_FIXES)?;
            let sql = "SELECT id FROM vehicles WHERE last_time > ?";
            if db.value::<i64>(sql, [present])?.is_none() {
                return Ok(until_present);
            }
            let middle: Option<Timestamp> = db.value(MIDDLE_FIX_TIME, [])?;
            let limit = middle.map(|time| time.plus_ms(IMPLAUSIBLE_LEAP_MS));
            let confirmed = newest(limit, FIXES_TO_CONFIRM_FUTURE, 1)?;
            Ok(until_present.max(confirmed))
        })
    }

    /// The vehicle's oldest fix in `period`.
    pub fn oldest_fix(&self, vehicle: &Vehicle, period: Period) -> Result<Option<Timestamp>> {
        let sql = "SELECT min(time) FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ?";
        self.store.read(|db| db.value(sql, (vehicle, period.from, period.to)))
    }

    /// Whether both files have fixes for `vehicle`, with no sign that it is the same vehicle:
    /// neither file has the other's first or last fix.
    pub fn has_other_vehicle_named(&self, other: &Store, vehicle: &Vehicle) -> Result<bool> {
        let place = |store: &Store, time| {
            let sql = "SELECT geom FROM fixes WHERE vehicle = ? AND time = ?";
            store.read(|db| db.value::<Position>(sql, (vehicle, time)))
        };
        let Some((ours, theirs)) =
            self.time_span(vehicle)?.zip(other.records().time_span(vehicle)?)
        else {
            return Ok(false);
        };
        for time in [ours.from, ours.to, theirs.from, theirs.to] {
            let ours = place(self.store, time)?;
            if ours.is_some() && ours == place(other, time)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl RecordWriter<'_, '_> {
    /// Sets the row of each vehicle that may have moved to its latest fix that is no jump.
    pub(in crate::store) fn update_vehicle_positions(&mut self) -> Result<()> {
        std::mem::take(&mut self.writer.moved_vehicles)
            .iter()
            .try_for_each(|vehicle| self.update_vehicle_position(vehicle))
    }

    fn update_vehicle_position(&mut self, vehicle: &Vehicle) -> Result<()> {
        let sql = format!(
            "SELECT {FIX_COLUMNS} FROM fixes WHERE vehicle = ? AND NOT jump
             ORDER BY time DESC LIMIT 1"
        );
        let latest = self.db.first(&sql, [vehicle], StoredFix::read)?;
        let id = self.db.value("SELECT id FROM vehicles WHERE name = ?", [vehicle])?;
        let Some(StoredFix { fix, .. }) = latest else {
            return id.map_or(Ok(()), |id| self.writer.delete(Layer::Vehicles, id));
        };
        let values: [(_, &dyn ToSql); 5] = [
            ("name", vehicle),
            ("last_time", &fix.time),
            ("speed_mps", &fix.speed_mps),
            ("course_deg", &fix.course_deg),
            ("geom", &fix.position),
        ];
        match id {
            // An update leaves out the first value, the name.
            Some(id) => self.writer.update(Layer::Vehicles, id, &values[1..]).map(drop),
            None => {
                self.warn_of_lookalikes(vehicle)?;
                self.writer.insert(Layer::Vehicles, &values).map(drop)
            }
        }
    }

    /// Warns if the `new` name is much like a known one. That is most often a typing mistake, which
    /// splits one vehicle's history in two.
    fn warn_of_lookalikes(&self, new: &Vehicle) -> Result<()> {
        // A rename that is under way has both names for a while.
        if first_pending(self.db)?.is_some() {
            return Ok(());
        }
        let sql = "SELECT name FROM vehicles";
        for old in self.db.column::<Vehicle>(sql, [])?.iter().filter(|old| old.looks_like(new)) {
            tracing::warn!(
                "\"{new}\" is a new vehicle, much like \"{old}\"; if they are one, join them with \
                 `trackbox vehicle rename \"{new}\" \"{old}\"`"
            );
        }
        Ok(())
    }
}
