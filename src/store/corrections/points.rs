//! The steps of a correction that deal with fixes and conflicts.

use std::collections::BTreeMap;

use super::apply::{RowKey, Work};
use super::checksum::each_point;
use super::{Checksum, SLICE};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Origin, Period, Timestamp, Vehicle};
use crate::store::batches::BatchId;
use crate::store::records::fixes::{FIX_COLUMNS, StoredFix, has_point};
use crate::store::records::traces::{POINT_COLUMNS, read_point};
use crate::store::sql::Queries;

/// Checksums that are tested in one transaction.
const CHECKSUMS: usize = SLICE / 64;

/// The SQL that follows `FROM` and a layer, for its next slice of rows.
const NEXT_SLICE: &str =
    "WHERE vehicle = ?1 AND (time, id) > (?2, ?3) AND time <= ?4 ORDER BY time, id LIMIT ?5";

impl Work<'_, '_> {
    /// Removes the unattributed points that the next checksums, from the time `from` on, prove to
    /// be covered.
    pub fn remove_by_checksum(&mut self, from: Timestamp) -> Result<Option<RowKey>> {
        let db = self.writer.db;
        // A name that is linked by no rename is another vehicle, even if it has the same points.
        if self.takes_unattributed(Some(from))
            || !self.router.ledger.linked_names(&self.correction.vehicle).contains(&self.vehicle)
        {
            return Ok(None);
        }
        let sql = "SELECT from_ms FROM checksums WHERE correction_id = ? AND from_ms >= ?
                   ORDER BY from_ms LIMIT 1 OFFSET ?";
        let last = db.value(sql, (self.number, from.unix_ms(), CHECKSUMS as i64))?;
        let last = last.map(Timestamp::from_unix_ms);
        let starts = Period { from, to: last.unwrap_or(Timestamp::MAX) };
        for checksum in Checksum::load(db, self.number, starts)? {
            let closed = self.router.ledger.still_closed(self.correction, checksum.period);
            for layer in Checksum::LAYERS.into_iter().filter(|&layer| checksum.may_be_in(layer)) {
                let mut run = Vec::new();
                each_point(db, (layer, &self.vehicle, checksum.period), |point| {
                    run.extend((point.series == checksum.series).then_some(point));
                    Ok(())
                })?;
                if !checksum.matches(run.iter().map(|point| (point.time, point.position))) {
                    continue;
                }
                run.retain(|point| {
                    point.batch.is_none() && closed.iter().any(|part| part.contains(point.time))
                });
                for point in &run {
                    if layer == Layer::TracePoints {
                        self.remove_trace_point(point.id)?;
                    } else {
                        self.remove_point(layer, point.id)?;
                    }
                }
                if !run.is_empty() {
                    self.writer.note_pending(&self.vehicle, checksum.period, false)?;
                }
            }
        }
        Ok(last.map(|time| (time.plus_ms(1), 0)))
    }

    fn next_slice(&self, layer: Layer, after: RowKey) -> Result<Vec<StoredFix>> {
        let sql = format!("SELECT {FIX_COLUMNS} FROM {layer} {NEXT_SLICE}");
        let params = (&self.vehicle, after.0, after.1, self.correction.period.to, SLICE as i64);
        self.writer.db.rows(&sql, params, StoredFix::read)
    }

    /// Gives the vehicle's next fixes or conflicts to their owners, and removes those that it does
    /// not own.
    pub fn move_points(&mut self, layer: Layer, after: RowKey) -> Result<Option<RowKey>> {
        let db = self.writer.db;
        let slice = self.next_slice(layer, after)?;
        let mut moving = BTreeMap::<Vehicle, Vec<StoredFix>>::new();
        let mut removed = Vec::new();
        for stored in &slice {
            let time = Some(stored.fix.time);
            let owners = match self.router.owners(db, stored.batch, time)? {
                Some(owners) => owners.to_vec(),
                None => self.unattributed_owners(time, |name| has_point(db, name, &stored.fix))?,
            };
            if owners.iter().all(|(name, _)| *name != self.vehicle) {
                self.remove_point(layer, stored.id)?;
                removed.push(Period::instant(stored.fix.time));
            }
            for (name, batch) in owners.into_iter().filter(|(name, _)| *name != self.vehicle) {
                moving.entry(name).or_default().push(StoredFix { batch, ..*stored });
            }
        }
        let is_emptied = self.progress.takes_vehicle && self.vehicle == self.correction.vehicle;
        if layer == Layer::Fixes && !is_emptied {
            self.writer.fixes_changed(&self.vehicle, removed, false)?;
        }
        for (name, fixes) in &moving {
            self.progress.moved.fixes += self.writer.add_stored_fixes(name, fixes)?;
        }
        Ok(end_of(&slice))
    }

    pub fn promote_conflicts(&mut self, after: RowKey) -> Result<Option<RowKey>> {
        let slice = self.next_slice(Layer::Conflicts, after)?;
        let mut unopposed = Vec::new();
        for conflict in &slice {
            let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time = ?";
            if self.writer.db.value::<i64>(sql, (&self.vehicle, conflict.fix.time))?.is_none() {
                self.writer.delete(Layer::Conflicts, conflict.id)?;
                unopposed.push(*conflict);
            }
        }
        self.progress.promoted += self.writer.add_stored_fixes(&self.vehicle, &unopposed)?.new;
        Ok(end_of(&slice))
    }

    pub fn promote_trace_points(&mut self, after: RowKey) -> Result<Option<RowKey>> {
        let sql = format!("SELECT {POINT_COLUMNS}, id, batch_id FROM trace_points {NEXT_SLICE}");
        let params = (&self.vehicle, after.0, after.1, self.correction.period.to, SLICE as i64);
        let points = self.writer.db.rows(&sql, params, |row| {
            let batch: Option<BatchId> = row.get("batch_id")?;
            Ok((read_point(row)?.1, row.get("id")?, batch))
        })?;
        let fixes = points.iter().filter_map(|&(point, id, batch)| {
            Some(StoredFix { id, origin: Origin::Trace, fix: point.as_fix()?, batch })
        });
        let fixes = Vec::from_iter(fixes);
        self.progress.promoted += self.writer.add_stored_fixes(&self.vehicle, &fixes)?.new;
        let last = points.last().filter(|_| points.len() == SLICE);
        Ok(last.and_then(|&(point, id, _)| Some((point.time?, id))))
    }
}

/// The key of the slice's last row, unless the slice is short and so the last one.
fn end_of(slice: &[StoredFix]) -> Option<RowKey> {
    slice.last().filter(|_| slice.len() == SLICE).map(|last| (last.fix.time, last.id))
}
