//! Waypoints, routes and traces with all that is stored of them, for copying them to another
//! vehicle in a rename, or to another file in a merge.
//!
//! Each row has a `uid`, which names it alike in every file, and a *batch*: the rows that one run
//! of trackbox stored for one vehicle from one input. A copy of the row keeps its batch.

use rusqlite::{Connection, Params, Row};

use super::RecordWriter;
use super::routes::members;
use super::traces::{ExistingTrace, POINT_COLUMNS, read_point};
use super::waypoints::{WAYPOINT_COLUMNS, read_waypoint};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Route, Timestamp, TraceHeader, TracePoint, Vehicle, Waypoint};
use crate::store::batches::{BatchId, Input};
use crate::store::sql::Queries;
use crate::store::{Added, RecordSource, StoreOutcome};

/// A trace's row, without its geometry.
const TRACE_BY_ID: &str = "
    SELECT
        name, start_time, end_time, distance_m, point_count, max_speed_mps,
        uid, batch_id, complete, on_device, revision
    FROM traces
    WHERE id = ?";

/// The source to state when the record in `row` is copied.
fn source_of(row: &Row) -> rusqlite::Result<RecordSource> {
    Ok(RecordSource::Copy { on_device: row.get("on_device")?, revision: row.get("revision")? })
}

enum Content {
    Waypoint(Waypoint),
    Route(Route),
}

/// A waypoint or a route.
pub(in crate::store) struct StoredRecord {
    pub id: i64,
    pub uid: String,
    pub batch: Option<BatchId>,
    source: RecordSource,
    content: Content,
}

impl StoredRecord {
    /// The vehicle's waypoints, and then its routes, which refer to them.
    pub fn all_of(db: &Connection, vehicle: &Vehicle) -> Result<Vec<Self>> {
        const SHARED: &str = "id, uid, batch_id, on_device, revision";
        let read = |row: &Row, content| {
            let id = row.get("id")?;
            let uid = row.get("uid")?;
            let batch = row.get("batch_id")?;
            Ok(Self { id, uid, batch, source: source_of(row)?, content })
        };
        let sql = format!(
            "SELECT {WAYPOINT_COLUMNS}, {SHARED} FROM waypoints WHERE vehicle = ? ORDER BY id"
        );
        let mut all =
            db.rows(&sql, [vehicle], |row| read(row, Content::Waypoint(read_waypoint(row)?)))?;
        let sql = format!("SELECT name, {SHARED} FROM routes WHERE vehicle = ? ORDER BY id");
        all.extend(db.rows(&sql, [vehicle], |row| {
            read(row, Content::Route(Route { name: row.get(0)?, points: Vec::new() }))
        })?);
        for record in &mut all {
            if let Content::Route(route) = &mut record.content {
                route.points = members(db, record.id)?;
            }
        }
        Ok(all)
    }

    pub fn layer(&self) -> Layer {
        match self.content {
            Content::Waypoint(_) => Layer::Waypoints,
            Content::Route(_) => Layer::Routes,
        }
    }

    /// When the waypoint was marked.
    pub fn time(&self) -> Option<Timestamp> {
        if let Content::Waypoint(waypoint) = &self.content { waypoint.time } else { None }
    }

    /// When the route's members were marked.
    pub fn member_times(&self) -> Vec<Timestamp> {
        let Content::Route(route) = &self.content else { return Vec::new() };
        route.points.iter().filter_map(|point| point.time).collect()
    }
}

/// A row of `trace_points`.
#[derive(Clone, Copy)]
pub(in crate::store) struct StoredPoint {
    pub id: i64,
    pub seq: u32,
    pub point: TracePoint,
    pub batch: Option<BatchId>,
}

/// A row of `traces`, with its points in order of `seq`.
pub(in crate::store) struct StoredTrace {
    pub uid: String,
    pub batch: Option<BatchId>,
    pub header: TraceHeader,
    pub is_complete: bool,
    pub listing: RecordSource,
    pub points: Vec<StoredPoint>,
}

impl StoredTrace {
    /// The trace with this id, without its points.
    pub fn load_header(db: &Connection, id: i64) -> Result<Option<Self>> {
        db.first(TRACE_BY_ID, [id], |row| {
            let (name, start, end, distance_m, points, max_speed_mps, uid, batch, is_complete) =
                row.try_into()?;
            let header = TraceHeader { name, start, end, distance_m, points, max_speed_mps };
            Ok(Self {
                uid,
                batch,
                header,
                is_complete,
                listing: source_of(row)?,
                points: Vec::new(),
            })
        })
    }

    pub fn load(db: &Connection, id: i64) -> Result<Option<Self>> {
        let sql = format!(
            "SELECT {POINT_COLUMNS}, id, batch_id FROM trace_points WHERE trace_id = ? ORDER BY seq"
        );
        let points = db.rows(&sql, [id], |row| {
            let (seq, point) = read_point(row)?;
            Ok(StoredPoint { id: row.get("id")?, seq, point, batch: row.get("batch_id")? })
        })?;
        Ok(Self::load_header(db, id)?.map(|trace| Self { points, ..trace }))
    }

