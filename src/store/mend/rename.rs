//! Moving all of a vehicle's data to another name, through the usual deduplication.

use super::SLICE;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Erasures, Period, Vehicle};
use crate::store::records::fixes::{FIX_COLUMNS, StoredFix};
use crate::store::sql::Queries;
use crate::store::{Added, SharedStore, Store, Topic, Writer};

impl SharedStore {
    /// `progress` is told the number of fixes in each step.
    pub fn rename(&self, old: &Vehicle, new: &Vehicle, progress: &dyn Fn(u64)) -> Result<Added> {
        let reader = Store::open_existing(self.lock().path())?;
        let span = reader.read(|db| span_of_rows(db, old))?;
        let id = self.write(|writer| {
            writer.adopt_erasures(new, &Erasures::of(writer.db, old)?)?;
            writer.move_memos(old, new)?;
            writer.rename_queued(old, new)?;
            for period in writer.forget_thinned(old, Period::ALWAYS)? {
                writer.note_thinned(new, period, false)?;
            }
            writer.drop_findings(old)?;
            writer.begin_amendment(old, span, false)
        })?;

        let mut added = Added::default();
        for layer in [Layer::Fixes, Layer::Conflicts] {
            let sql = format!(
                "SELECT {FIX_COLUMNS} FROM {layer} WHERE vehicle = ? ORDER BY time LIMIT {SLICE}"
            );
            // A short slice is the last, even if a collector goes on adding to the old name.
            while self.write_in_turn(|writer| {
                let slice = writer.db.rows(&sql, [old], StoredFix::read)?;
                slice.iter().try_for_each(|stored| writer.delete(layer, stored.id))?;
                added.fixes += writer.add_stored_fixes(new, &slice)?;
                progress(slice.len() as u64);
                Ok(slice.len() == SLICE)
            })? {}
        }
        self.merge_waypoints_and_routes(&reader, old, new, &mut added)?;
        self.merge_traces(&reader, old, new, &mut added)?;
        self.write(|writer| writer.move_raw_replies(old, new))?;
        for layer in [Layer::Traces, Layer::Routes, Layer::Waypoints] {
            let limit = if layer == Layer::Traces { 1 } else { SLICE };
            let some = format!("vehicle = ? LIMIT {limit}");
            while self.write_in_turn(|writer| writer.delete_where(layer, &some, [old]))? > 0 {}
        }
        self.write(|writer| {
            writer.drop_findings(old)?;
            writer.note_pending(old, Period::ALWAYS, false)
        })?;
        self.catch_up()?;
        self.write(|writer| writer.complete_amendment(id)).map(|()| added)
    }
}

/// A period that holds all of the vehicle's fixes and trace points.
pub(super) fn span_of_rows(db: &rusqlite::Connection, vehicle: &Vehicle) -> Result<Period> {
    let mut ends = Vec::new();
    for layer in [Layer::Fixes, Layer::Conflicts, Layer::TracePoints] {
        for end in ["min", "max"] {
            let sql = format!("SELECT {end}(time) FROM {layer} WHERE vehicle = ?");
            ends.extend(db.value(&sql, [vehicle])?.map(Period::instant));
        }
    }
    let never = Period::instant(crate::model::Timestamp::MIN);
    Ok(ends.into_iter().reduce(Period::hull).unwrap_or(never))
}

impl Writer<'_> {
    fn drop_findings(&mut self, vehicle: &Vehicle) -> Result<()> {
        for layer in Layer::ALL.into_iter().filter(|layer| layer.is_derived()) {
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
    fn move_memos(&mut self, old: &Vehicle, new: &Vehicle) -> Result<()> {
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
        Ok(())
    }

    /// Hangs them onto the copies of their records. Those that find none are pulled again.
    fn move_raw_replies(&mut self, old: &Vehicle, new: &Vehicle) -> Result<()> {
        let twins = |layer: Layer| {
            let or_begins_alike =
                if layer == Layer::Traces { "OR old.start_time = new.start_time" } else { "" };
            let sql = format!(
                "SELECT new.id, old.id FROM {layer} AS old, {layer} AS new
                 WHERE old.vehicle = ? AND new.vehicle = ? AND (old.uid = new.uid {or_begins_alike})
                 ORDER BY old.uid <> new.uid"
            );
            self.db.rows(&sql, (old, new), |row| <(i64, i64)>::try_from(row))
        };
        for layer in [Layer::Waypoints, Layer::Routes] {
            for (copy, original) in twins(layer)? {
                let sql = "UPDATE OR IGNORE raw_records SET vehicle = ?, row_id = ?
                           WHERE vehicle = ? AND layer = ? AND row_id = ?";
                self.db.run(sql, (new, copy, old, layer.name(), original))?;
            }
        }
        for ids in twins(Layer::Traces)? {
            for table in ["raw_traces", "raw_points"] {
                let sql = format!("UPDATE OR IGNORE {table} SET trace_id = ? WHERE trace_id = ?");
                self.db.run(&sql, ids)?;
            }
        }
        let sql =
            "UPDATE OR IGNORE raw_records SET vehicle = ? WHERE vehicle = ? AND row_id IS NULL";
        self.db.run(sql, (new, old))?;
        self.db.run("DELETE FROM raw_records WHERE vehicle = ?", [old]).map(drop)
    }
}
