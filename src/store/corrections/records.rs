//! The steps of a correction that move and remove *records*: waypoints, routes and traces.
//!
//! Each step asks for a row's [`Owner`]s, the vehicles that it belongs to under the corrections. A
//! row with no owner is removed. A record from a handset also has a *raw* form, the handset's reply
//! as it came, which must follow the record.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::Connection;

use super::Owner;
use super::apply::Applier;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::batches::BatchId;
use crate::store::records::stored::{StoredPoint, StoredRecord, StoredTrace};
use crate::store::sql::Queries;

/// The owners of a waypoint or a route. `owners_at` gives the owners that a row of the record's
/// batch has at a time. A route has no owner if one of its waypoints has none, since it would show
/// that waypoint.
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

/// Splits a trace's points among the vehicles that they belong to. `owners_of` gives the owners of
/// a row with a batch and a time. A trace without points gives each of its owners an empty list.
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

/// Whether the vehicle has the waypoint, route or trace with this uid.
pub(in crate::store) fn has_record(
    db: &Connection,
    layer: Layer,
    vehicle: &Vehicle,
    uid: &str,
) -> Result<bool> {
    let sql = format!("SELECT id FROM {layer} WHERE vehicle = ? AND uid = ?");
    Ok(db.value::<i64>(&sql, (vehicle, uid))?.is_some())
}

/// The lowest id above `?2` of vehicle `?1`'s traces that reach into the period from `?3` to `?4`,
/// or have no times.
const NEXT_TRACE: &str = "
    SELECT min(id) FROM traces
    WHERE vehicle = ?1 AND id > ?2 AND coalesce(start_time <= ?4 AND end_time >= ?3, TRUE)";

impl Applier<'_, '_> {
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
        // The row has no batch. The correction lists the uids of such records that it removed.
        let is_listed = self.correction.records.iter().any(|removed| removed == uid);
        let is_erased_time =
            |time| self.resolver.ledger.is_in_force_during(self.correction, Period::instant(time));
        let is_in_force = !self.correction.is_erasure() || time.is_some_and(is_erased_time);
        if is_listed && is_in_force && self.is_at_linked_vehicle() {
            return Ok(Vec::new());
        }
        self.unattributed_owners(time, |name| has_record(db, layer, name, uid))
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
                let new_id = self.writer.records().add_stored_record(
                    name,
                    &record,
                    *batch,
                    &mut self.progress.moved,
                )?;
                if !stays {
                    self.writer.records().move_raw_record(
                        record.layer(),
                        record.id,
                        name,
                        new_id,
                    )?;
                }
            }
            if !stays {
                self.count_removed(record.layer());
                self.writer.records().delete_where(record.layer(), "id = ?", [record.id])?;
            }
        }
        Ok(())
    }

    /// Copies the points of the vehicle's next trace, after `after_id`, to their other owners,
    /// and removes those that no longer belong to it. Returns that trace's id, if there was one.
    pub fn move_next_trace(&mut self, after_id: i64) -> Result<Option<i64>> {
        let db = self.writer.db;
        let period = self.correction.period;
        let Some(id) = db.value(NEXT_TRACE, (&self.vehicle, after_id, period.from, period.to))?
        else {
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
        // The header counts points, but none is stored any more. Such a trace is not copied.
        if trace.points.is_empty() && has_lost_points {
            moving.clear();
        }

        for (name, points) in &moving {
            let (new_id, outcome) =
                self.writer.records().add_stored_trace(name, (&trace, trace.batch), points)?;
            self.progress.moved.traces.add(outcome);
            if !stays {
                self.writer.records().move_raw_trace(id, new_id)?;
            }
        }
        if !stays {
            self.count_removed(Layer::Traces);
            self.writer.records().delete_where(Layer::Traces, "id = ?", [id])?;
        } else if has_lost_points {
            for stored in trace.points.iter().filter(|stored| !staying_ids.contains(&stored.id)) {
                self.remove_trace_point(stored.id)?;
            }
            // The trace's totals would reveal how far and how fast the removed part went.
            let unknown = None::<f64>;
            let totals = [("distance_m", &unknown as _), ("max_speed_mps", &unknown as _)];
            self.writer.update(Layer::Traces, id, &totals)?;
            // With no header from a handset, the times, count and line come from the points.
            self.writer.records().update_trace_summary(id, None, trace.is_complete)?;
        }
        Ok(Some(id))
    }

    /// Removes a trace's point, and leaves it to the caller to update the trace's own row.
    ///
    /// The handset's raw reply for an erased point is blanked and not deleted. Otherwise the next
    /// pull would think the point missing, and ask the handset for it again.
    pub fn remove_trace_point(&mut self, id: i64) -> Result<()> {
        let sql = "SELECT trace_id, seq, time FROM trace_points WHERE id = ?";
        let found: Option<(i64, _, Option<Timestamp>)> =
            self.writer.db.first(sql, [id], |row| row.try_into())?;
        if let Some((trace, seq, time)) = found.filter(|_| self.correction.is_erasure()) {
            self.writer.records().blank_raw_points(trace, seq..=seq)?;
            // An export job or a server cannot tell that the erasure covers a point without a time.
            // So that deletion is logged for them, unlike those of other erased points.
            if time.is_none() {
                self.count_removed(Layer::TracePoints);
                return self.writer.delete(Layer::TracePoints, id);
            }
        }
        self.remove_point(Layer::TracePoints, id)
    }
}
