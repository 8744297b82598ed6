//! Recognising a stored trace by its points, since its name and its slot can change.

use std::collections::HashMap;

use rusqlite::Connection;

use super::traces::{Numbered, POINT_COLUMNS, points_of, read_point};
use crate::error::Result;
use crate::model::{Timestamp, TraceHeader, TracePoint, Vehicle};
use crate::store::sql::Queries;
use crate::store::{Store, Writer};

/// A stored point by which a trace can be recognised: its raw reply, its meaning, or both.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Landmark {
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
    pub landmarks: Vec<Landmark>,
    /// Its last point that could be read.
    pub last_point: Option<TracePoint>,
    /// The last point that was asked for.
    pub last_seq: u32,
    /// The points that were asked for in vain.
    pub unanswered: Vec<u32>,
}

impl Store {
    pub fn has_trace_point(&self, vehicle: &Vehicle, point: &TracePoint) -> Result<bool> {
        let sql =
            format!("SELECT {POINT_COLUMNS} FROM trace_points WHERE vehicle = ? AND time = ?");
        let stored = self.read(|db| db.rows(&sql, (vehicle, point.time), read_point))?;
        Ok(stored.iter().any(|(_, stored)| stored.coincides_with(point)))
    }

    pub fn known_traces(&self, vehicle: &Vehicle) -> Result<Vec<KnownTrace>> {
        let sql = "SELECT id, name, start_time, complete, reply
                   FROM traces LEFT JOIN raw_traces ON trace_id = id WHERE vehicle = ?";
        self.read(|db| {
            let rows = db.rows(sql, [vehicle], |row| row.try_into())?;
            let known = rows.into_iter().map(|(id, name, start, is_complete, header)| {
                let sql = "SELECT seq FROM raw_points INDEXED BY raw_points_unanswered
                           WHERE trace_id = ? AND answered = 0 ORDER BY seq";
                let (unanswered, landmarks) = (db.column(sql, [id])?, landmarks(db, id)?);
                let asked = landmarks.iter().map(|mark| mark.seq).chain(unanswered.last().copied());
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
                    landmarks,
                    last_seq,
                    unanswered,
                })
            });
            known.collect()
        })
    }
}

fn landmarks(db: &Connection, trace: i64) -> Result<Vec<Landmark>> {
    let mut ends: Vec<u32> = Vec::new();
    for extreme in ["min", "max"] {
        let sql = format!(
            "SELECT {extreme}(seq) FROM (
                 SELECT {extreme}(seq) AS seq FROM trace_points WHERE trace_id = ?1
                 UNION ALL SELECT {extreme}(seq) FROM raw_points WHERE trace_id = ?1 AND answered)"
        );
        ends.extend(db.value::<u32>(&sql, [trace])?);
    }
    ends.dedup();
    let landmark = |seq| {
        let raw = "SELECT reply FROM raw_points WHERE trace_id = ? AND seq = ? AND answered";
        let decoded =
            format!("SELECT {POINT_COLUMNS} FROM trace_points WHERE trace_id = ? AND seq = ?");
        let point = db.first(&decoded, (trace, seq), read_point)?.map(|(_, point)| point);
        Ok(Landmark { seq, reply: db.value(raw, (trace, seq))?, point })
    };
    ends.into_iter().map(landmark).collect()
}

impl Writer<'_> {
    /// The stored trace, with its points, that agrees with `points` wherever both have one.
    pub(super) fn find_trace(
        &self,
        vehicle: &Vehicle,
        header: &TraceHeader,
        points: &[Numbered],
    ) -> Result<Option<(i64, Vec<Numbered>)>> {
        // Traces without times may well begin alike, so those need the same name or length.
        let sql = "SELECT id, start_time IS ?2 AND (?2 IS NOT NULL OR name = ?4) FROM traces
                   WHERE vehicle = ?1 AND (
                       start_time = ?2 OR start_time <= ?3 AND end_time >= ?2
                       OR start_time IS NULL AND ?2 IS NULL AND (name = ?4 OR point_count = ?5))
                   ORDER BY name <> ?4, id";
        let times = || points.iter().filter_map(|(_, point)| point.time);
        let (start, end) = (times().min().or(header.start), times().max().or(header.end));
        let params = (vehicle, start, end, &header.name, points.len() as i64);
        let ours: HashMap<_, _> = points.iter().copied().collect();
        for (id, starts_alike) in self.db.rows(sql, params, |row| <(i64, bool)>::try_from(row))? {
            let stored = points_of(self.db, id)?;
            let shared = stored.iter().filter_map(|(seq, point)| Some((point, ours.get(seq)?)));
            let agreement = shared.map(|(a, b)| a.coincides_with(b)).reduce(|a, b| a && b);
            if agreement.unwrap_or(starts_alike && (stored.is_empty() || points.is_empty())) {
                return Ok(Some((id, stored)));
            }
        }
        Ok(None)
    }
}
