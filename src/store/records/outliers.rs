//! Fixes with a date that nothing around them bears out. They are flagged as jumps, which keeps
//! them out of everything but `fixes`.
//!
//! Pauses of over two days divide a vehicle's fixes into eras. An era is an outlier if it has only
//! one or two fixes, in a log that is otherwise dense, or if it is short and lies years from every
//! long one. A box that comes back
//! after a year is believed with its third fix.

use rusqlite::Connection;

use crate::error::Result;
use crate::layer::Layer;
use crate::model::{DAY_MS, Period, Timestamp, Vehicle};
use crate::store::remembered::recall;
use crate::store::sql::Queries;
use crate::store::{Topic, Writer};

const PAUSE_MS: i64 = 2 * DAY_MS;
pub(super) const YEARS_MS: i64 = 5 * 365 * DAY_MS;
const CHAIN_MS: i64 = 32 * DAY_MS;
/// An era with fewer fixes than this is a stray date.
pub(super) const FEW_FIXES: i64 = 3;
/// One with this many is long, and believed whatever its date.
const MANY_FIXES: i64 = 120;

pub(in crate::store) fn outliers(db: &Connection, vehicle: &Vehicle) -> Result<Vec<Period>> {
    let sql = "SELECT from_time, to_time FROM outliers WHERE vehicle = ?";
    db.rows(sql, [vehicle], |row| Ok(Period { from: row.get(0)?, to: row.get(1)? }))
}

/// The number of fixes in `period`, up to [`MANY_FIXES`].
fn count(db: &Connection, vehicle: &Vehicle, period: Period) -> Result<i64> {
    let sql = "SELECT count(*) FROM (
                   SELECT 1 FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? LIMIT ?)";
    Ok(db.value(sql, (vehicle, period.from, period.to, MANY_FIXES))?.unwrap_or(0))
}

/// The eras of the vehicle's fixes in `period`, found by leaps along the index.
pub(in crate::store) fn eras_within(
    db: &Connection,
    vehicle: &Vehicle,
    period: Period,
) -> Result<Vec<Period>> {
    let first_after = "SELECT min(time) FROM fixes WHERE vehicle = ? AND time > ? AND time <= ?";
    let last_until = "SELECT max(time) FROM fixes WHERE vehicle = ? AND time <= ?";
    let (mut eras, mut to) = (Vec::new(), period.from.plus_ms(-1));
    while let Some(from) =
        db.value(first_after, (vehicle, to, period.to))?.filter(|&from| from > to)
    {
        to = from;
        while let Some(later) = db
            .value(last_until, (vehicle, to.plus_ms(PAUSE_MS).min(period.to)))?
            .filter(|&later| later > to)
        {
            to = later;
        }
        eras.push(Period { from, to });
    }
    Ok(eras)
}

/// Each era and its [`count`].
fn eras(db: &Connection, vehicle: &Vehicle) -> Result<Vec<(Period, i64)>> {
    let counted = |era| Ok((era, count(db, vehicle, era)?));
    eras_within(db, vehicle, Period::ALWAYS)?.into_iter().map(counted).collect()
}

/// `horizon` is where pruning has cut, perhaps through an era that was long.
fn judge(eras: &[(Period, i64)], horizon: Option<Timestamp>) -> Vec<Period> {
    let most = eras.iter().map(|&(_, fixes)| fixes).max();
    let is_long = |&&(era, fixes): &&(Period, i64)| {
        Some(fixes) == most || horizon.is_some_and(|cut| era.widened(PAUSE_MS).contains(cut))
    };
    let is_outlier = |&&(era, fixes): &&(Period, i64)| {
        let mut long_ones = eras.iter().filter(is_long);
        // A tracker that reports every few days makes a chain of such eras.
        let is_link = |&(other, fixes): &(Period, i64)| {
            other != era && fixes < FEW_FIXES && other.widened(CHAIN_MS).overlap(era).is_some()
        };
        fixes < FEW_FIXES && most == Some(MANY_FIXES) && !eras.iter().any(is_link)
            || long_ones.all(|(long, _)| long.widened(YEARS_MS).overlap(era).is_none())
    };
    eras.iter().filter(|era| !is_long(era)).filter(is_outlier).map(|&(era, _)| era).collect()
}

