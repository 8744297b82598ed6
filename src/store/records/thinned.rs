//! *Thinned* periods: those in which a collector kept only some fixes of a parked vehicle.
//!
//! Without this record such a period would look like a gap. With it, the vehicle is known to have
//! stood, and the points of a recorded track (a *trace*) are not used to fill the period with
//! fixes.

use rusqlite::Connection;

use super::RecordWriter;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Erasures, Period, Timestamp, Vehicle};
use crate::store::Priority;
use crate::store::sql::Queries;

/// Some of one vehicle's thinned periods, in order.
#[derive(Default)]
pub(in crate::store) struct Thinned(Vec<Period>);

impl Thinned {
    /// The vehicle's thinned periods that touch `period`.
    pub fn of(db: &Connection, vehicle: &Vehicle, period: Period) -> Result<Self> {
        let sql = "SELECT from_time, to_time FROM thinned
                   WHERE vehicle = ? AND to_time >= ? AND from_time <= ? ORDER BY to_time";
        let read = |row: &rusqlite::Row| Ok(Period { from: row.get(0)?, to: row.get(1)? });
        db.rows(sql, (vehicle, period.from, period.to), read).map(Self)
    }

    pub fn into_periods(self) -> Vec<Period> {
        self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether `time` is within a thinned period or at its end, so that fixes just before it may
    /// have been left out.
    pub fn has_thinning_before(&self, time: Timestamp) -> bool {
        let next = self.0.partition_point(|period| period.to < time);
        self.0.get(next).is_some_and(|period| period.from < time)
    }
}

/// The thinned periods of all vehicles.
pub(in crate::store) fn all_thinned(db: &Connection) -> Result<Vec<(Vehicle, Period)>> {
    db.rows("SELECT vehicle, from_time, to_time FROM thinned", [], |row| {
        Ok((row.get(0)?, Period { from: row.get(1)?, to: row.get(2)? }))
    })
}

impl RecordWriter<'_, '_> {
    /// Records `period` as thinned, joined with those that it touches and less what is erased. Like
    /// a receiver's fixes, it displaces the fixes that were made from trace points.
    pub fn note_thinned(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
        priority: Priority,
    ) -> Result<()> {
        let Thinned(touching) = Thinned::of(self.db, vehicle, period)?;
        let whole = touching.iter().copied().fold(period, Period::hull);
        if touching == [whole] {
            return Ok(());
        }
        self.forget_thinned(vehicle, whole)?;
        self.insert_thinned(vehicle, whole)?;
        let Erasures(erased) = Erasures::of(self.db, vehicle)?;
        for erased in erased.into_iter().filter(|erased| erased.overlap(period).is_some()) {
            self.forget_thinned(vehicle, erased)?;
        }
        let after_first_fix = Period { from: period.from.plus_ms(1), ..period };
        let sql =
            "SELECT id FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? AND origin = 'trace'";
        for id in self.db.column(sql, (vehicle, after_first_fix.from, after_first_fix.to))? {
            self.writer.delete(Layer::Fixes, id)?;
        }
        self.writer.trips().note_pending(vehicle, after_first_fix, priority)
    }

    /// Cuts `period` out of the vehicle's thinned periods, and returns those that it touched, as
    /// they were.
    pub(in crate::store) fn forget_thinned(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<Vec<Period>> {
        let Thinned(touched) = Thinned::of(self.db, vehicle, period)?;
        for &Period { from, to } in &touched {
            self.db.run("DELETE FROM thinned WHERE vehicle = ? AND to_time = ?", (vehicle, to))?;
            // What is left before and after the cut. Either may be empty.
            self.insert_thinned(vehicle, Period { from, to: period.from.plus_ms(-1) })?;
            self.insert_thinned(vehicle, Period { from: period.to, to })?;
        }
        Ok(touched)
    }

    /// Inserts the period, unless it is empty.
    fn insert_thinned(&self, vehicle: &Vehicle, Period { from, to }: Period) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO thinned SELECT ?1, ?2, ?3 WHERE ?2 < ?3";
        self.db.run(sql, (vehicle, from, to)).map(drop)
    }
}
