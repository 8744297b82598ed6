//! The steps of a correction that deal with waypoints, routes and traces.

use std::collections::BTreeMap;

use super::Owner;
use super::apply::Work;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::store::batches::BatchId;
use crate::store::records::stored::{StoredPoint, StoredRecord, StoredTrace};
use crate::store::sql::Queries;

impl Work<'_, '_> {
    /// The owners of a waypoint, a route, a trace, or a trace's point.
    fn owners_of(
        &mut self,
        (layer, uid): (Layer, &str),
        batch: Option<BatchId>,
        time: Option<Timestamp>,
    ) -> Result<Vec<Owner>> {
        let db = self.writer.db;
        if let Some(owners) = self.router.owners(db, batch, time)? {
            return Ok(owners.to_vec());
        }
        let ledger = &self.router.ledger;
        let is_reopened = |time| {
            let closed = ledger.still_closed(self.correction, self.correction.period);
            self.correction.is_erasure() && !closed.iter().any(|part| part.contains(time))
        };
        if self.correction.records.iter().any(|removed| removed == uid)
            && ledger.linked_names(&self.correction.vehicle).contains(&self.vehicle)
            && time.map_or(!self.correction.is_erasure(), |time| !is_reopened(time))
        {
            return Ok(Vec::new());
        }
        let sql = format!("SELECT id FROM {layer} WHERE vehicle = ? AND uid = ?");
        self.unattributed_owners(time, |name| Ok(db.value::<i64>(&sql, (name, uid))?.is_some()))
    }

    /// Gives the vehicle's waypoints and routes to their owners, and removes those that it does
    /// not own.
    pub fn move_records(&mut self) -> Result<()> {
        for record in StoredRecord::all_of(self.writer.db, &self.vehicle)? {
            let key = (record.layer(), record.uid.as_str());
            let mut owners = self.owners_of(key, record.batch, record.time())?;
            // A route goes with any one of its members.
            for time in record.member_times() {
                if self.owners_of(key, record.batch, Some(time))?.is_empty() {
                    owners.clear();
                }
            }
            let stays = owners.iter().any(|(name, _)| *name == self.vehicle);
            for (name, batch) in owners.iter().filter(|(name, _)| *name != self.vehicle) {
                let copy = self.writer.add_stored_record(
                    name,
                    &record,
                    *batch,
                    &mut self.progress.moved,
                )?;
                if !stays {
                    self.writer.move_raw_record(record.layer(), record.id, (name, copy))?;
                }
            }
            if !stays {
                self.count_removed(record.layer());
                self.writer.delete_where(record.layer(), "id = ?", [record.id])?;
            }
        }
        Ok(())
    }

    /// The same for the points of the vehicle's next trace after the one with the id `after`.
    /// Returns that trace's id.
    pub fn move_trace(&mut self, after: i64) -> Result<Option<i64>> {
        let (db, period) = (self.writer.db, self.correction.period);
        let sql = "SELECT min(id) FROM traces
                   WHERE vehicle = ? AND id > ? AND coalesce(start_time <= ? AND end_time >= ?, 1)";
        let Some(id) = db.value(sql, (&self.vehicle, after, period.to, period.from))? else {
            return Ok(None);
        };
        let Some(trace) = StoredTrace::load(db, id)? else { return Ok(Some(id)) };
        let key = (Layer::Traces, trace.uid.as_str());

        let mut moving = BTreeMap::<Vehicle, Vec<StoredPoint>>::new();
        let mut removed = Vec::new();
        let mut left = Vec::new();
        for (point, time) in trace.points_with_times() {
            let owners = self.owners_of(key, point.batch, time)?;
            match owners.iter().any(|(name, _)| *name == self.vehicle) {
                true => left.push(point),
                false => removed.push(point.id),
            }
            for (name, batch) in owners.into_iter().filter(|(name, _)| *name != self.vehicle) {
                moving.entry(name).or_default().push(StoredPoint { batch, ..*point });
            }
        }
        let has_lost_points = left.len() != trace.header.points as usize;
        let mut stays = left.iter().any(|point| point.point.time.is_some() || !has_lost_points);
        if trace.points.is_empty() && !has_lost_points {
            for (name, _) in self.owners_of(key, trace.batch, None)? {
                stays |= name == self.vehicle;
                moving.extend((name != self.vehicle).then_some((name, Vec::new())));
            }
        }

        for (name, points) in &moving {
            let (copy, change) =
                self.writer.add_stored_trace(name, (&trace, trace.batch), points)?;
            self.progress.moved.traces.add(change);
            if !stays {
                self.writer.move_raw_trace(id, copy)?;
            }
        }
        if !stays {
            self.count_removed(Layer::Traces);
            self.writer.delete_where(Layer::Traces, "id = ?", [id])?;
        } else if has_lost_points {
            removed.into_iter().try_for_each(|point| self.remove_trace_point(point))?;
            // Its totals would tell how far and how fast the missing part went.
            let unknown = None::<f64>;
            let totals = [("distance_m", &unknown as _), ("max_speed_mps", &unknown as _)];
            self.writer.update(Layer::Traces, id, &totals)?;
            self.writer.close_trace(id, None, trace.is_complete)?;
        }
        Ok(Some(id))
    }

    /// Removes a point of a trace that is closed afterwards. An erased point leaves a blank reply,
    /// which keeps the next pull from asking for it again.
    pub fn remove_trace_point(&mut self, id: i64) -> Result<()> {
        let sql = "SELECT trace_id, seq, time FROM trace_points WHERE id = ?";
        let found = self.writer.db.first(sql, [id], |row| row.try_into())?;
        if let Some((trace, seq, time)) = found.filter(|_| self.correction.is_erasure()) {
            self.writer.blank_raw_points(trace, seq..=seq)?;
            // A copy cannot tell by its time that this one is covered.
            if Option::<Timestamp>::is_none(&time) {
                self.count_removed(Layer::TracePoints);
                return self.writer.delete(Layer::TracePoints, id);
            }
        }
        self.remove_point(Layer::TracePoints, id)
    }
}
