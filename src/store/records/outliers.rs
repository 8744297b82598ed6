//! Outliers: fixes with a date that the vehicle's other fixes do not confirm. They get the flag
//! `jump`, like fixes with an impossible position, which keeps them out of every layer but `fixes`.
//!
//! Pauses of over two days divide a vehicle's fixes into *eras*. An era is an outlier if it has
//! only one or two fixes, in a log that is otherwise dense, or if it is short and lies years from
//! every long one. So a logger that is switched on again after a year is believed with its third
//! fix.

use rusqlite::Connection;

use super::RecordWriter;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{DAY_MS, Period, Timestamp, Vehicle};
use crate::store::horizons::HORIZON;
use crate::store::sql::Queries;

const MAX_PAUSE_IN_ERA_MS: i64 = 2 * DAY_MS;
/// A short era further than this from every long one is an outlier.
pub(super) const IMPLAUSIBLE_LEAP_MS: i64 = 5 * 365 * DAY_MS;
/// Two eras with few fixes confirm each other if they are at most this far apart.
const MAX_GAP_IN_CHAIN_MS: i64 = 32 * DAY_MS;
/// An era with fewer fixes than this may be a stray date.
pub(super) const FEW_FIXES: i64 = 3;
/// An era with this many fixes is long, and is believed whatever its date.
const MANY_FIXES: i64 = 120;

/// The vehicle's eras that are on record as outliers.
pub(in crate::store) fn outliers(db: &Connection, vehicle: &Vehicle) -> Result<Vec<Period>> {
    let sql = "SELECT from_time, to_time FROM outliers WHERE vehicle = ?";
    db.rows(sql, [vehicle], |row| Ok(Period { from: row.get(0)?, to: row.get(1)? }))
}

/// The number of fixes in `period`, up to [`MANY_FIXES`].
fn count_up_to_many(db: &Connection, vehicle: &Vehicle, period: Period) -> Result<i64> {
    let sql = "SELECT count(*) FROM (
                   SELECT 1 FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? LIMIT ?)";
    Ok(db.value(sql, (vehicle, period.from, period.to, MANY_FIXES))?.unwrap_or(0))
}

/// The eras of the vehicle's fixes in `period`. It takes about one index lookup for every two days
/// of fixes.
pub(in crate::store) fn eras_within(
    db: &Connection,
    vehicle: &Vehicle,
    period: Period,
) -> Result<Vec<Period>> {
    let first_after = "SELECT min(time) FROM fixes WHERE vehicle = ? AND time > ? AND time <= ?";
    let last_until = "SELECT max(time) FROM fixes WHERE vehicle = ? AND time <= ?";
    let mut eras = Vec::new();
    let mut to = period.from.plus_ms(-1);
    loop {
        // The comparisons here and below end the loops even if a damaged time sorts wrongly.
        let first = db.value(first_after, (vehicle, to, period.to))?;
        let Some(from) = first.filter(|&from| from > to) else { return Ok(eras) };
        to = from;
        loop {
            let reach = to.plus_ms(MAX_PAUSE_IN_ERA_MS).min(period.to);
            match db.value(last_until, (vehicle, reach))? {
                Some(later) if later > to => to = later,
                _ => break,
            }
        }
        eras.push(Period { from, to });
    }
}

/// All of the vehicle's eras, each with its number of fixes, up to [`MANY_FIXES`].
fn eras(db: &Connection, vehicle: &Vehicle) -> Result<Vec<(Period, i64)>> {
    let counted = |era| Ok((era, count_up_to_many(db, vehicle, era)?));
    eras_within(db, vehicle, Period::ALWAYS)?.into_iter().map(counted).collect()
}

