//! One run of an export job: the state that its steps share, and what the database knows of the
//! job's files.
//!
//! A *job* is one `[[export]]` table of the settings. For each file that a job has written, the
//! database keeps a *record*, a [`JobFile`], with the file's digest and where its rows came from.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use chrono::NaiveDate;

use super::editor::Editor;
use crate::disk::check_mounted;
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::report::{require_vehicle, require_zone};
use crate::settings::{Job, JobOutput};
use crate::store::{
    Correction, DatabaseFile, INHERITED, JobFile, Provenance, SharedStore, Store, digest_of_file,
};

/// Which of a job's files is meant.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FileKey {
    /// `None` unless the job writes a file for each vehicle.
    pub vehicle: Option<Vehicle>,
    /// `None` unless the job writes a file for each day of data.
    pub day: Option<NaiveDate>,
}

/// The database's real path, by which a file's record names the database that wrote it.
pub(super) fn location_of(store: &Store) -> String {
    let no_suffix = "";
    DatabaseFile::companion(store.path(), no_suffix).display().to_string()
}

/// What a run has done.
#[derive(Debug, Default)]
pub(super) struct Written {
    /// How many files were written.
    pub files: u32,
    /// The last file that got a second name, because the file with its usual name must not be
    /// replaced.
    pub beside: Option<PathBuf>,
}

/// One run of an export job.
pub(super) struct JobRun<'a> {
    pub job: &'a Job,
    pub store: &'a SharedStore,
    /// The run's own connection, so that a slow USB stick does not hold up the collector.
    pub reader: Store,
    pub now: Timestamp,
    /// When a run of this job last completed.
    pub last_run: Timestamp,
    /// How much the database is expected to grow. Exports leave that much free on its disk.
    pub growth_bytes: u64,
    /// The files of days that ended before this are older than the job's `keep`, and are not
    /// written.
    pub expiry: Timestamp,
    /// The number of the last correction that was applied to the database when the run began.
    pub last_correction: i64,
    /// The folders from which this run has already removed the temporary files that a power cut
    /// left.
    pub cleaned_folders: BTreeSet<PathBuf>,
    pub written: Written,
}

impl<'a> JobRun<'a> {
    pub fn new(job: &'a Job, store: &'a SharedStore, now: Timestamp) -> Result<Self> {
        check_mounted(job.name().as_ref())?;
        // Trips, stops, events and reports are computed from the fixes, so they must be brought up
        // to date first.
        let is_computed = job.layer.is_derived() || !matches!(job.output, JobOutput::Features(_));
        if is_computed || store.lock().corrections().has_pending()? {
            store.catch_up()?;
        }
        let path = store.lock().path().to_owned();
        let reader = Store::open_existing(&path)?;
        Ok(Self {
            job,
            store,
            last_correction: reader.corrections().last_applied()?,
            reader,
            now,
            last_run: now,
            growth_bytes: 0,
            expiry: Timestamp::MIN,
            cleaned_folders: BTreeSet::new(),
            written: Written::default(),
        })
    }

    /// Fails if the job is for a zone that the database lacks, or for a vehicle that it has never
    /// had. The vehicles in `logged` are those of the collector's sources, which may have no fix
    /// yet.
    pub fn check_names(&self, logged: &[Vehicle]) -> Result<()> {
        let Self { job, reader, .. } = self;
        if let Some(vehicle) = job.vehicle.as_ref().filter(|_| job.layer != Layer::Zones) {
            // After a rename or an undone import, the job has yet to remove that vehicle's files.
            let former = reader.corrections().names_ever(&reader.corrections().ledger()?)?;
            let expected = Vec::from_iter(former.into_iter().chain(logged.iter().cloned()));
            require_vehicle(reader, vehicle, &expected)?;
        }
        if let JobOutput::Report { subject, zone: Some(zone), .. } = &job.output {
            require_zone(reader, zone, *subject)?;
        }
        Ok(())
    }

    /// Whether the job exports this vehicle.
    pub fn is_wanted(&self, vehicle: &str) -> bool {
        self.job.vehicle.as_ref().is_none_or(|wanted| wanted.as_str() == vehicle)
    }

    pub(super) fn editor(&self) -> Editor<'_> {
        Editor { store: self.store, reader: &self.reader }
    }

    /// The record of the file at `path`, if this database wrote it as it is.
    pub(super) fn record_of(&self, path: &Path) -> Result<Option<JobFile>> {
        let digest = digest_of_file(path).map_err(|cause| Error::file("read", path, cause))?;
        self.reader.job_files().with_digest(&std::path::absolute(path)?.to_string_lossy(), &digest)
    }

    /// Whether the report at `path` may be overwritten. A report cannot be read back and compared,
    /// so that is allowed only if this database is known to have what the report was made from.
    pub(super) fn may_replace_report(&self, path: &Path) -> Result<bool> {
        let Some(record) = self.record_of(path)? else {
            // File format 3 kept no record of export files. So a job that ran at that time may
            // replace a report of which no digest is known.
            let is_from_format_3 = INHERITED.get(&self.reader, &self.job.name())?.is_some();
            let known =
                self.reader.job_files().at_path(&std::path::absolute(path)?.to_string_lossy())?;
            return Ok(is_from_format_3 && known.is_none_or(|known| known.digest.is_empty()));
        };
        // `is_mirror` says that this database can write all of the report anew.
        let Some(newest_fix) = record.provenance.newest_fix.filter(|_| !record.is_mirror) else {
            return Ok(true);
        };
        // The report's newest fix must still be here, or have been pruned or removed on purpose.
        let removes_it = |correction: &Correction| {
            correction.new_name().is_none() && correction.period.contains(newest_fix)
        };
        Ok(self.reader.records().has_fix_near(None, newest_fix)?
            || self.reader.horizons().latest(None)? > Some(newest_fix)
            || self.reader.corrections().ledger()?.corrections().iter().any(removes_it))
    }

    /// The record for a file of this job of which nothing but its name is known.
    pub(super) fn blank_record(
        &self,
        path: &Path,
        vehicle: Option<&Vehicle>,
        date: NaiveDate,
    ) -> Result<JobFile> {
        let job = self.job;
        Ok(JobFile {
            path: std::path::absolute(path)?.to_string_lossy().into_owned(),
            digest: String::new(),
            previous_digest: None,
            bytes: 0,
            job: job.absolute_name(),
            layer: job.layer,
            vehicle: vehicle.cloned(),
            day: job.has_date_in_path().then(|| Period::day(date, &job.time_zone)),
            is_mirror: false,
            last_correction: self.last_correction,
            provenance: Provenance::default(),
        })
    }
}
