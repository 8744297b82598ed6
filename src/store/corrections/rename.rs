//! The first step of a rename, which moves what a vehicle has besides its rows: its stored state,
//! its queued messages, and its *thinned* periods, in which a collector left out the fixes of a
//! stop.

use super::progress::Progress;
use super::scope::spans_of;
use super::{Correction, CorrectionWriter, Ledger};
use crate::error::Result;
use crate::model::{Period, Vehicle};
use crate::store::records::thinned::Thinned;
use crate::store::sql::Queries;
use crate::store::{Priority, Topic};

impl CorrectionWriter<'_, '_> {
    /// Gives the new name the thinned periods that the rename covers. Returns whether the rename
    /// leaves nothing under the old name, in which case the stored state and the queued messages
    /// move too.
    pub(super) fn begin_rename(
        &mut self,
        rename: &Correction,
        new: &Vehicle,
        ledger: &Ledger,
        progress: &Progress,
    ) -> Result<bool> {
        let old = &rename.vehicle;
        // The ledger has this rename already, so these are the batches that it leaves behind.
        let staying = spans_of(self.db, ledger, old, Period::ALWAYS)?;
        let keeps_batches = staying.iter().any(|span| span.batch.extent.is_some());
        // Fixes of file format 8 and earlier have no batch, and follow only a rename that was made
        // here.
        let sql = "SELECT id FROM fixes WHERE vehicle = ? AND batch_id IS NULL";
        let keeps_unattributed =
            !progress.covers_all_unattributed && self.db.value::<i64>(sql, [old])?.is_some();
        let empties_old_name = !keeps_batches && !keeps_unattributed;
        for period in Thinned::of(self.db, old, rename.period)?.into_periods() {
            // A thinned period goes with its last fix.
            if empties_old_name || rename.spans.iter().any(|span| span.period.contains(period.to)) {
                self.writer.records().note_thinned(new, period, Priority::History)?;
            }
        }
        if empties_old_name {
            self.writer.records().forget_thinned(old, Period::ALWAYS)?;
            self.move_state(old, new)?;
            self.writer.outbox().rename_queued(old, new)?;
            self.writer.trips().drop_results(old)?;
        }
        Ok(empties_old_name)
    }

    /// Moves what is stored about the vehicle's receiver and handset. The record of pruning moves
    /// too: the time up to which it was pruned (the horizon), and the state of its trips at that
    /// time (the anchor). Those two are dropped if the new name has fixes of its own, which they
    /// would not fit.
    fn move_state(&mut self, old: &Vehicle, new: &Vehicle) -> Result<()> {
        let is_new_name_unused =
            self.db.value::<i64>("SELECT id FROM fixes WHERE vehicle = ?", [new])?.is_none();
        if is_new_name_unused && let Some(anchor) = self.writer.trips().anchor(old)? {
            self.writer.trips().save_tracker(new, &anchor)?;
        }
        for topic in [Topic::Rollover, Topic::Redated, Topic::Dialect, Topic::Pull] {
            topic.move_value(self.writer, old, new)?;
        }
        for topic in [Topic::Horizon, Topic::Anchor] {
            if is_new_name_unused {
                topic.move_value(self.writer, old, new)?;
            } else {
                topic.remove(self.writer, old.as_str())?;
            }
        }
        self.writer.records().move_handset(old, new)
    }
}
