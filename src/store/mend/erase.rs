//! Erasing a vehicle's period, for good and without a trace in the file's bytes.

use super::{RowCounts, SLICE};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::{Erasures, Period, Timestamp, Vehicle};
use crate::platform::advice::SQLITE_TEMP;
use crate::store::spatial::rtree;
use crate::store::sql::Queries;
use crate::store::{SharedStore, Store, Writer};

const POINTS: [Layer; 3] = [Layer::Fixes, Layer::Conflicts, Layer::TracePoints];

/// The test for a row to show something of the vehicle `?1` from `?2` to `?3`.
fn shows(layer: Layer) -> &'static str {
    match layer {
        Layer::Routes => {
            "vehicle = ?1 AND id IN (SELECT route_id FROM route_points WHERE time BETWEEN ?2 AND ?3)"
        }
        Layer::Trips | Layer::Stops | Layer::Traces => {
            "vehicle = ?1 AND start_time <= ?3 AND end_time >= ?2"
        }
        Layer::Events => "vehicle = ?1 AND time <= ?3 AND coalesce(end_time, time) >= ?2",
        _ => "vehicle = ?1 AND time BETWEEN ?2 AND ?3",
    }
}

impl Store {
    /// The rows that erasing would remove or shorten.
    pub fn foresee_erasure(&self, vehicle: &Vehicle, period: Period) -> Result<RowCounts> {
        let mut rows = RowCounts::default();
        for layer in Layer::HISTORY.into_iter().chain([Layer::Waypoints, Layer::Routes]) {
            let sql = format!("SELECT count(*) FROM {layer} WHERE {}", shows(layer));
            let count = self.read(|db| db.value::<u32>(&sql, (vehicle, period.from, period.to)))?;
            rows.add(layer, count.unwrap_or(0) as usize);
        }
        Ok(rows)
    }

    /// Writes the file anew and empties its log, since deleted rows linger in both.
    pub fn wipe(&mut self) -> Result<()> {
        let indexed = Layer::ALL.into_iter().filter(|layer| layer.is_indexed());
        for layer in indexed {
            self.write(|writer| rtree::wipe_free_cells(writer.db, layer))?;
        }
        let file = self.path.display();
        let cannot = |error: Error| error.within(format_args!("erased bytes linger in {file}"));
        self.connection.execute_batch("VACUUM").map_err(|cause| {
            cannot(cause.into()).with_hint(format!(
                "run the same command again; it needs twice the file's size free on its disk, \
                 and once in {SQLITE_TEMP}"
            ))
        })?;
        if self.empty_wal()? {
            return Ok(());
        }
        Err(cannot(Error::new("another program goes on reading it as it was"))
            .with_hint("close QGIS or that program, and run the same command again"))
    }
}

impl SharedStore {
    pub fn erase(&self, vehicle: &Vehicle, period: Period) -> Result<()> {
        let params = (vehicle, period.from, period.to);
        let id = self.write(|writer| {
            let id = writer.begin_amendment(vehicle, period, true)?;
            writer.erase_findings(vehicle, period)?;
            writer.forget_thinned(vehicle, period)?;
            writer.erase_untimed_points(vehicle, period).map(|()| id)
        })?;
        for layer in POINTS {
            let sql = format!("SELECT id FROM {layer} WHERE {} LIMIT {SLICE}", shows(layer));
            while self.write_in_turn(|writer| {
                let ids = writer.db.column(&sql, params)?;
                ids.iter().try_for_each(|&id| writer.expire(layer, id)).map(|()| !ids.is_empty())
            })? {}
        }
        self.write(|writer| {
            writer.erase_records(vehicle, period)?;
            let sql = "UPDATE OR REPLACE changes SET time = NULL
                       WHERE vehicle = ?1 AND time BETWEEN ?2 AND ?3";
            writer.db.run(sql, params)?;
            let sql = "DELETE FROM changes WHERE vehicle = ?1 AND row_key ->> 1 BETWEEN ?2 AND ?3
                       AND layer IN ('fixes', 'conflicts', 'trips', 'stops', 'events')";
            writer.db.run(sql, params)?;
            writer.fixes_changed(vehicle, vec![period], false)?;
            for changed in writer.flag_outliers(vehicle)? {
                writer.note_pending(vehicle, changed, false)?;
            }
            Ok(())
        })?;
        self.catch_up()?;
        self.write(|writer| writer.complete_amendment(id))
    }
}

impl Writer<'_> {
    /// What is left of a trip or stop that reached into the period is worked out anew.
    fn erase_findings(&mut self, vehicle: &Vehicle, period: Period) -> Result<()> {
        for layer in Layer::ALL.into_iter().filter(|layer| layer.is_derived()) {
            self.delete_where(layer, shows(layer), (vehicle, period.from, period.to))?;
        }
        self.unqueue(vehicle, period)?;
        self.forget_trackers_that_saw(vehicle, period)?;
        self.note_pending(vehicle, period, false)
    }

    /// Blanks the raw replies of the period's trace points, and deletes the points among them that
    /// have no time. A blank reply keeps the next pull from asking again.
    fn erase_untimed_points(&mut self, vehicle: &Vehicle, period: Period) -> Result<()> {
        let sql = format!(
            "SELECT trace_id, min(seq), max(seq) FROM trace_points WHERE {} GROUP BY trace_id",
            shows(Layer::TracePoints)
        );
        let params = (vehicle, period.from, period.to);
        for run in self.db.rows(&sql, params, |row| <(i64, u32, u32)>::try_from(row))? {
            let test = "trace_id = ? AND seq BETWEEN ? AND ? AND time IS NULL";
            self.delete_where(Layer::TracePoints, test, run)?;
            self.blank_raw_points(run.0, run.1..=run.2)?;
        }
        Ok(())
    }

    fn erase_records(&mut self, vehicle: &Vehicle, period: Period) -> Result<()> {
        let params = (vehicle, period.from, period.to);
        for layer in [Layer::Routes, Layer::Waypoints] {
            self.delete_where(layer, shows(layer), params)?;
        }
        let touched = shows(Layer::Traces);
        let emptied = format!(
            "{touched} AND NOT EXISTS (
                 SELECT 1 FROM trace_points WHERE trace_id = traces.id AND time IS NOT NULL)"
        );
        self.delete_where(Layer::Traces, &emptied, params)?;
        for id in self.db.column(&format!("SELECT id FROM traces WHERE {touched}"), params)? {
            let unknown = None::<f64>;
            self.update(
                Layer::Traces,
                id,
                &[("distance_m", &unknown), ("max_speed_mps", &unknown)],
            )?;
            self.close_trace(id, None, self.is_trace_complete(id)?)?;
        }
        Ok(())
    }

    /// Whether any of `times` is in one of the vehicle's erased periods.
    pub(in crate::store) fn is_erased(
        &self,
        vehicle: &Vehicle,
        times: impl IntoIterator<Item = Option<Timestamp>>,
    ) -> Result<bool> {
        let erasures = Erasures::of(self.db, vehicle)?;
        Ok(times.into_iter().any(|time| erasures.contains(time)))
    }
}