    /// Each point with the time that decides whether an erasure or an undo covers it. A point
    /// without a time takes that of the one before it in its batch.
    pub fn points_with_times(&self) -> impl Iterator<Item = (&StoredPoint, Option<Timestamp>)> {
        self.points.chunk_by(|a, b| a.batch == b.batch).flat_map(|same_batch| {
            same_batch.iter().scan(None, |time, stored| {
                *time = stored.point.time.or(*time);
                Some((stored, *time))
            })
        })
    }
}

impl RecordWriter<'_, '_> {
    /// Adds the record to the vehicle's records in `batch`, counts it in `added`, and returns its
    /// id.
    pub(in crate::store) fn add_stored_record(
        &mut self,
        vehicle: &Vehicle,
        record: &StoredRecord,
        batch: Option<BatchId>,
        added: &mut Added,
    ) -> Result<i64> {
        let (id, change) =
            self.writer.with_input(Input::Stored(batch), |writer| match &record.content {
                Content::Waypoint(waypoint) => {
                    writer.records().add_waypoint(vehicle, waypoint, record.source)
                }
                Content::Route(route) => writer.records().add_route(vehicle, route, record.source),
            })?;
        match record.content {
            Content::Waypoint(_) => added.waypoints.add(change),
            Content::Route(_) => added.routes.add(change),
        }
        Ok(id)
    }

    /// Adds `points`, which are some or all of those of `trace`, to the trace that `vehicle` has
    /// with the same points, or else to a new one. A new trace has the batch of its first point, or
    /// `batch` if it has none. Returns the id of the vehicle's trace, and what became of it.
    pub(in crate::store) fn add_stored_trace(
        &mut self,
        vehicle: &Vehicle,
        (trace, batch): (&StoredTrace, Option<BatchId>),
        points: &[StoredPoint],
    ) -> Result<(i64, StoreOutcome)> {
        let numbered =
            |points: &[StoredPoint]| Vec::from_iter(points.iter().map(|p| (p.seq, p.point)));
        let mut header = trace.header.clone();
        // The header's totals are those of the whole trace.
        if points.len() < trace.points.len() {
            header.distance_m = None;
            header.max_speed_mps = None;
        }
        let found = self.find_trace(vehicle, &header, &numbered(points))?.map(|(id, _)| id);
        let batch = points.first().map_or(batch, |first| first.batch);
        let id = match found {
            Some(id) => id,
            None => self.writer.with_input(Input::Stored(batch), |writer| {
                writer.records().begin_trace(
                    vehicle,
                    &header,
                    points.first().map(|p| &p.point),
                    trace.listing,
                )
            })?,
        };
        let mut has_changed = found.is_none();
        let stored = super::traces::points_of(self.db, id)?;
        for same_batch in points.chunk_by(|a, b| a.batch == b.batch) {
            let input = Input::Stored(same_batch[0].batch);
            has_changed |= self.writer.with_input(input, |writer| {
                writer
                    .records()
                    .add_to_trace(
                        vehicle,
                        ExistingTrace { id, points: &stored },
                        &numbered(same_batch),
                    )
                    .map(|(is_longer, _)| is_longer)
            })?;
        }
        let has_all_points = points.len() >= stored.len();
        if has_changed || (trace.is_complete && has_all_points && !self.is_trace_complete(id)?) {
            self.update_trace_summary(id, Some(&header), trace.is_complete)?;
        }
        has_changed |= self.rename_trace(id, &header.name, trace.listing)?;
        Ok((
            id,
            if found.is_none() { StoreOutcome::New } else { StoreOutcome::of_known(has_changed) },
        ))
    }

    /// Deletes the rows that meet the SQL `condition`, with their points and raw replies, and
    /// returns their number.
    pub(in crate::store) fn delete_where(
        &mut self,
        layer: Layer,
        condition: &str,
        params: impl Params,
    ) -> Result<usize> {
        let ids = self.db.column(&format!("SELECT id FROM {layer} WHERE {condition}"), params)?;
        for &id in &ids {
            match layer {
                Layer::Routes => self.delete_where(Layer::RoutePoints, "route_id = ?", [id])?,
                Layer::Traces => self.delete_where(Layer::TracePoints, "trace_id = ?", [id])?,
                _ => 0,
            };
            if matches!(layer, Layer::Routes | Layer::Waypoints) {
                let sql = "DELETE FROM raw_records WHERE layer = ? AND row_id = ?";
                self.db.run(sql, (layer.name(), id))?;
            }
            self.writer.delete(layer, id)?;
        }
        Ok(ids.len())
    }
}
