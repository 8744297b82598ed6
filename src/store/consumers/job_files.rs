//! The table `job_files`: a record of each file that a scheduled export, a *job*, has written from
//! this database.
//!
//! A job replaces or deletes only files that it knows as its own, by their digest. The record also
//! says which corrections, such as erasures and renames, have been applied to the file, and which
//! [batches](crate::store::batches) its rows came from, since corrections name rows by batch.

use std::path::PathBuf;

use rusqlite::{Connection, Params, Row};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::sql::{Json, Queries, copy_rows};
use crate::store::{BATCHED_LAYERS, BatchSpan, Filter, State, Store, Topic, Writer};

/// By a job's path: the time up to which the job wrote files while the database had format 3, which
/// kept no record of them.
pub(crate) const INHERITED: State<str, Timestamp> = State::new(Topic::Inherited);

/// A row of the table `job_files`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct JobFile {
    /// Absolute.
    pub path: String,
    /// A digest of the file as the job wrote it. Empty if another program or database wrote the
    /// file.
    pub digest: String,
    /// The digest of the file that this one replaced. After a power cut, that file may still be in
    /// its place.
    pub previous_digest: Option<String>,
    pub bytes: u64,
    /// The `path` setting of the job that wrote it, with placeholders such as `{date}`.
    pub job: String,
    pub layer: Layer,
    /// `None` if it has all vehicles.
    pub vehicle: Option<Vehicle>,
    /// The day that stands in the file's name, if the job writes a file for each day.
    pub day: Option<Period>,
    /// Whether this database still has all of the file's rows, and so can write it anew. Otherwise
    /// the file is an *archive*, as after pruning, and only a correction may take rows out of it.
    pub is_mirror: bool,
    /// The number of the last correction that has been applied to the file.
    pub last_correction: i64,
    pub provenance: Provenance,
}

/// Where an export file's rows came from, which the file itself does not say.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Provenance {
    /// The batches of the file's rows, by vehicle and period. A trip, stop or event counts as in
    /// the batch of the fix at its start. A row outside these periods has no batch.
    pub batches: Vec<(Vehicle, BatchSpan)>,
    /// For a report: the time of the newest fix that it was made from.
    pub newest_fix: Option<Timestamp>,
    /// The path of the database that wrote the file. A copy of that database at another path has
    /// this record too, and can tell by this that the file is not its own.
    pub database: Option<String>,
}

impl JobFile {
    pub fn has_digest(&self, digest: &str) -> bool {
        self.digest == digest || self.previous_digest.as_deref() == Some(digest)
    }

    fn read(row: &Row) -> rusqlite::Result<Self> {
        let layer: String = row.get("layer")?;
        let layer = Layer::ALL.into_iter().find(|known| known.name() == layer);
        let day = Option::zip(row.get("from_time")?, row.get("to_time")?);
        let Json(provenance) = row.get("contents")?;
        Ok(Self {
            path: row.get("path")?,
            digest: row.get("digest")?,
            previous_digest: row.get("previous_digest")?,
            bytes: row.get::<_, i64>("bytes")?.unsigned_abs(),
            job: row.get("job")?,
            layer: layer.ok_or(rusqlite::Error::InvalidColumnName("layer".into()))?,
            vehicle: row.get("vehicle")?,
            day: day.map(|(from, to)| Period { from, to }),
            is_mirror: row.get("is_mirror")?,
            last_correction: row.get("corrected")?,
            provenance,
        })
    }
}

/// Reads the table `job_files`.
pub(crate) struct JobFiles<'a> {
    store: &'a Store,
}

impl<'a> JobFiles<'a> {
    pub(in crate::store) fn new(store: &'a Store) -> Self {
        Self { store }
    }

    fn all_where(&self, test: &str, params: impl Params) -> Result<Vec<JobFile>> {
        let sql = format!("SELECT * FROM job_files WHERE {test}");
        self.store.read(|db| db.rows(&sql, params, JobFile::read))
    }

    pub fn at_path(&self, path: &str) -> Result<Option<JobFile>> {
        Ok(self.all_where("path = ?", [path])?.pop())
    }

    /// The record of the file at `path`, if it has this digest. Otherwise any record with this
    /// digest, since the folder may have been moved. `None` if this database has written no such
    /// file.
    pub fn with_digest(&self, path: &str, digest: &str) -> Result<Option<JobFile>> {
        match self.at_path(path)?.filter(|file| file.has_digest(digest)) {
            Some(file) => Ok(Some(file)),
            None => Ok(self.all_where("digest = ? ORDER BY is_mirror DESC", [digest])?.pop()),
        }
    }

    /// The files that have yet to get the correction with this number.
    pub fn lacking_correction(&self, correction: i64) -> Result<Vec<JobFile>> {
        self.all_where("corrected < ? ORDER BY path", [correction])
    }

    /// The job's files whose day ended before `time`.
    pub fn exported_before(&self, job: &str, time: Timestamp) -> Result<Vec<PathBuf>> {
        let files = self.all_where("job = ? AND to_time < ?", (job, time))?;
        Ok(files.into_iter().map(|file| file.path.into()).collect())
    }

    /// The bytes of all the job's files, and the average bytes of one day's files.
    pub fn exported_bytes(&self, job: &str) -> Result<(f64, f64)> {
        let sql = "SELECT total(bytes), coalesce(total(bytes) / count(DISTINCT from_time), 0.0)
                   FROM job_files WHERE job = ?";
        Ok(self.store.read(|db| db.first(sql, [job], |row| row.try_into()))?.unwrap_or_default())
    }

