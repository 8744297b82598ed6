//! The steps of a correction that deal with waypoints, routes and traces.

use std::collections::{BTreeMap, BTreeSet};

use super::Owner;
use super::apply::CorrectionRun;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::batches::BatchId;
use crate::store::records::stored::{StoredPoint, StoredRecord, StoredTrace};
use crate::store::sql::Queries;

/// The owners of a waypoint or a route, given those of its row at any time. A route has none if any
/// one of its members has none.
pub(in crate::store) fn owners_of_record(
    record: &StoredRecord,
    mut owners_at: impl FnMut(Option<Timestamp>) -> Result<Vec<Owner>>,
) -> Result<Vec<Owner>> {
    for time in record.member_times() {
        if owners_at(Some(time))?.is_empty() {
            return Ok(Vec::new());
        }
    }
    owners_at(record.time())
}

/// Splits a trace's points among the vehicles that they belong to, given the owners of a row of any
/// batch and time. A trace without points gives each of its owners an empty list.
pub(in crate::store) fn points_by_owner(
    trace: &StoredTrace,
    mut owners_of: impl FnMut(Option<BatchId>, Option<Timestamp>) -> Result<Vec<Owner>>,
) -> Result<BTreeMap<Vehicle, Vec<StoredPoint>>> {
    let mut points = BTreeMap::<Vehicle, Vec<StoredPoint>>::new();
    if trace.points.is_empty() {
        for owner in owners_of(trace.batch, None)? {
            points.insert(owner.vehicle, Vec::new());
        }
    }
    for (point, time) in trace.points_with_times() {
        for Owner { vehicle, batch } in owners_of(point.batch, time)? {
            points.entry(vehicle).or_default().push(StoredPoint { batch, ..*point });
        }
    }
    Ok(points)
}

impl CorrectionRun<'_, '_> {
    /// The owners of a waypoint, a route, a trace, or a trace's point.
    fn owners_of(
        &mut self,
        layer: Layer,
        uid: &str,
        batch: Option<BatchId>,
        time: Option<Timestamp>,
    ) -> Result<Vec<Owner>> {
        let db = self.writer.db;
        if let Some(owners) = self.resolver.owners(db, batch, time)? {
            return Ok(owners.to_vec());
        }
        let ledger = &self.resolver.ledger;
        let is_in_scope = match time {
            _ if !self.correction.is_erasure() => true,
            Some(time) => ledger.is_closed_in(self.correction, Period::instant(time)),
            None => false,
        };
        if is_in_scope
            && self.correction.records.iter().any(|removed| removed == uid)
            && ledger.linked_names(&self.correction.vehicle).contains(&self.vehicle)
        {
            return Ok(Vec::new());
        }
        let sql = format!("SELECT id FROM {layer} WHERE vehicle = ? AND uid = ?");
        self.unattributed_owners(time, |name| Ok(db.value::<i64>(&sql, (name, uid))?.is_some()))
    }

    /// Copies the vehicle's waypoints and routes to their other owners, and removes those that no
    /// longer belong to it.
    pub fn move_records(&mut self) -> Result<()> {
        for record in StoredRecord::all_of(self.writer.db, &self.vehicle)? {
            let owners = owners_of_record(&record, |time| {
                self.owners_of(record.layer(), &record.uid, record.batch, time)
            })?;
            let stays = owners.iter().any(|owner| owner.vehicle == self.vehicle);
            for Owner { vehicle: name, batch } in
                owners.iter().filter(|owner| owner.vehicle != self.vehicle)
            {
                let copy = self.writer.records().add_stored_record(
                    name,
                    &record,
                    *batch,
                    &mut self.progress.moved,
                )?;
                if !stays {
                    self.writer.records().move_raw_record(record.layer(), record.id, name, copy)?;
                }
            }
            if !stays {
                self.count_removed(record.layer());
                self.writer.records().delete_where(record.layer(), "id = ?", [record.id])?;
            }
        }
        Ok(())
    }

    /// Copies the points of the vehicle's next trace, after the id `after`, to their other owners,
    /// and removes those that no longer belong to it. Returns that trace's id, if there was one.
    pub fn move_trace(&mut self, after: i64) -> Result<Option<i64>> {
        let db = self.writer.db;
        let period = self.correction.period;
        let sql = "SELECT min(id) FROM traces
                   WHERE vehicle = ? AND id > ? AND coalesce(start_time <= ? AND end_time >= ?, 1)";
        let Some(id) = db.value(sql, (&self.vehicle, after, period.to, period.from))? else {
            return Ok(None);
        };
        let Some(trace) = StoredTrace::load(db, id)? else { return Ok(Some(id)) };
        let mut moving = points_by_owner(&trace, |batch, time| {
            self.owners_of(Layer::Traces, &trace.uid, batch, time)
        })?;
        let staying = moving.remove(&self.vehicle);
        let staying_ids = BTreeSet::from_iter(staying.iter().flatten().map(|stored| stored.id));
        let has_lost_points = staying_ids.len() != trace.header.points as usize;
        // A trace that was cut is worth keeping only for points that have a time.
        let stays = staying.is_some_and(|points| {
            !has_lost_points || points.iter().any(|stored| stored.point.time.is_some())
        });
        if trace.points.is_empty() && has_lost_points {
            moving.clear();
        }

        for (name, points) in &moving {
            let (copy, change) =
                self.writer.records().add_stored_trace(name, (&trace, trace.batch), points)?;
            self.progress.moved.traces.add(change);
            if !stays {
                self.writer.records().move_raw_trace(id, copy)?;
            }
        }
        if !stays {
            self.count_removed(Layer::Traces);
            self.writer.records().delete_where(Layer::Traces, "id = ?", [id])?;
        } else if has_lost_points {
            for stored in trace.points.iter().filter(|stored| !staying_ids.contains(&stored.id)) {
                self.remove_trace_point(stored.id)?;
            }
            // Its totals would tell how far and how fast the missing part went.
            let unknown = None::<f64>;
            let totals = [("distance_m", &unknown as _), ("max_speed_mps", &unknown as _)];
            self.writer.update(Layer::Traces, id, &totals)?;
            self.writer.records().close_trace(id, None, trace.is_complete)?;
        }
        Ok(Some(id))
    }

    /// Removes a trace's point. The caller must close the trace afterwards. The handset's raw reply
    /// for an erased point is blanked, not deleted, so that the next pull does not ask for it
    /// again.
    pub fn remove_trace_point(&mut self, id: i64) -> Result<()> {
        let sql = "SELECT trace_id, seq, time FROM trace_points WHERE id = ?";
        let found = self.writer.db.first(sql, [id], |row| row.try_into())?;
        if let Some((trace, seq, time)) = found.filter(|_| self.correction.is_erasure()) {
            self.writer.records().blank_raw_points(trace, seq..=seq)?;
            // A consumer cannot tell that the erasure covers a point without a time, so its
            // deletion is logged.
            if Option::<Timestamp>::is_none(&time) {
                self.count_removed(Layer::TracePoints);
                return self.writer.delete(Layer::TracePoints, id);
            }
        }
        self.remove_point(Layer::TracePoints, id)
    }
}
