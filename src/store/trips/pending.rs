//! *Pending* periods, in the table `fleet_pending`: those in which fixes have changed since trips,
//! stops and events were computed. A *replay* computes them again for one such period.
//!
//! A pending correction (an erasure, a rename or the like that is not fully carried out) counts as
//! pending work too, since it will change fixes.

use rusqlite::Connection;

use super::places::naming_cursor;
use super::{TripWriter, Trips};
use crate::error::Result;
use crate::model::{HOUR_MS, Period, Timestamp, Vehicle};
use crate::store::sql::Queries;

/// Pending periods at most this far apart are joined, since one longer replay costs less than many
/// short ones.
const JOIN_WITHIN_MS: i64 = HOUR_MS;

/// Decides the order in which pending periods are replayed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Priority {
    /// For what a receiver has just sent. It comes first, so that the present stays current.
    Live,
    /// For all other changes, such as an import.
    History,
}

/// Live periods come first, so that the present stays current while the past is recomputed.
const NEXT_PENDING: &str = "
    SELECT id, vehicle, from_time, to_time
    FROM fleet_pending
    ORDER BY is_live DESC, from_time
    LIMIT 1";

/// Gives a row if a correction is pending, or any period but one of live fixes.
const PENDING_IN_THE_PAST: &str = "
    SELECT id FROM fleet_pending WHERE NOT is_live
    UNION ALL
    SELECT id FROM corrections WHERE state = 'pending'";

/// Gives a row if a correction is pending, or a period of the vehicle that starts by a given time.
const PENDING_UNTIL: &str = "
    SELECT id FROM fleet_pending WHERE vehicle = ? AND from_time <= ?
    UNION ALL
    SELECT id FROM corrections WHERE state = 'pending'";

/// Widens pending periods so that they cover the time from ?2 to ?3. It picks those of vehicle ?1
/// and priority ?4 that touch the time from ?5 to ?6.
const WIDEN_PENDING: &str = "
    UPDATE fleet_pending
    SET from_time = min(from_time, ?2), to_time = max(to_time, ?3)
    WHERE vehicle = ?1 AND is_live = ?4 AND from_time <= ?6 AND to_time >= ?5";

/// A row of `fleet_pending`.
pub(super) struct PendingPeriod {
    pub id: i64,
    pub vehicle: Vehicle,
    pub period: Period,
}

/// The pending period to replay next.
pub(super) fn next_pending(db: &Connection) -> Result<Option<PendingPeriod>> {
    db.first(NEXT_PENDING, [], |row| {
        let (id, vehicle, from, to) = row.try_into()?;
        Ok(PendingPeriod { id, vehicle, period: Period { from, to } })
    })
}

/// Whether anything but the latest live fixes is still to be worked out.
pub(in crate::store) fn is_recomputing_history(db: &Connection) -> Result<bool> {
    Ok(db.value::<i64>(PENDING_IN_THE_PAST, [])?.or(naming_cursor(db)?).is_some())
}

impl Trips<'_> {
    /// Whether fixes, waypoints, zones or thresholds have changed since trips were last computed.
    pub(in crate::store) fn has_pending_work(&mut self) -> Result<bool> {
        if self.store.read(next_pending)?.is_some() || self.store.read(naming_cursor)?.is_some() {
            return Ok(true);
        }
        let (_, have_rules_changed) = self.rules()?;
        Ok(have_rules_changed)
    }

    /// Whether trips, stops and events up to `time` may still change.
    pub(in crate::store) fn is_pending_until(
        &mut self,
        vehicle: &Vehicle,
        time: Timestamp,
    ) -> Result<bool> {
        let (_, have_rules_changed) = self.rules()?;
        Ok(have_rules_changed
            || self.store.read(|db| db.value::<i64>(PENDING_UNTIL, (vehicle, time)))?.is_some())
    }
}

impl TripWriter<'_, '_> {
    /// Notes that the vehicle's fixes have changed in `periods`, which are in order.
    pub(in crate::store) fn note_changed_fixes(
        &mut self,
        vehicle: &Vehicle,
        mut periods: Vec<Period>,
        priority: Priority,
    ) -> Result<()> {
        // `dedup_by` drops `next` once `kept` has been widened to cover it.
        periods.dedup_by(|next, kept| {
            let is_near = next.from.ms_since(kept.to) <= JOIN_WITHIN_MS;
            if is_near {
                *kept = kept.hull(*next);
            }
            is_near
        });
        periods.iter().try_for_each(|&period| self.note_pending(vehicle, period, priority))?;
        // New fixes can confirm a date that looked wrong, or make another look wrong.
        for period in self.writer.records().flag_outliers_near(vehicle, &periods)? {
            self.note_pending(vehicle, period, Priority::History)?;
        }
        Ok(())
    }

    /// Notes that the vehicle's trips must be recomputed for `period`, which joins any pending
    /// period within an hour of it.
    pub(in crate::store) fn note_pending(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
        priority: Priority,
    ) -> Result<()> {
        self.writer.moved_vehicles.insert(vehicle.clone());
        self.writer.precomputations.remove(vehicle);
        let is_live = priority == Priority::Live;
        let near = period.widened(JOIN_WITHIN_MS);
        let params = (vehicle, period.from, period.to, is_live, near.from, near.to);
        if self.db.run(WIDEN_PENDING, params)? == 0 {
            let sql = "INSERT INTO fleet_pending (vehicle, from_time, to_time, is_live)
                       VALUES (?, ?, ?, ?)";
            self.db.run(sql, (vehicle, period.from, period.to, is_live))?;
        }
        Ok(())
    }

    /// Deletes the pending periods that begin in `replayed`, and returns the latest of their ends.
    pub(super) fn take_pending(
        &mut self,
        vehicle: &Vehicle,
        replayed: Period,
    ) -> Result<Option<Timestamp>> {
        let sql = "DELETE FROM fleet_pending WHERE vehicle = ? AND from_time BETWEEN ? AND ?
                   RETURNING to_time";
        Ok(self.db.column(sql, (vehicle, replayed.from, replayed.to))?.into_iter().max())
    }

    /// Makes every vehicle's whole history pending.
    pub(in crate::store) fn redo_all(&mut self) -> Result<()> {
        self.writer.trip_cache.latest_trackers.clear();
        self.writer.records().update_vehicle_positions()?;
        for vehicle in self.db.column::<Vehicle>("SELECT name FROM vehicles", [])? {
            self.writer.records().flag_outliers(&vehicle)?;
            // From the first fix rather than from the beginning of time: the replay then resumes
            // from the state that was saved when older fixes were pruned, so a trip that began
            // among those stays whole.
            let first =
                self.db.value("SELECT min(time) FROM fixes WHERE vehicle = ?", [&vehicle])?;
            let period = Period { from: first.unwrap_or(Timestamp::MAX), to: Timestamp::MAX };
            self.note_pending(&vehicle, period, Priority::History)?;
        }
        Ok(())
    }
}
