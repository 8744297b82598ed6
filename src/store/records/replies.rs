//! *Raw* replies: the bytes that a handset sent for each waypoint, route and trace (recorded track)
//! in a *pull*, or download. They are kept so that they can be decoded again if a setting, such as
//! a unit, turns out to be wrong. The store never interprets them.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use super::{RecordWriter, Records};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Vehicle};
use crate::store::sql::Queries;
use crate::store::{State, Topic};

/// The handset settings that a vehicle's raw replies were last decoded with, as keys and values.
pub(crate) const DIALECT: State<Vehicle, Vec<(String, String)>> = State::new(Topic::Dialect);

/// Stores a raw record, or updates what became of one with the same content.
const UPSERT_RAW_RECORD: &str = "
    INSERT INTO raw_records (vehicle, layer, content, frames, row_id, problem, on_device)
    VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
    ON CONFLICT DO UPDATE SET row_id = ?5, problem = ?6, on_device = ?7
    WHERE (row_id, problem, on_device) IS NOT (?5, ?6, ?7)";

/// A row of `raw_records`: the replies for one waypoint or one route.
///
/// A trace's header is kept here only if it could not be decoded, since there is then no row in
/// `traces` to attach it to. Other headers are in `raw_traces`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct RawRecord {
    /// The record's key: the fields of its replies, less the *slot* numbers. A slot is a position
    /// in the handset's list, and shifts when another record is deleted.
    pub content: Vec<u8>,
    /// The replies themselves. For a route: its header, and then each member's waypoint.
    pub frames: Vec<u8>,
    /// The id of the row that it was decoded into, or why it could not be decoded.
    pub decoded: Result<i64, String>,
    /// Whether the handset still had the record at the last pull.
    pub on_device: bool,
}

/// The reply for one point of a trace.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct RawPoint {
    /// The point's number in the trace, from 1.
    pub seq: u32,
    pub reply: Vec<u8>,
    /// False for a refusal or no reply. The next pull then asks again.
    pub is_answered: bool,
    /// Why the reply gave no point.
    pub problem: Option<String>,
}

impl Records<'_> {
    /// The vehicles whose handsets have been pulled.
    pub fn pulled_vehicles(&self) -> Result<Vec<Vehicle>> {
        let sql = "SELECT vehicle FROM raw_records
                   UNION SELECT vehicle FROM traces JOIN raw_traces ON trace_id = id";
        self.store.read(|db| db.column(sql, []))
    }

    pub fn raw_records(&self, layer: Layer, vehicle: &Vehicle) -> Result<Vec<RawRecord>> {
        let sql = "SELECT content, frames, row_id, problem, on_device FROM raw_records
                   WHERE vehicle = ? AND layer = ? ORDER BY on_device, id";
        self.store.read(|db| {
            db.rows(sql, (vehicle, layer.name()), |row| {
                let row_id: Option<i64> = row.get(2)?;
                let problem: Option<String> = row.get(3)?;
                Ok(RawRecord {
                    content: row.get(0)?,
                    frames: row.get(1)?,
                    decoded: row_id.ok_or(problem.unwrap_or_default()),
                    on_device: row.get(4)?,
                })
            })
        })
    }

    pub fn raw_points(&self, trace: i64) -> Result<Vec<RawPoint>> {
        let sql =
            "SELECT seq, reply, answered, problem FROM raw_points WHERE trace_id = ? ORDER BY seq";
        self.store.read(|db| {
            db.rows(sql, [trace], |row| {
                let (seq, reply, is_answered, problem) = row.try_into()?;
                Ok(RawPoint { seq, reply, is_answered, problem })
            })
        })
    }
}

impl RecordWriter<'_, '_> {
    /// Stores `raw`, or updates the stored one with the same content.
    pub fn keep_raw_record(
        &mut self,
        layer: Layer,
        vehicle: &Vehicle,
        raw: &RawRecord,
    ) -> Result<()> {
        let row = raw.decoded.as_ref().ok();
        let problem = raw.decoded.as_ref().err();
        let params =
            (vehicle, layer.name(), &raw.content, &raw.frames, row, problem, raw.on_device);
        self.db.run(UPSERT_RAW_RECORD, params).map(drop)
    }

