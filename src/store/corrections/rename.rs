//! What goes to a vehicle's new name besides its rows.

use super::apply::Progress;
use super::router::spans_of;
use super::{Correction, Ledger};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Vehicle};
use crate::store::records::thinned::Thinned;
use crate::store::sql::Queries;
use crate::store::{Topic, Writer};

impl Writer<'_> {
    /// Tells whether the rename leaves nothing under the old name. Only then does what the file
    /// remembers of that vehicle go along.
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

    /// What is known of the handset goes along. So does what stands in for pruned fixes, unless the
    /// new name has a history of its own.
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

    /// Hangs a waypoint's or a route's raw replies onto its copy under another name.
    pub(super) fn move_raw_record(
        &self,
        layer: Layer,
        original: i64,
        (vehicle, copy): (&Vehicle, i64),
    ) -> Result<()> {
        let sql = "UPDATE OR IGNORE raw_records SET vehicle = ?, row_id = ?
                   WHERE layer = ? AND row_id = ?";
        self.db.run(sql, (vehicle, copy, layer.name(), original)).map(drop)
    }

    /// The same for a trace.
    pub(super) fn move_raw_trace(&self, original: i64, copy: i64) -> Result<()> {
        for table in ["raw_traces", "raw_points"] {
            let sql = format!("UPDATE OR IGNORE {table} SET trace_id = ? WHERE trace_id = ?");
            self.db.run(&sql, (copy, original))?;
        }
        Ok(())
    }
}
