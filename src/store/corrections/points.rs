//! The steps of a correction that move and remove fixes and conflicts. A *conflict* is a point that
//! disagrees with the stored fix of the same vehicle and time.
//!
//! A row names the *batch* that brought it, from which the corrections tell the vehicles that it
//! belongs to now, its [`Owner`]s. An *unattributed* row has no batch, since file format 8 or
//! earlier stored it. Such rows are recognised by [`Checksum`]s.
//!
//! Each step does one transaction's share. It returns the place from which to go on in the next
//! transaction, or `None` when it is complete.

use std::collections::BTreeMap;

use rusqlite::Row;

use super::apply::Applier;
use super::checksum::{RUN_POINTS, each_point};
use super::progress::RowKey;
use super::{CHUNK_POINTS, Checksum, Owner};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Origin, Period, Timestamp, Vehicle};
use crate::store::Priority;
use crate::store::records::fixes::{FIX_COLUMNS, StoredFix, has_point};
use crate::store::records::traces::{POINT_COLUMNS, read_point};
use crate::store::sql::Queries;

/// The most checksums that one transaction tests.
const CHUNK_CHECKSUMS: usize = CHUNK_POINTS / RUN_POINTS;

/// Where the next chunk of a correction's checksums ends: the start time of the checksum that comes
/// `?3` places after the time `?2`.
const CHECKSUM_CHUNK_END: &str = "
    SELECT from_ms FROM checksums
    WHERE correction_id = ?1 AND from_ms >= ?2
    ORDER BY from_ms
    LIMIT 1 OFFSET ?3";

impl Applier<'_, '_> {
    /// Tests the correction's next checksums, from the time `from` on, and removes the unattributed
    /// points that match.
    pub fn remove_by_checksum(&mut self, from: Timestamp) -> Result<Option<RowKey>> {
        // Where no proof is needed, `move_points` and `move_next_trace` remove all unattributed
        // points of the period.
        if self.covers_without_proof(Some(from)) || !self.is_at_linked_vehicle() {
            return Ok(None);
        }
        let db = self.writer.db;
        let params = (self.log_number, from.unix_ms(), CHUNK_CHECKSUMS as i64);
        let chunk_end = db.value(CHECKSUM_CHUNK_END, params)?.map(Timestamp::from_unix_ms);
        let starts = Period { from, to: chunk_end.unwrap_or(Timestamp::MAX) };
        for checksum in Checksum::load(db, self.log_number, starts)? {
            for layer in Checksum::LAYERS {
                if checksum.may_be_in(layer) {
                    self.remove_if_matching(layer, &checksum)?;
                }
            }
        }
        Ok(chunk_end.map(|end| RowKey::before(end.plus_ms(1))))
    }

    /// Removes the layer's unattributed points in the checksum's period, if the points there add up
    /// to the checksum. Points at times that were reopened since an erasure stay.
    fn remove_if_matching(&mut self, layer: Layer, checksum: &Checksum) -> Result<()> {
        let mut points = Vec::new();
        each_point(self.writer.db, layer, &self.vehicle, checksum.period, |point| {
            if point.series == checksum.series {
                points.push(point);
            }
            Ok(())
        })?;
        if !checksum.matches(points.iter().map(|point| (point.time, point.position))) {
            return Ok(());
        }
        let in_force = self.resolver.ledger.parts_in_force(self.correction, checksum.period);
        points.retain(|point| {
            point.batch.is_none() && in_force.iter().any(|part| part.contains(point.time))
        });
        for point in &points {
            if layer == Layer::TracePoints {
                self.remove_trace_point(point.id)?;
            } else {
                self.remove_point(layer, point.id)?;
            }
        }
        if points.is_empty() { Ok(()) } else { self.note_pending(checksum.period) }
    }

    /// Reads `columns` of the vehicle's next chunk of rows in the correction's period.
    fn next_chunk<T>(
        &self,
        layer: Layer,
        columns: &str,
        after: RowKey,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        let sql = format!(
            "SELECT {columns} FROM {layer}
             WHERE vehicle = ? AND (time, id) > (?, ?) AND time <= ?
             ORDER BY time, id
             LIMIT {CHUNK_POINTS}"
        );
        let params = (&self.vehicle, after.time, after.id, self.correction.period.to);
        self.writer.db.rows(&sql, params, read)
    }

