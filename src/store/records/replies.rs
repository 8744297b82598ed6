//! The handset's replies as they came. To the store they are only bytes.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use crate::error::Result;
use crate::layer::Layer;
use crate::model::Vehicle;
use crate::store::sql::Queries;
use crate::store::{Store, Writer};

/// A waypoint, a route, or the header of a trace that could not be read.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct RawRecord {
    /// What identifies it, wherever its slot.
    pub content: Vec<u8>,
    pub frames: Vec<u8>,
    /// The row that it was decoded into, or why there is none.
    pub decoded: Result<i64, String>,
    pub on_device: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct RawPoint {
    pub seq: u32,
    pub reply: Vec<u8>,
    pub is_answered: bool,
    pub problem: Option<String>,
}

impl Store {
    /// The vehicles whose handsets have been pulled.
    pub fn pulled_vehicles(&self) -> Result<Vec<Vehicle>> {
        let sql = "SELECT vehicle FROM raw_records
                   UNION SELECT vehicle FROM traces JOIN raw_traces ON trace_id = id";
        self.read(|db| db.column(sql, []))
    }

    pub fn raw_records(&self, layer: Layer, vehicle: &Vehicle) -> Result<Vec<RawRecord>> {
        let sql = "SELECT content, frames, row_id, problem, on_device FROM raw_records
                   WHERE vehicle = ? AND layer = ? ORDER BY on_device, id";
        self.read(|db| {
            db.rows(sql, (vehicle, layer.name()), |row| {
                let (content, frames, row_id, problem, on_device) = row.try_into()?;
                let decoded = Option::ok_or_else(row_id, || Option::unwrap_or_default(problem));
                Ok(RawRecord { content, frames, decoded, on_device })
            })
        })
    }

    pub fn raw_points(&self, trace: i64) -> Result<Vec<RawPoint>> {
        let sql =
            "SELECT seq, reply, answered, problem FROM raw_points WHERE trace_id = ? ORDER BY seq";
        self.read(|db| {
            db.rows(sql, [trace], |row| {
                let (seq, reply, is_answered, problem) = row.try_into()?;
                Ok(RawPoint { seq, reply, is_answered, problem })
            })
        })
    }
}

impl Writer<'_> {
    pub fn keep_raw_record(
        &mut self,
        layer: Layer,
        vehicle: &Vehicle,
        raw: &RawRecord,
    ) -> Result<()> {
        let sql =
            "INSERT INTO raw_records (vehicle, layer, content, frames, row_id, problem, on_device)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
                   ON CONFLICT DO UPDATE SET row_id = ?5, problem = ?6, on_device = ?7
                   WHERE (row_id, problem, on_device) IS NOT (?5, ?6, ?7)";
        let (row, problem) = (raw.decoded.as_ref().ok(), raw.decoded.as_ref().err());
        let params =
            (vehicle, layer.name(), &raw.content, &raw.frames, row, problem, raw.on_device);
        self.db.run(sql, params).map(drop)
    }

    /// After a listing in which every slot answered: marks the other raw records as gone.
    pub fn mark_raw_absent(
        &mut self,
        layer: Layer,
        vehicle: &Vehicle,
        present: &HashSet<Vec<u8>>,
    ) -> Result<()> {
        let sql =
            "SELECT id, content FROM raw_records WHERE vehicle = ? AND layer = ? AND on_device";
        for (id, content) in
            self.db.rows(sql, (vehicle, layer.name()), |row| <(i64, Vec<u8>)>::try_from(row))?
        {
            if !present.contains(&content) {
                self.db.run("UPDATE raw_records SET on_device = 0 WHERE id = ?", [id])?;
            }
        }
        Ok(())
    }

    pub fn keep_raw_header(&mut self, trace: i64, reply: &[u8]) -> Result<()> {
        let sql = "INSERT INTO raw_traces VALUES (?1, ?2)
                   ON CONFLICT DO UPDATE SET reply = ?2 WHERE reply <> ?2";
        self.db.run(sql, (trace, reply)).map(drop)
    }

    pub fn keep_raw_point(&mut self, trace: i64, raw: &RawPoint) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO raw_points VALUES (?, ?, ?, ?, ?)";
        self.db.run(sql, (trace, raw.seq, &raw.reply, raw.is_answered, &raw.problem)).map(drop)
    }

    /// Leaves only the fact that these points were answered.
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
        self.delete(layer, id)
    }
}
