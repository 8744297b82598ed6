//! What goes to a vehicle's new name besides its rows.

use super::progress::Progress;
use super::scope::spans_of;
use super::{Correction, CorrectionWriter, Ledger};
use crate::error::Result;
use crate::model::{Period, Vehicle};
use crate::store::records::thinned::Thinned;
use crate::store::sql::Queries;
use crate::store::{Priority, Topic};

impl CorrectionWriter<'_, '_> {
    /// Moves the thinned periods that the rename covers. Returns whether the rename leaves nothing
    /// under the old name, in which case the vehicle's stored state and queued messages move too.
    pub(super) fn begin_rename(
        &mut self,
        rename: &Correction,
        new: &Vehicle,
        ledger: &Ledger,
        progress: &Progress,
    ) -> Result<bool> {
        let old = &rename.vehicle;
        let staying = spans_of(self.db, ledger, old, Period::ALWAYS)?;
        let unattributed = "SELECT id FROM fixes WHERE vehicle = ? AND batch_id IS NULL";
        let takes_vehicle = staying.iter().all(|(batch, _)| batch.extent.is_none())
            && (progress.takes_unattributed
                || self.db.value::<i64>(unattributed, [old])?.is_none());
        for period in Thinned::of(self.db, old, rename.period)?.into_periods() {
            if takes_vehicle || rename.spans.iter().any(|span| span.period.contains(period.to)) {
                self.writer.records().note_thinned(new, period, Priority::History)?;
            }
        }
        if takes_vehicle {
            self.writer.records().forget_thinned(old, Period::ALWAYS)?;
            self.move_state(old, new)?;
            self.writer.outbox().rename_queued(old, new)?;
            self.writer.trips().drop_results(old)?;
        }
        Ok(takes_vehicle)
    }

    /// Moves the state of the vehicle's receiver and handset. Its pruning horizon and saved tracker
    /// move too, unless the new name has fixes of its own.
    fn move_state(&mut self, old: &Vehicle, new: &Vehicle) -> Result<()> {
        let is_fresh =
            self.db.value::<i64>("SELECT id FROM fixes WHERE vehicle = ?", [new])?.is_none();
        if is_fresh && let Some(anchor) = self.writer.trips().anchor(old)? {
            self.writer.trips().save_tracker(new, &anchor)?;
        }
        for topic in [Topic::Rollover, Topic::Redated, Topic::Dialect, Topic::Pull] {
            topic.move_value(self.writer, old, new)?;
        }
        for topic in [Topic::Horizon, Topic::Anchor] {
            if is_fresh {
                topic.move_value(self.writer, old, new)?;
            } else {
                topic.remove(self.writer, old.as_str())?;
            }
        }
        self.writer.records().move_handset(old, new)
    }
}
