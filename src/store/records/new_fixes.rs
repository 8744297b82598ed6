//! Inserts fixes that are known to be new, many to a statement.

use std::sync::LazyLock;

use super::RecordWriter;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Fix, Origin, Vehicle};
use crate::store::batches::BatchId;
use crate::store::spatial::geometry;

const ROWS_PER_INSERT: usize = 64;
/// The vehicle, the origin and the batch, which are bound once for all rows of a statement.
const SHARED_PARAMETERS: usize = 3;
const PARAMETERS_PER_ROW: usize = 8;

impl RecordWriter<'_, '_> {
    /// Inserts `fixes` and adds them to the spatial index. The caller has left out duplicates.
    pub(super) fn insert_fixes(
        &mut self,
        vehicle: &Vehicle,
        origin: Origin,
        batch: Option<BatchId>,
        fixes: &[Fix],
    ) -> Result<()> {
        static MANY: LazyLock<String> = LazyLock::new(|| insert_sql(ROWS_PER_INSERT));
        static ONE: LazyLock<String> = LazyLock::new(|| insert_sql(1));
        if fixes.is_empty() {
            return Ok(());
        }
        let (bulk, rest) = fixes.split_at(fixes.len() - fixes.len() % ROWS_PER_INSERT);
        for (sql, rows, fixes) in [(&MANY, ROWS_PER_INSERT, bulk), (&ONE, 1, rest)] {
            if fixes.is_empty() {
                continue;
            }
            let mut statement = self.db.prepare_cached(sql)?;
            statement.raw_bind_parameter(1, vehicle)?;
            statement.raw_bind_parameter(2, origin.as_str())?;
            statement.raw_bind_parameter(3, batch)?;
            for chunk in fixes.chunks(rows) {
                // Parameters count from 1, and are bound in the order of the columns in
                // `insert_sql`.
                for (fix, at) in
                    chunk.iter().zip((SHARED_PARAMETERS + 1..).step_by(PARAMETERS_PER_ROW))
                {
                    statement.raw_bind_parameter(at, fix.time.text().as_str())?;
                    statement.raw_bind_parameter(at + 1, geometry::point_blob(fix.position))?;
                    statement.raw_bind_parameter(at + 2, fix.altitude_m)?;
                    statement.raw_bind_parameter(at + 3, fix.speed_mps)?;
                    statement.raw_bind_parameter(at + 4, fix.course_deg)?;
                    statement.raw_bind_parameter(at + 5, fix.quality)?;
                    statement.raw_bind_parameter(at + 6, fix.satellites)?;
                    statement.raw_bind_parameter(at + 7, fix.hdop)?;
                }
                statement.raw_execute()?;
            }
        }
        // The rows have consecutive ids, since nothing else was inserted in between.
        let first_id = self.db.last_insert_rowid() + 1 - fixes.len() as i64;
        let points: Vec<_> = (first_id..).zip(fixes.iter().map(|fix| fix.position)).collect();
        self.writer.index_points(Layer::Fixes, &points)
    }
}

/// The statement that inserts `rows` fixes. `OR FAIL` saves SQLite a statement journal, which is
/// not needed since a failure rolls back the whole transaction.
fn insert_sql(rows: usize) -> String {
    format!(
        "INSERT OR FAIL INTO fixes (vehicle, origin, batch_id, time, geom,
             altitude_m, speed_mps, course_deg, quality, satellites, hdop)
         VALUES {}",
        vec!["(?1, ?2, ?3, ?, ?, ?, ?, ?, ?, ?, ?)"; rows].join(", ")
    )
}
