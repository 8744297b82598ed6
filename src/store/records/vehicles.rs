//! Where each vehicle is, and how far its fixes reach.

use rusqlite::ToSql;

use super::fixes::{FIX_COLUMNS, StoredFix};
use super::outliers::{FEW_FIXES, YEARS_MS};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{DAY_MS, Period, Position, Timestamp, Vehicle};
use crate::store::sql::Queries;
use crate::store::{Store, Writer};

/// A quarter of an hour at one a second.
const WITNESSES: i64 = 900;

impl Store {
    /// From the vehicle's first fix to its last, jumps and outliers aside.
    pub fn time_span(&self, vehicle: &Vehicle) -> Result<Option<Period>> {
        Ok(self.ends_of(vehicle, Period::ALWAYS)?.map(|(period, _)| period))
    }

    /// The same within `period`, and the place of that first fix.
    pub fn ends_of(&self, vehicle: &Vehicle, period: Period) -> Result<Option<(Period, Position)>> {
        let end = |order| {
            let sql = format!(
                "SELECT time, geom FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? AND NOT jump
                 ORDER BY time {order} LIMIT 1"
            );
            self.read(|db| db.first(&sql, (vehicle, period.from, period.to), |row| row.try_into()))
        };
        Ok(end("ASC")?
            .zip(end("DESC")?)
            .map(|((from, place), (to, _))| (Period { from, to }, place)))
    }

    pub fn count_of(&self, layer: Layer, vehicle: &Vehicle) -> Result<f64> {
        let sql = format!("SELECT count(*) FROM {layer} WHERE vehicle = ?");
        Ok(self.read(|db| db.value(&sql, [vehicle]))?.unwrap_or_default())
    }

    /// The number of the vehicle's fixes in `period`, up to `limit`.
    pub fn count_fixes(&self, vehicle: &Vehicle, period: Period, limit: u64) -> Result<u64> {
        let sql = "SELECT count(*) FROM (
                       SELECT 1 FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? LIMIT ?)";
        let params = (vehicle, period.from, period.to, limit as i64);
        Ok(self.read(|db| db.value::<i64>(sql, params))?.unwrap_or(0).unsigned_abs())
    }

    /// The period of the vehicle's latest trip or stop.
    pub fn latest(&self, layer: Layer, vehicle: &Vehicle) -> Result<Option<Period>> {
        let sql = format!(
            "SELECT start_time, end_time FROM {layer} WHERE vehicle = ? ORDER BY start_time DESC"
        );
        self.read(|db| {
            db.first(&sql, [vehicle], |row| Ok(Period { from: row.get(0)?, to: row.get(1)? }))
        })
    }

    /// Whether the vehicle, or any, has a fix less than a second from `time`.
    pub fn has_fix_near(&self, vehicle: Option<&Vehicle>, time: Timestamp) -> Result<bool> {
        let sql = "SELECT 1 FROM vehicles CROSS JOIN fixes ON vehicle = name
                   WHERE name = coalesce(?, name) AND time BETWEEN ? AND ?";
        let near = Period::instant(time).widened(999);
        Ok(self.read(|db| db.value::<i64>(sql, (vehicle, near.from, near.to)))?.is_some())
    }

    /// The time of the newest fix that can be believed. One that is ahead of the clock needs many
    /// more to bear it out, and must not be years from the bulk of the file.
    pub fn newest_time(&self) -> Result<Option<Timestamp>> {
        let bulk = "SELECT time FROM fixes WHERE NOT jump AND id >= (
                        (SELECT min(id) FROM fixes) + (SELECT max(id) FROM fixes)) / 2";
        let newest = "SELECT max((SELECT time FROM fixes WHERE vehicle = name AND time <= ?1
                                  AND NOT jump ORDER BY time DESC LIMIT 1 OFFSET ?2))
                      FROM vehicles
                      WHERE EXISTS (SELECT 1 FROM fixes WHERE vehicle = name LIMIT 1 OFFSET ?3)";
        self.read(|db| {
            let clock = Timestamp::now().plus_ms(2 * DAY_MS);
            let by_clock: Option<Timestamp> = db.value(newest, (clock, 0, FEW_FIXES - 1))?;
            if db.value::<i64>("SELECT id FROM vehicles WHERE last_time > ?", [clock])?.is_none() {
                return Ok(by_clock);
            }
            let limit = db.value::<Timestamp>(bulk, [])?.map(|time| time.plus_ms(YEARS_MS));
            Ok(by_clock.max(db.value(newest, (limit, WITNESSES, 0))?))
        })
    }
}

impl Writer<'_> {
    /// Puts each vehicle that may have moved where its latest fix is, jumps aside.
    pub(in crate::store) fn place_vehicles(&mut self) -> Result<()> {
        std::mem::take(&mut self.moved).iter().try_for_each(|vehicle| self.place_vehicle(vehicle))
    }

    fn place_vehicle(&mut self, vehicle: &Vehicle) -> Result<()> {
        let sql = format!(
            "SELECT {FIX_COLUMNS} FROM fixes WHERE vehicle = ? AND NOT jump
             ORDER BY time DESC LIMIT 1"
        );
        let latest = self.db.first(&sql, [vehicle], StoredFix::read)?;
        let id = self.db.value("SELECT id FROM vehicles WHERE name = ?", [vehicle])?;
        let Some(StoredFix { fix, .. }) = latest else {
            return id.map_or(Ok(()), |id| self.delete(Layer::Vehicles, id));
        };
        let values: [(_, &dyn ToSql); 5] = [
            ("name", vehicle),
            ("last_time", &fix.time),
            ("speed_mps", &fix.speed_mps),
            ("course_deg", &fix.course_deg),
            ("geom", &fix.position),
        ];
        match id {
            Some(id) => self.update(Layer::Vehicles, id, &values[1..]).map(drop),
            None => {
                self.warn_of_lookalikes(vehicle)?;
                self.insert(Layer::Vehicles, &values).map(drop)
            }
        }
    }

    /// Such a name is most often a slip, which splits one vehicle's history in two.
    fn warn_of_lookalikes(&self, new: &Vehicle) -> Result<()> {
        if crate::store::corrections::first_pending(self.db)?.is_some() {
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