impl Writer<'_> {
    /// [`flag_outliers`](Self::flag_outliers), unless the `changed` periods only add to long eras.
    pub(in crate::store) fn flag_outliers_near(
        &mut self,
        vehicle: &Vehicle,
        changed: &[Period],
    ) -> Result<Vec<Period>> {
        let known = outliers(self.db, vehicle)?;
        for period in changed {
            let before = Period { from: period.from.plus_ms(-PAUSE_MS), to: period.from };
            if count(self.db, vehicle, before)? < MANY_FIXES
                || known.iter().any(|outlier| outlier.widened(CHAIN_MS).overlap(*period).is_some())
            {
                return self.flag_outliers(vehicle);
            }
        }
        Ok(Vec::new())
    }

    /// Returns the periods that have become outliers, or ceased to be.
    pub(in crate::store) fn flag_outliers(&mut self, vehicle: &Vehicle) -> Result<Vec<Period>> {
        let before = outliers(self.db, vehicle)?;
        let now =
            judge(&eras(self.db, vehicle)?, recall(self.db, Topic::Horizon, vehicle.as_str())?);
        let mut changed = Vec::new();
        for &period in before.iter().filter(|period| !now.contains(period)) {
            let sql = "DELETE FROM outliers WHERE vehicle = ? AND from_time = ?";
            self.db.run(sql, (vehicle, period.from))?;
            self.set_jump(vehicle, period, false)?;
            changed.push(period);
        }
        for period in now {
            let sql = "INSERT OR IGNORE INTO outliers VALUES (?, ?, ?)";
            if self.db.run(sql, (vehicle, period.from, period.to))? > 0 {
                changed.push(period);
            }
            self.set_jump(vehicle, period, true)?;
        }
        Ok(changed)
    }

    fn set_jump(&mut self, vehicle: &Vehicle, period: Period, is_jump: bool) -> Result<()> {
        let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? AND jump <> ?";
        for id in self.db.column(sql, (vehicle, period.from, period.to, is_jump))? {
            self.update(Layer::Fixes, id, &[("jump", &is_jump)])?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::time;

    /// The indexes of the outliers among eras of one instant each.
    fn outliers_among(eras: &[(&str, i64)]) -> Vec<usize> {
        let era =
            |&(day, fixes): &(&str, i64)| (Period::instant(time(&format!("{day}T12:00"))), fixes);
        let eras: Vec<_> = eras.iter().map(era).collect();
        let found = judge(&eras, None);
        (0..eras.len()).filter(|&at| found.contains(&eras[at].0)).collect()
    }

    #[test]
    fn the_further_a_date_leaps_the_more_fixes_it_takes_to_be_believed() {
        let long = ("2025-06-10", MANY_FIXES);
        assert_eq!(outliers_among(&[("1999-08-22", 40), long, ("2079-06-10", 1)]), [0, 2]);
        assert_eq!(outliers_among(&[long, ("2025-06-20", 2), ("2026-06-10", 3)]), [1]);
        assert_eq!(outliers_among(&[long, ("2040-06-10", MANY_FIXES)]), [0; 0]);
    }

    #[test]
    fn a_tracker_that_reports_once_a_week_has_no_outliers() {
        let weekly = [("2025-06-03", 1), ("2025-06-10", 1), ("2025-06-17", 1)];
        assert_eq!(outliers_among(&weekly), [0; 0]);
        for first in [3, MANY_FIXES] {
            assert_eq!(outliers_among(&[&[("2025-05-27", first)], &weekly[..]].concat()), [0; 0]);
        }
    }
}
