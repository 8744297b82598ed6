//! The steps of a correction that deal with fixes and conflicts.

use std::collections::BTreeMap;

use super::apply::CorrectionRun;
use super::checksum::{RUN_POINTS, each_point};
use super::progress::RowKey;
use super::{CHUNK_POINTS, Checksum, Owner};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Origin, Period, Timestamp, Vehicle};
use crate::store::Priority;
use crate::store::batches::BatchId;
use crate::store::records::fixes::{FIX_COLUMNS, StoredFix, has_point};
use crate::store::records::traces::{POINT_COLUMNS, read_point};
use crate::store::sql::Queries;

/// The most checksums that one transaction tests.
const CHUNK_CHECKSUMS: usize = CHUNK_POINTS / RUN_POINTS;

/// The SQL that follows `FROM` and a layer, for its next chunk of rows.
const NEXT_CHUNK: &str =
    "WHERE vehicle = ?1 AND (time, id) > (?2, ?3) AND time <= ?4 ORDER BY time, id LIMIT ?5";

impl CorrectionRun<'_, '_> {
    /// Tests the next checksums, from the time `from` on, and removes the unattributed points of
    /// each run that matches.
    pub fn remove_by_checksum(&mut self, from: Timestamp) -> Result<Option<RowKey>> {
        let db = self.writer.db;
        // A name that is linked by no rename is another vehicle, even if it has the same points.
        if self.takes_unattributed(Some(from))
            || !self.resolver.ledger.linked_names(&self.correction.vehicle).contains(&self.vehicle)
        {
            return Ok(None);
        }
        let sql = "SELECT from_ms FROM checksums WHERE correction_id = ? AND from_ms >= ?
                   ORDER BY from_ms LIMIT 1 OFFSET ?";
        let last = db.value(sql, (self.number, from.unix_ms(), CHUNK_CHECKSUMS as i64))?;
        let last = last.map(Timestamp::from_unix_ms);
        let starts = Period { from, to: last.unwrap_or(Timestamp::MAX) };
        for checksum in Checksum::load(db, self.number, starts)? {
            let closed = self.resolver.ledger.still_closed(self.correction, checksum.period);
            for layer in Checksum::LAYERS.into_iter().filter(|&layer| checksum.may_be_in(layer)) {
                let mut run = Vec::new();
                each_point(db, layer, &self.vehicle, checksum.period, |point| {
                    if point.series == checksum.series {
                        run.push(point);
                    }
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
                    self.writer.trips().note_pending(
                        &self.vehicle,
                        checksum.period,
                        Priority::History,
                    )?;
                }
            }
        }
        Ok(last.map(|time| (time.plus_ms(1), 0)))
    }

    fn next_chunk(&self, layer: Layer, after: RowKey) -> Result<Vec<StoredFix>> {
        let sql = format!("SELECT {FIX_COLUMNS} FROM {layer} {NEXT_CHUNK}");
        let params =
            (&self.vehicle, after.0, after.1, self.correction.period.to, CHUNK_POINTS as i64);
        self.writer.db.rows(&sql, params, StoredFix::read)
    }

    /// Copies the vehicle's next fixes or conflicts to their other owners, and removes those that
    /// no longer belong to it.
    pub fn move_points(&mut self, layer: Layer, after: RowKey) -> Result<Option<RowKey>> {
        let db = self.writer.db;
        let chunk = self.next_chunk(layer, after)?;
        let mut moving = BTreeMap::<Vehicle, Vec<StoredFix>>::new();
        let mut removed = Vec::new();
        for stored in &chunk {
            let time = Some(stored.fix.time);
            let owners = match self.resolver.owners(db, stored.batch, time)? {
                Some(owners) => owners.to_vec(),
                None => self.unattributed_owners(time, |name| has_point(db, name, &stored.fix))?,
            };
            match owners.iter().find(|owner| owner.vehicle == self.vehicle) {
                None => {
                    self.remove_point(layer, stored.id)?;
                    removed.push(Period::instant(stored.fix.time));
                }
                // The row stays by way of another batch. A copy that does not know that the two
                // overlap would take it away, unless it names that batch.
                Some(owner) if owner.batch != stored.batch => {
                    self.writer.batches().rebatch(layer, owner.batch, "id = ?", [stored.id])?;
                }
                Some(_) => {}
            }
            for Owner { vehicle, batch } in owners {
                if vehicle != self.vehicle {
                    moving.entry(vehicle).or_default().push(StoredFix { batch, ..*stored });
                }
            }
        }
        let is_emptied = self.progress.takes_vehicle && self.is_named_vehicle();
        if layer == Layer::Fixes && !is_emptied {
            self.writer.trips().note_changed_fixes(&self.vehicle, removed, Priority::History)?;
        }
        for (name, fixes) in &moving {
            self.progress.moved.fixes += self.writer.records().add_stored_fixes(name, fixes)?;
        }
        Ok(end_of(&chunk))
    }

    /// Makes fixes of the next conflicts whose fix has gone.
    pub fn promote_conflicts(&mut self, after: RowKey) -> Result<Option<RowKey>> {
        let chunk = self.next_chunk(Layer::Conflicts, after)?;
        let mut unopposed = Vec::new();
        for conflict in &chunk {
            let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time = ?";
            if self.writer.db.value::<i64>(sql, (&self.vehicle, conflict.fix.time))?.is_none() {
                self.writer.delete(Layer::Conflicts, conflict.id)?;
                unopposed.push(*conflict);
            }
        }
        self.progress.promoted +=
            self.writer.records().add_stored_fixes(&self.vehicle, &unopposed)?.new;
        Ok(end_of(&chunk))
    }

    /// Makes fixes of the next trace points, where no receiver's fix is near them any more.
    pub fn promote_trace_points(&mut self, after: RowKey) -> Result<Option<RowKey>> {
        let sql = format!("SELECT {POINT_COLUMNS}, id, batch_id FROM trace_points {NEXT_CHUNK}");
        let params =
            (&self.vehicle, after.0, after.1, self.correction.period.to, CHUNK_POINTS as i64);
        let points = self.writer.db.rows(&sql, params, |row| {
            let batch: Option<BatchId> = row.get("batch_id")?;
            Ok((read_point(row)?.1, row.get("id")?, batch))
        })?;
        let fixes = points.iter().filter_map(|&(point, id, batch)| {
            Some(StoredFix { id, origin: Origin::Trace, fix: point.as_fix()?, batch })
        });
        let fixes = Vec::from_iter(fixes);
        self.progress.promoted +=
            self.writer.records().add_stored_fixes(&self.vehicle, &fixes)?.new;
        let last = points.last().filter(|_| points.len() == CHUNK_POINTS);
        Ok(last.and_then(|&(point, id, _)| Some((point.time?, id))))
    }
}

/// The key of the chunk's last row, unless the chunk is short and so the last one.
fn end_of(chunk: &[StoredFix]) -> Option<RowKey> {
    chunk.last().filter(|_| chunk.len() == CHUNK_POINTS).map(|last| (last.fix.time, last.id))
}
