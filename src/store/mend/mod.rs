//! Mending mistakes: erasing a period, renaming a vehicle, and undoing an import.
//!
//! Each works in short transactions, so that a collector gets its turns, and each is finished by
//! running it again if it was cut off.

mod amendments;
mod erase;
mod rename;
mod undo;

use std::collections::BTreeMap;

use rusqlite::Params;

pub(crate) use amendments::Amendment;
pub(crate) use undo::Undone;

use super::Writer;
use super::sql::Queries;
use crate::error::Result;
use crate::layer::Layer;

/// Points in one transaction, at most.
const SLICE: usize = if cfg!(test) { 300 } else { 8192 };

/// How many rows of each layer.
#[derive(Debug, Clone, Default, PartialEq, serde::Serialize)]
pub(crate) struct RowCounts(pub BTreeMap<&'static str, u64>);

impl RowCounts {
    fn add(&mut self, layer: Layer, count: usize) {
        if count > 0 {
            *self.0.entry(layer.name()).or_default() += count as u64;
        }
    }
}

impl Writer<'_> {
    /// Deletes the rows that pass `test`, with their points and raw replies, and counts them.
    fn delete_where(&mut self, layer: Layer, test: &str, params: impl Params) -> Result<usize> {
        let ids = self.db.column(&format!("SELECT id FROM {layer} WHERE {test}"), params)?;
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
            self.delete(layer, id)?;
        }
        Ok(ids.len())
    }
}
