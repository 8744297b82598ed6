//! Corrects the dates of live fixes that were stored before a GPS week rollover of their receiver
//! was known.
//!
//! The GPS week number starts again every 1,024 weeks, which puts an old receiver's dates 19.6
//! years back. *Live* fixes are those that came straight from a receiver.

use super::fixes::{FIX_COLUMNS, StoredFix};
use super::{RecordWriter, Records};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Fix, LearnedRollover, Period, Timestamp, Vehicle};
use crate::store::horizons::HORIZON;
use crate::store::sql::Queries;
use crate::store::{Origin, Priority, State, Topic};

/// The week rollover of each vehicle's receiver, as the clock has confirmed it.
pub(crate) const ROLLOVER: State<Vehicle, LearnedRollover> = State::new(Topic::Rollover);

/// The number of rollovers by which a vehicle's earlier fixes have been corrected.
const REDATED: State<Vehicle, u8> = State::new(Topic::Redated);

/// The most fixes that one transaction re-dates.
const CHUNK_FIXES: usize = 2048;

impl Records<'_> {
    /// The vehicle's rollover, if its earlier fixes have yet to be re-dated. Until then, none are
    /// pruned.
    pub fn rollover_to_redate(&self, vehicle: &Vehicle) -> Result<Option<LearnedRollover>> {
        let learned: Option<LearnedRollover> = ROLLOVER.get(self.store, vehicle)?;
        let done = REDATED.get(self.store, vehicle)?;
        Ok(learned.filter(|learned| Some(learned.rollovers) != done))
    }

    pub fn has_live_fixes(&self, vehicle: &Vehicle, period: Period) -> Result<bool> {
        let sql =
            "SELECT id FROM fixes WHERE vehicle = ? AND time BETWEEN ? AND ? AND origin = 'live'";
        Ok(self.store.read(|db| db.value::<i64>(sql, (vehicle, period.from, period.to)))?.is_some())
    }
}

impl RecordWriter<'_, '_> {
    /// Re-dates one chunk of fixes, and returns their number. When none are left, it notes that the
    /// rollover is dealt with, and returns 0.
    pub fn redate_chunk(&mut self, vehicle: &Vehicle, learned: LearnedRollover) -> Result<usize> {
        // The period into which uncorrected dates fall.
        let wrong = learned.wrongly_dated_period();
        // Each batch's period must be on record before its rows are deleted.
        self.writer.batches().update_extents()?;
        for layer in [Layer::Fixes, Layer::Conflicts] {
            let sql = format!(
                "SELECT {FIX_COLUMNS} FROM {layer}
                 WHERE vehicle = ? AND time <= ? AND origin = 'live'
                 ORDER BY time
                 LIMIT {CHUNK_FIXES}"
            );
            let stored = self.db.rows(&sql, (vehicle, wrong.to), StoredFix::read)?;
            if !stored.is_empty() {
                stored.iter().try_for_each(|old| self.writer.delete(layer, old.id))?;
                let times = stored.iter().map(|old| Period::instant(old.fix.time));
                self.writer.trips().note_changed_fixes(
                    vehicle,
                    times.collect(),
                    Priority::History,
                )?;
                let corrected: Vec<Fix> = stored
                    .iter()
                    .map(|old| Fix { time: learned.correct(old.fix.time), ..old.fix })
                    .collect();
                self.add_fixes(vehicle, Origin::Live, &corrected)?;
                return Ok(stored.len());
            }
        }
        self.writer.corrections().log_redating(vehicle, wrong)?;
        for Period { from, to } in self.forget_thinned(vehicle, wrong)? {
            let corrected = Period { from: learned.correct(from), to: learned.correct(to) };
            self.note_thinned(vehicle, corrected, Priority::History)?;
        }
        // Pruning saves the state of the trip in progress (the anchor), and the time up to which it
        // has deleted (the horizon). Left under the wrong dates, they would make a stop of twenty
        // years.
        let horizon: Option<Timestamp> = HORIZON.read(self.db, vehicle)?;
        if horizon.is_some_and(|horizon| wrong.contains(horizon)) {
            HORIZON.remove(self.writer, vehicle)?;
            let no_anchor = None;
            self.writer.trips().set_anchor(vehicle, wrong.to, no_anchor)?;
            self.writer.trips().note_changed_fixes(vehicle, vec![wrong], Priority::History)?;
        }
        REDATED.set(self.writer, vehicle, &learned.rollovers)?;
        Ok(0)
    }
}
