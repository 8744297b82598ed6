//! The periods in which a collector kept only some fixes of a parked vehicle.
//!
//! They tell that time from a gap: for trips and stops the vehicle stood, and no trace point
//! becomes a fix there.

use std::sync::Arc;
use std::time::Duration;

use rusqlite::Connection;

use crate::error::Result;
use crate::fleet::Thinner;
use crate::layer::Layer;
use crate::model::{Erasures, Period, Timestamp, Vehicle};
use crate::store::sql::Queries;
use crate::store::trips::tracker_until;
use crate::store::{Store, Writer};

/// Some of one vehicle's thinned periods, in order.
#[derive(Default)]
pub(in crate::store) struct Thinned(Vec<Period>);

impl Thinned {
    /// Those that touch `period`.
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

    /// Whether fixes may be missing just before `time`.
    pub fn leads_to(&self, time: Timestamp) -> bool {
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

impl Store {
    /// A thinner for the vehicle's fixes from `time` on. While the past is being redone there is
    /// none, since nobody knows yet whether the vehicle is parked.
    pub fn thinner(
        &mut self,
        vehicle: &Vehicle,
        time: Timestamp,
        interval: Duration,
    ) -> Result<Option<Thinner>> {
        self.catch_up_some()?;
        if self.is_redoing_the_past()? {
            return Ok(None);
        }
        let (rules, _) = self.rules()?;
        self.read(|db| {
            let tracker = tracker_until(db, vehicle, time, &rules)?;
            let last = tracker.seen().unwrap_or(Timestamp::MIN);
            let is_cut_off = Thinned::of(db, vehicle, Period::instant(last))?.leads_to(last);
            Ok(Some(Thinner::new(tracker, is_cut_off, rules, interval)))
        })
    }

    /// Whether `thinner` goes by the zones and thresholds that are in force.
    pub fn agrees_with(&mut self, thinner: &Thinner) -> Result<bool> {
        Ok(Arc::ptr_eq(&self.rules()?.0, &thinner.rules))
    }
}

impl Writer<'_> {
    /// Like a receiver's fixes, this displaces the fixes that trace points have made.
    pub fn note_thinned(&mut self, vehicle: &Vehicle, period: Period, is_live: bool) -> Result<()> {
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
        let news = Period { from: period.from.plus_ms(1), ..period };
        let sql =
            "SELECT id FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? AND origin = 'trace'";
        for id in self.db.column(sql, (vehicle, news.from, news.to))? {
            self.delete(Layer::Fixes, id)?;
        }
        self.note_pending(vehicle, news, is_live)
    }

    /// Cuts `period` out of the thinned ones, and returns those that it touched.
    pub(in crate::store) fn forget_thinned(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<Vec<Period>> {
        let Thinned(touched) = Thinned::of(self.db, vehicle, period)?;
        for &Period { from, to } in &touched {
            self.db.run("DELETE FROM thinned WHERE vehicle = ? AND to_time = ?", (vehicle, to))?;
            self.insert_thinned(vehicle, Period { from, to: period.from.plus_ms(-1) })?;
            self.insert_thinned(vehicle, Period { from: period.to, to })?;
        }
        Ok(touched)
    }

    fn insert_thinned(&self, vehicle: &Vehicle, Period { from, to }: Period) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO thinned SELECT ?1, ?2, ?3 WHERE ?2 < ?3";
        self.db.run(sql, (vehicle, from, to)).map(drop)
    }
}
