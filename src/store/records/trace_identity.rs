//! Recognises a stored trace (a recorded track) by its points, since its name and its place in a
//! handset's list can change.
//!
//! A *pull* downloads traces from a handset, and stores each *raw reply*, the bytes as they came,
//! beside the decoded point. A point's `seq` is its number in the trace, from 1.

use std::collections::HashMap;

use rusqlite::Connection;

use super::traces::{NumberedPoint, POINT_COLUMNS, points_of, read_point};
use super::{RecordWriter, Records};
use crate::error::Result;
use crate::model::{Timestamp, TraceHeader, TracePoint, Vehicle};
use crate::store::sql::Queries;

/// A vehicle's traces, each with the raw reply of its header if it came from a handset.
const TRACES_OF_VEHICLE: &str = "
    SELECT id, name, start_time, complete, reply
    FROM traces LEFT JOIN raw_traces ON trace_id = id
    WHERE vehicle = ?";

/// The numbers of a trace's points that the handset refused or did not answer for.
const UNANSWERED_POINTS: &str = "
    SELECT seq FROM raw_points INDEXED BY raw_points_unanswered
    WHERE trace_id = ? AND answered = 0
    ORDER BY seq";

/// The traces of vehicle ?1 that may be the one from ?2 to ?3 with the name ?4 and ?5 points. Those
/// of that name come first.
const CANDIDATE_TRACES: &str = "
    SELECT id, start_time IS ?2 AND (?2 IS NOT NULL OR name = ?4) AS has_same_start
    FROM traces
    WHERE vehicle = ?1 AND (
        start_time = ?2
        OR (start_time <= ?3 AND end_time >= ?2)
        -- Traces without times may well begin alike, so they need the same name or length.
        OR (start_time IS NULL AND ?2 IS NULL AND (name = ?4 OR point_count = ?5))
    )
    ORDER BY name <> ?4, id";

/// A trace's first or last stored point, by which a pull recognises the trace on the handset. It
/// has the raw reply, the decoded point, or both.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct EndPoint {
    pub seq: u32,
    pub reply: Option<Vec<u8>>,
    pub point: Option<TracePoint>,
}

/// What a pull needs to know of a stored trace.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct KnownTrace {
    pub id: i64,
    pub name: String,
    pub start: Option<Timestamp>,
    pub is_complete: bool,
    /// The header's raw reply, if the trace came from a handset.
    pub header: Option<Vec<u8>>,
    /// Its first and its last point.
    pub end_points: Vec<EndPoint>,
    /// Its last point that could be read.
    pub last_point: Option<TracePoint>,
    /// The number of the last point that a pull has asked for.
    pub last_seq: u32,
    /// The numbers of the points that the handset refused or did not answer for.
    pub unanswered: Vec<u32>,
}

impl Records<'_> {
    pub fn has_trace_point(&self, vehicle: &Vehicle, point: &TracePoint) -> Result<bool> {
        let sql =
            format!("SELECT {POINT_COLUMNS} FROM trace_points WHERE vehicle = ? AND time = ?");
        let stored = self.store.read(|db| db.rows(&sql, (vehicle, point.time), read_point))?;
        Ok(stored.iter().any(|(_, stored)| stored.coincides_with(point)))
    }

    pub fn known_traces(&self, vehicle: &Vehicle) -> Result<Vec<KnownTrace>> {
        self.store.read(|db| {
            let rows = db.rows(TRACES_OF_VEHICLE, [vehicle], |row| row.try_into())?;
            let known = rows.into_iter().map(|(id, name, start, is_complete, header)| {
                let unanswered = db.column(UNANSWERED_POINTS, [id])?;
                let end_points = end_points_of(db, id)?;
                let asked = end_points.iter().map(|end| end.seq).chain(unanswered.last().copied());
                let last_seq = asked.max().unwrap_or(0);
                let sql = format!(
                    "SELECT {POINT_COLUMNS} FROM trace_points WHERE trace_id = ? ORDER BY seq DESC"
                );
                Ok(KnownTrace {
                    last_point: db.first(&sql, [id], read_point)?.map(|(_, point)| point),
                    id,
                    name,
                    start,
                    is_complete,
                    header,
                    end_points,
                    last_seq,
                    unanswered,
                })
            });
            known.collect()
        })
    }
}

/// The trace's first and last point, among those that were decoded or answered.
fn end_points_of(db: &Connection, trace: i64) -> Result<Vec<EndPoint>> {
    let mut ends: Vec<u32> = Vec::new();
    for extreme in ["min", "max"] {
        let sql = format!(
            "SELECT {extreme}(seq) FROM (
                 SELECT {extreme}(seq) AS seq FROM trace_points WHERE trace_id = ?1
                 UNION ALL
                 SELECT {extreme}(seq) FROM raw_points WHERE trace_id = ?1 AND answered
             )"
        );
        ends.extend(db.value::<u32>(&sql, [trace])?);
    }
    ends.dedup();
    let end_point = |seq| {
        let raw = "SELECT reply FROM raw_points WHERE trace_id = ? AND seq = ? AND answered";
        let decoded =
            format!("SELECT {POINT_COLUMNS} FROM trace_points WHERE trace_id = ? AND seq = ?");
        let point = db.first(&decoded, (trace, seq), read_point)?.map(|(_, point)| point);
        Ok(EndPoint { seq, reply: db.value(raw, (trace, seq))?, point })
    };
    ends.into_iter().map(end_point).collect()
}

impl RecordWriter<'_, '_> {
    /// The id and the points of the stored trace that agrees with `points` at every `seq` that both
    /// have. If either has no points, they must have the same start instead.
    pub(super) fn find_trace(
        &self,
        vehicle: &Vehicle,
        header: &TraceHeader,
        points: &[NumberedPoint],
    ) -> Result<Option<(i64, Vec<NumberedPoint>)>> {
        let times = || points.iter().filter_map(|(_, point)| point.time);
        let start = times().min().or(header.start);
        let end = times().max().or(header.end);
        let params = (vehicle, start, end, &header.name, points.len() as i64);
        let ours: HashMap<_, _> = points.iter().copied().collect();
        for (id, has_same_start) in
            self.db.rows(CANDIDATE_TRACES, params, |row| <(i64, bool)>::try_from(row))?
        {
            let stored = points_of(self.db, id)?;
            let mut shared =
                stored.iter().filter_map(|(seq, point)| Some((point, ours.get(seq)?))).peekable();
            let is_same = if shared.peek().is_some() {
                shared.all(|(theirs, ours)| theirs.coincides_with(ours))
            } else {
                has_same_start && (stored.is_empty() || points.is_empty())
            };
            if is_same {
                return Ok(Some((id, stored)));
            }
        }
        Ok(None)
    }
}
