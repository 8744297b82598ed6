//! The record of the files that export jobs have written from this database.

use std::path::PathBuf;

use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::sql::Queries;
use crate::store::{Store, Writer};

/// Whether the database still has the rows of a file that it wrote.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coverage {
    Whole,
    /// It may have lost some, as to damage.
    Doubtful,
    Pruned,
}

impl Coverage {
    /// The worst first.
    const NAMED: [(Self, &str); 3] =
        [(Self::Pruned, "pruned"), (Self::Doubtful, "doubtful"), (Self::Whole, "whole")];
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ExportedFile {
    pub path: String,
    pub digest: String,
    pub bytes: u64,
    pub job: String,
    pub layer: Layer,
    pub vehicle: Option<Vehicle>,
    /// The day in its name.
    pub day: Option<Period>,
    pub coverage: Coverage,
}

impl Store {
    /// `None` if this database is not known to have written a file with this content.
    pub fn coverage_of(&self, digest: &str) -> Result<Option<Coverage>> {
        let sql = "SELECT coverage FROM export_files WHERE digest = ?";
        let found: Vec<String> = self.read(|db| db.column(sql, [digest]))?;
        let worst = Coverage::NAMED.into_iter().find(|(_, name)| found.iter().any(|f| f == name));
        Ok(worst.map(|(coverage, _)| coverage))
    }

    /// The job's files, as far as they are on record. Ask [`coverage_of`](Self::coverage_of) what
    /// one is worth now.
    pub fn exported_by(&self, job: &str, layer: Layer) -> Result<Vec<ExportedFile>> {
        let sql = "SELECT path, digest, bytes, vehicle, from_time, to_time FROM export_files WHERE job = ?";
        let read = |row: &rusqlite::Row| {
            let (path, digest, bytes, vehicle, from, to) = row.try_into()?;
            let day = Option::zip(from, to).map(|(from, to)| Period { from, to });
            let (bytes, coverage) = (i64::unsigned_abs(bytes), Coverage::Doubtful);
            Ok(ExportedFile { path, digest, bytes, job: job.into(), layer, vehicle, day, coverage })
        };
        self.read(|db| db.rows(sql, [job], read))
    }

    /// The job's files whose day ended before `time`.
    pub fn exported_before(&self, job: &str, time: Timestamp) -> Result<Vec<PathBuf>> {
        let sql = "SELECT DISTINCT path FROM export_files WHERE job = ? AND to_time < ?";
        let paths: Vec<String> = self.read(|db| db.column(sql, (job, time)))?;
        Ok(paths.into_iter().map(PathBuf::from).collect())
    }

    /// The size of all the job's files, and of an average day's.
    pub fn exported_bytes(&self, job: &str) -> Result<(f64, f64)> {
        let sql = "SELECT total(bytes), coalesce(total(bytes) / count(DISTINCT from_time), 0.0)
                   FROM export_files WHERE job = ?";
        Ok(self.read(|db| db.first(sql, [job], |row| row.try_into()))?.unwrap_or_default())
    }
}

impl Writer<'_> {
    /// Records `file` before it takes the place of the one with the digest `replaced`. Both stay on
    /// record, since a power cut may leave either.
    pub fn note_export(&mut self, file: &ExportedFile, replaced: Option<&str>) -> Result<()> {
        let ExportedFile { path, digest, bytes, job, layer, vehicle, day, coverage } = file;
        self.db
            .run("DELETE FROM export_files WHERE path = ? AND digest IS NOT ?", (path, replaced))?;
        self.db.run("UPDATE export_files SET bytes = 0 WHERE path = ?", [path])?;
        let coverage =
            Coverage::NAMED.iter().find(|(named, _)| named == coverage).map(|named| named.1);
        let (from, to) = day.map(|day| (day.from, day.to)).unzip();
        let sql = "INSERT OR REPLACE INTO export_files VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)";
        let row = (path, digest, *bytes as i64, job, layer.name(), vehicle, from, to, coverage);
        self.db.run(sql, row).map(drop)
    }

    pub fn forget_export(&mut self, path: &str) -> Result<()> {
        self.db.run("DELETE FROM export_files WHERE path = ?", [path]).map(drop)
    }

    /// Notes that the vehicle's rows that start in `period` were pruned.
    pub(in crate::store) fn exports_outlive(
        &mut self,
        layer: Layer,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<()> {
        let sql = "UPDATE export_files SET coverage = 'pruned'
                   WHERE layer = ?1 AND coalesce(vehicle, ?2) = ?2
                       AND from_time <= ?4 AND to_time >= ?3 AND coverage <> 'pruned'";
        self.db.run(sql, (layer.name(), vehicle, period.from, period.to)).map(drop)
    }
}