/// The outliers among `eras`. The eras with the most fixes count as long. So does an era at the
/// `horizon`, the time before which fixes were pruned, since pruning may have cut it short.
fn find_outliers(eras: &[(Period, i64)], horizon: Option<Timestamp>) -> Vec<Period> {
    let most_fixes = eras.iter().map(|&(_, fixes)| fixes).max();
    let is_dense_log = most_fixes == Some(MANY_FIXES);
    let mut long_eras = Vec::new();
    let mut short_eras = Vec::new();
    for &(era, fixes) in eras {
        let was_pruned =
            horizon.is_some_and(|horizon| era.widened(MAX_PAUSE_IN_ERA_MS).contains(horizon));
        if Some(fixes) == most_fixes || was_pruned {
            long_eras.push(era);
        } else {
            short_eras.push((era, fixes));
        }
    }

    let mut outliers = Vec::new();
    for (era, fixes) in short_eras {
        let is_within =
            |other: Period, distance_ms| other.widened(distance_ms).overlap(era).is_some();
        // A device that reports every few days makes a chain of tiny eras, which confirm each
        // other.
        let is_in_chain = || {
            eras.iter().any(|&(other, other_fixes)| {
                other != era && other_fixes < FEW_FIXES && is_within(other, MAX_GAP_IN_CHAIN_MS)
            })
        };
        let is_stray = fixes < FEW_FIXES && is_dense_log && !is_in_chain();
        let is_years_away = !long_eras.iter().any(|&long| is_within(long, IMPLAUSIBLE_LEAP_MS));
        if is_stray || is_years_away {
            outliers.push(era);
        }
    }
    outliers
}

#[derive(Clone, Copy, PartialEq)]
enum JumpFlag {
    Set,
    Clear,
}

impl RecordWriter<'_, '_> {
    /// Calls [`flag_outliers`](Self::flag_outliers), unless the `changed` periods cannot affect the
    /// result: each only adds to a long era, and is far from every known outlier.
    pub(in crate::store) fn flag_outliers_near(
        &mut self,
        vehicle: &Vehicle,
        changed: &[Period],
    ) -> Result<Vec<Period>> {
        let known = outliers(self.db, vehicle)?;
        for period in changed {
            let before =
                Period { from: period.from.plus_ms(-MAX_PAUSE_IN_ERA_MS), to: period.from };
            if count_up_to_many(self.db, vehicle, before)? < MANY_FIXES
                || known
                    .iter()
                    .any(|outlier| outlier.widened(MAX_GAP_IN_CHAIN_MS).overlap(*period).is_some())
            {
                return self.flag_outliers(vehicle);
            }
        }
        Ok(Vec::new())
    }

    /// Finds the vehicle's outliers anew, and sets the jump flags of their fixes. Returns the
    /// periods that have become outliers, or ceased to be.
    pub(in crate::store) fn flag_outliers(&mut self, vehicle: &Vehicle) -> Result<Vec<Period>> {
        let before = outliers(self.db, vehicle)?;
        let horizon = HORIZON.read(self.db, vehicle)?;
        let now = find_outliers(&eras(self.db, vehicle)?, horizon);
        let mut changed = Vec::new();
        for &period in before.iter().filter(|period| !now.contains(period)) {
            let sql = "DELETE FROM outliers WHERE vehicle = ? AND from_time = ?";
            self.db.run(sql, (vehicle, period.from))?;
            self.set_jump(vehicle, period, JumpFlag::Clear)?;
            changed.push(period);
        }
        for period in now {
            let sql = "INSERT OR IGNORE INTO outliers VALUES (?, ?, ?)";
            if self.db.run(sql, (vehicle, period.from, period.to))? > 0 {
                changed.push(period);
            }
            self.set_jump(vehicle, period, JumpFlag::Set)?;
        }
        Ok(changed)
    }

    fn set_jump(&mut self, vehicle: &Vehicle, period: Period, flag: JumpFlag) -> Result<()> {
        let is_jump = flag == JumpFlag::Set;
        let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? AND jump <> ?";
        for id in self.db.column(sql, (vehicle, period.from, period.to, is_jump))? {
            self.writer.update(Layer::Fixes, id, &[("jump", &is_jump)])?;
        }
        Ok(())
    }

    /// Deletes the record of the vehicle's outliers that lie wholly in `period`.
    pub(in crate::store) fn forget_outliers(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<()> {
        let sql = "DELETE FROM outliers WHERE vehicle = ? AND from_time >= ? AND to_time <= ?";
        self.db.run(sql, (vehicle, period.from, period.to)).map(drop)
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
        let found = find_outliers(&eras, None);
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
    fn a_device_that_reports_once_a_week_has_no_outliers() {
        let weekly = [("2025-06-03", 1), ("2025-06-10", 1), ("2025-06-17", 1)];
        assert_eq!(outliers_among(&weekly), [0; 0]);
        for first in [3, MANY_FIXES] {
            assert_eq!(outliers_among(&[&[("2025-05-27", first)], &weekly[..]].concat()), [0; 0]);
        }
    }
}
