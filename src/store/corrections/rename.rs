//! What goes to a vehicle's new name besides its rows.

use super::progress::Progress;
use super::scope::spans_of;
use super::{Correction, Ledger};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Vehicle};
use crate::store::records::thinned::Thinned;
use crate::store::sql::Queries;
use crate::store::{Topic, Writer};

impl Writer<'_> {
    /// Moves the thinned periods that the rename covers. Returns whether the rename leaves nothing under
    /// the old name, in which case the vehicle's stored state and queued messages move too.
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
                self.note_thinned(new, period, false)?;
            }
        }
        if takes_vehicle {
            self.forget_thinned(old, Period::ALWAYS)?;
            self.move_state(old, new)?;
            self.rename_queued(old, new)?;
            self.drop_results(old)?;
        }
        Ok(takes_vehicle)
    }

    /// Deletes the vehicle's trips, stops and events, and all that helps to work them out.
    pub(super) fn drop_results(&mut self, vehicle: &Vehicle) -> Result<()> {
        for layer in Layer::DERIVED {
            self.delete_where(layer, "vehicle = ?", [vehicle])?;
        }
        for table in ["fleet_checkpoints", "fleet_pending", "outliers"] {
            self.db.run(&format!("DELETE FROM {table} WHERE vehicle = ?"), [vehicle])?;
        }
        self.trip_cache.tails.remove(vehicle);
        Ok(())
    }

    /// Moves the state of the vehicle's receiver and handset. Its pruning horizon and saved tracker move
    /// too, unless the new name has fixes of its own.
    fn move_state(&mut self, old: &Vehicle, new: &Vehicle) -> Result<()> {
        let is_fresh =
            self.db.value::<i64>("SELECT id FROM fixes WHERE vehicle = ?", [new])?.is_none();
        if is_fresh && let Some(anchor) = self.anchor(old)? {
            self.save_tracker(new, &anchor)?;
        }
        use Topic::*;
        for topic in [Rollover, Redated, Dialect, Pull, Horizon, Anchor] {
            if is_fresh || ![Horizon, Anchor].contains(&topic) {
                let sql = "UPDATE OR IGNORE memos SET subject = ? WHERE topic = ? AND subject = ?";
                self.db.run(sql, (new, topic.as_str(), old))?;
            }
            self.forget(topic, old.as_str())?;
        }
        self.db
            .run("UPDATE OR REPLACE pulled_traces SET vehicle = ? WHERE vehicle = ?", (new, old))?;
        let unreadable =
            "UPDATE OR REPLACE raw_records SET vehicle = ? WHERE vehicle = ? AND row_id IS NULL";
        self.db.run(unreadable, (new, old)).map(drop)
    }

    /// Attaches the handset's raw replies for a waypoint or a route to its copy under another name.
    pub(super) fn move_raw_record(
        &self,
        layer: Layer,
        original: i64,
        vehicle: &Vehicle,
        copy: i64,
    ) -> Result<()> {
        let sql = "UPDATE OR IGNORE raw_records SET vehicle = ?, row_id = ?
                   WHERE layer = ? AND row_id = ?";
        self.db.run(sql, (vehicle, copy, layer.name(), original)).map(drop)
    }

    /// Attaches the handset's raw replies for a trace to its copy under another name.
    pub(super) fn move_raw_trace(&self, original: i64, copy: i64) -> Result<()> {
        for table in ["raw_traces", "raw_points"] {
            let sql = format!("UPDATE OR IGNORE {table} SET trace_id = ? WHERE trace_id = ?");
            self.db.run(&sql, (copy, original))?;
        }
        Ok(())
    }
}