    /// The batches of the layer's rows that `filter` passes by vehicle and time, as
    /// [`Provenance::batches`] has them.
    pub fn batches_in(&self, layer: Layer, filter: &Filter) -> Result<Vec<(Vehicle, BatchSpan)>> {
        // Trips, stops and events have no batch, and go by that of the fixes.
        let layer = if BATCHED_LAYERS.contains(&layer) { layer } else { Layer::Fixes };
        let time = layer.start_column();
        let is_in_period = if Layer::HISTORY.contains(&layer) && layer != Layer::Traces {
            format!("{time} BETWEEN ?2 AND ?3")
        } else {
            // A row without a time passes any filter.
            format!("coalesce({time} BETWEEN ?2 AND ?3, TRUE)")
        };
        let sql = format!(
            "SELECT batch_id, {time} FROM {layer} WHERE vehicle = ?1 AND {is_in_period} ORDER BY 2"
        );
        let mut found = Vec::new();
        let vehicles = match &filter.vehicle {
            Some(vehicle) => vec![vehicle.clone()],
            None => self.store.layers().vehicles_in(layer)?,
        };
        for vehicle in vehicles {
            // Each stretch of consecutive rows with one batch.
            let mut stretches = Vec::<(Option<i64>, Period)>::new();
            self.store.read(|db| {
                db.rows(&sql, (&vehicle, filter.period.from, filter.period.to), |row| {
                    let batch = row.get(0)?;
                    let time = row.get::<_, Option<_>>(1)?.unwrap_or(Timestamp::MIN);
                    match stretches.last_mut() {
                        Some((previous, period)) if *previous == batch => period.to = time,
                        _ => stretches.push((batch, Period::instant(time))),
                    }
                    Ok(())
                })?;
                for (id, period) in stretches {
                    let uid = db.value("SELECT uid FROM batches WHERE id = ?", [id])?;
                    found.extend(uid.map(|batch| (vehicle.clone(), BatchSpan { batch, period })));
                }
                Ok(())
            })?;
        }
        Ok(found)
    }
}

/// Changes the table `job_files`.
pub(crate) struct JobFileWriter<'a> {
    db: &'a Connection,
}

impl<'a> JobFileWriter<'a> {
    pub(in crate::store) fn new(writer: &Writer<'a>) -> Self {
        Self { db: writer.db }
    }

    /// Stores the record. That must come before the file is put in place, so that a power cut never
    /// leaves a file that the job does not know as its own.
    pub fn save(&mut self, file: &JobFile) -> Result<()> {
        let (from, to) = file.day.map(|day| (day.from, day.to)).unzip();
        let row = rusqlite::params![
            file.path,
            file.digest,
            file.previous_digest,
            file.bytes as i64,
            file.job,
            file.layer.name(),
            file.vehicle,
            from,
            to,
            file.is_mirror,
            file.last_correction,
            Json(&file.provenance),
        ];
        let sql = "INSERT OR REPLACE INTO job_files VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
        self.db.run(sql, row).map(drop)
    }

    /// Sets [`JobFile::last_correction`].
    pub fn set_last_correction(&mut self, path: &str, correction: i64) -> Result<()> {
        self.db
            .run("UPDATE job_files SET corrected = ? WHERE path = ?", (correction, path))
            .map(drop)
    }

    pub fn remove(&mut self, path: &str) -> Result<()> {
        self.db.run("DELETE FROM job_files WHERE path = ?", [path]).map(drop)
    }

    /// Copies the records from `earlier`, the database that this one replaces in a restore or after
    /// damage. Their export files count as archives, since this database may lack some of their
    /// rows.
    pub(in crate::store) fn take_over(&mut self, earlier: &Connection) -> Result<()> {
        // Where both databases know a path, `earlier` knows what was written there last.
        let files: Vec<(String, String)> =
            earlier.rows("SELECT path, digest FROM job_files", [], |row| row.try_into())?;
        for (path, digest) in files {
            self.db.run("DELETE FROM job_files WHERE path = ? AND digest <> ?", (path, digest))?;
        }
        // The corrections that this database has yet to take from `earlier` get other numbers here.
        // So the export files count as not having had them, and get them again.
        let last_correction: i64 =
            self.db.value("SELECT max(id) FROM corrections", [])?.unwrap_or(0);
        let select = format!(
            "SELECT path, digest, previous_digest, bytes, job, layer, vehicle, from_time, to_time,
                 0 AS is_mirror,
                 min(corrected, {last_correction}) AS corrected,
                 contents
             FROM job_files"
        );
        copy_rows(earlier, &select, self.db, "job_files").map(drop)
    }

    /// Marks the files of the days in `period` as archives, because the vehicle's rows that start
    /// then were pruned. So are other vehicles' files of those days that lack a correction: after a
    /// rename, they may hold these rows under the old name.
    pub(in crate::store) fn mark_as_archives(
        &mut self,
        layer: Layer,
        vehicle: &Vehicle,
        period: Period,
    ) -> Result<()> {
        let sql = "UPDATE job_files SET is_mirror = 0
                   WHERE layer = ?1 AND from_time <= ?4 AND to_time >= ?3 AND is_mirror
                       AND (coalesce(vehicle, ?2) = ?2
                           OR corrected < (SELECT max(id) FROM corrections))";
        self.db.run(sql, (layer.name(), vehicle, period.from, period.to)).map(drop)
    }
}