    /// Copies the vehicle's next fixes or conflicts to their other owners, and removes those that
    /// no longer belong to it.
    pub fn move_points(&mut self, layer: Layer, after: RowKey) -> Result<Option<RowKey>> {
        let db = self.writer.db;
        let chunk = self.next_chunk(layer, FIX_COLUMNS, after, StoredFix::read)?;
        let mut by_new_owner = BTreeMap::<Vehicle, Vec<StoredFix>>::new();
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
                // Two batches brought this point. The vehicle has lost the one that the row names,
                // and keeps the point through the other. The row must now name that other batch: a
                // server or an export file may not know of the overlap, and would remove a row of
                // the lost batch.
                Some(owner) if owner.batch != stored.batch => {
                    self.writer.batches().move_to_batch(
                        layer,
                        owner.batch,
                        "id = ?",
                        [stored.id],
                    )?;
                }
                Some(_) => {}
            }
            for owner in owners {
                if owner.vehicle != self.vehicle
                    && owner.needs_fix(db, stored.batch, stored.fix.time)?
                {
                    let Owner { vehicle, batch } = owner;
                    by_new_owner.entry(vehicle).or_default().push(StoredFix { batch, ..*stored });
                }
            }
        }
        // An emptied vehicle loses all its trips at once, in the last step.
        if layer == Layer::Fixes && !self.is_emptying_vehicle() {
            self.writer.trips().note_changed_fixes(&self.vehicle, removed, Priority::History)?;
        }
        for (name, fixes) in &by_new_owner {
            self.progress.moved.fixes += self.writer.records().add_stored_fixes(name, fixes)?;
        }
        Ok(resume_after(&chunk))
    }

    /// Goes through the next chunk of conflicts. One whose rival fix has been removed becomes the
    /// fix of its time.
    pub fn promote_conflicts(&mut self, after: RowKey) -> Result<Option<RowKey>> {
        let chunk = self.next_chunk(Layer::Conflicts, FIX_COLUMNS, after, StoredFix::read)?;
        let mut without_fix = Vec::new();
        for conflict in &chunk {
            let sql = "SELECT id FROM fixes WHERE vehicle = ? AND time = ?";
            if self.writer.db.value::<i64>(sql, (&self.vehicle, conflict.fix.time))?.is_none() {
                self.writer.delete(Layer::Conflicts, conflict.id)?;
                without_fix.push(*conflict);
            }
        }
        self.progress.promoted +=
            self.writer.records().add_stored_fixes(&self.vehicle, &without_fix)?.new;
        Ok(resume_after(&chunk))
    }

    /// Offers the next chunk of trace points as fixes again. A trace point is no fix while a
    /// receiver's fix is near it in time, and the correction may have removed that fix.
    pub fn promote_trace_points(&mut self, after: RowKey) -> Result<Option<RowKey>> {
        let columns = format!("{POINT_COLUMNS}, id, batch_id");
        let mut fixes = Vec::new();
        let keys = self.next_chunk(Layer::TracePoints, &columns, after, |row| {
            let (_seq, point) = read_point(row)?;
            let id = row.get("id")?;
            let batch = row.get("batch_id")?;
            if let Some(fix) = point.as_fix() {
                fixes.push(StoredFix { id, origin: Origin::Trace, fix, batch });
            }
            Ok(RowKey { time: row.get("time")?, id })
        })?;
        self.progress.promoted +=
            self.writer.records().add_stored_fixes(&self.vehicle, &fixes)?.new;
        Ok(last_if_full(&keys).copied())
    }
}

/// The chunk's last row, or `None` if the chunk is short, so that no rows follow it.
fn last_if_full<T>(chunk: &[T]) -> Option<&T> {
    chunk.last().filter(|_| chunk.len() == CHUNK_POINTS)
}

/// Where the next chunk begins, if there may be one.
fn resume_after(chunk: &[StoredFix]) -> Option<RowKey> {
    last_if_full(chunk).map(|last| RowKey { time: last.fix.time, id: last.id })
}