    /// Marks the raw records whose content is not in `present` as gone from the handset. Call this
    /// only after the handset has answered for every record in its list.
    pub fn mark_raw_absent(
        &mut self,
        layer: Layer,
        vehicle: &Vehicle,
        present: &HashSet<Vec<u8>>,
    ) -> Result<()> {
        let sql =
            "SELECT id, content FROM raw_records WHERE vehicle = ? AND layer = ? AND on_device";
        let listed: Vec<(i64, Vec<u8>)> =
            self.db.rows(sql, (vehicle, layer.name()), |row| row.try_into())?;
        for (id, content) in listed {
            if !present.contains(&content) {
                self.db.run("UPDATE raw_records SET on_device = 0 WHERE id = ?", [id])?;
            }
        }
        Ok(())
    }

    /// Stores the reply for the header of the trace with this row id.
    pub fn keep_raw_header(&mut self, trace: i64, reply: &[u8]) -> Result<()> {
        let sql = "INSERT INTO raw_traces VALUES (?1, ?2)
                   ON CONFLICT DO UPDATE SET reply = ?2 WHERE reply <> ?2";
        self.db.run(sql, (trace, reply)).map(drop)
    }

    pub fn keep_raw_point(&mut self, trace: i64, raw: &RawPoint) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO raw_points VALUES (?, ?, ?, ?, ?)";
        self.db.run(sql, (trace, raw.seq, &raw.reply, raw.is_answered, &raw.problem)).map(drop)
    }

    /// Wipes the replies for these erased points, and marks them as answered so that no pull asks
    /// for them again.
    pub(in crate::store) fn blank_raw_points(
        &mut self,
        trace: i64,
        seqs: RangeInclusive<u32>,
    ) -> Result<()> {
        let sql = "UPDATE raw_points SET reply = x'', answered = 1, problem = NULL
                   WHERE trace_id = ? AND seq BETWEEN ? AND ?";
        self.db.run(sql, (trace, seqs.start(), seqs.end())).map(drop)
    }

    /// Deletes a waypoint or a route that was decoded under a wrong setting.
    pub fn delete_misread(&mut self, layer: Layer, id: i64) -> Result<()> {
        if layer == Layer::Routes {
            self.delete_where(Layer::RoutePoints, "route_id = ?", [id])?;
        }
        self.writer.delete(layer, id)
    }

    /// Renaming a vehicle copies each waypoint and route to the new name, `vehicle`. This moves the
    /// raw replies from the row `original` to the row `copy`.
    pub(in crate::store) fn move_raw_record(
        &self,
        layer: Layer,
        original: i64,
        vehicle: &Vehicle,
        copy: i64,
    ) -> Result<()> {
        let sql = "UPDATE OR IGNORE raw_records SET vehicle = ?, row_id = ?
                   WHERE layer = ? AND row_id = ?";
        self.db.run(sql, (vehicle, copy, layer.name(), original)).map(drop)
    }

    /// Like [`move_raw_record`](Self::move_raw_record), for a trace's header and points.
    pub(in crate::store) fn move_raw_trace(&self, original: i64, copy: i64) -> Result<()> {
        for table in ["raw_traces", "raw_points"] {
            let sql = format!("UPDATE OR IGNORE {table} SET trace_id = ? WHERE trace_id = ?");
            self.db.run(&sql, (copy, original))?;
        }
        Ok(())
    }

    /// Moves to a vehicle's new name what is known of its handset besides the records: how far each
    /// trace was pulled, and the replies that could not be decoded.
    pub(in crate::store) fn move_handset(&mut self, old: &Vehicle, new: &Vehicle) -> Result<()> {
        let sql = "UPDATE OR REPLACE pulled_traces SET vehicle = ? WHERE vehicle = ?";
        self.db.run(sql, (new, old))?;
        let sql =
            "UPDATE OR REPLACE raw_records SET vehicle = ? WHERE vehicle = ? AND row_id IS NULL";
        self.db.run(sql, (new, old)).map(drop)
    }

    /// Deletes the raw replies for the vehicle's trace points in `period`.
    pub(in crate::store) fn delete_raw_points(
        &mut self,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<()> {
        let sql = "DELETE FROM raw_points
                   WHERE (trace_id, seq) IN (SELECT trace_id, seq FROM trace_points
                                             WHERE vehicle = ? AND time BETWEEN ? AND ?)";
        self.db.run(sql, (vehicle, period.from, period.to)).map(drop)
    }
}
