//! Writes one of a job's files, under a name at which it replaces nothing that the database lacks.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use chrono::NaiveDate;

use super::archive::{HeldRows, NewRows, RowKey, names_in_use};
use super::editor::Editor;
use crate::disk::{check_mounted, while_mounted};
use crate::error::{Error, Result};
use crate::export::{AtomicFile, Export, copy_rows, remove_stale_drafts};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::platform::names;
use crate::report::ReportQuery;
use crate::settings::{Job, JobOutput};
use crate::store::{
    Correction, DatabaseFile, Filter, INHERITED, JobFile, Provenance, SharedStore, Store,
    digest_of_file,
};

/// Tells one of a job's files from its others.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FileKey {
    /// `None` unless the job writes a file for each vehicle.
    pub vehicle: Option<Vehicle>,
    /// `None` unless the job writes a file for each day of data.
    pub day: Option<NaiveDate>,
}

/// What a draft holds. A *draft* is a new file under a temporary name.
struct DraftInfo<'a> {
    vehicle: Option<&'a Vehicle>,
    date: NaiveDate,
    period: Period,
    /// The time before which the database had been pruned when it was read.
    horizon: Option<Timestamp>,
    /// Whether there is to be no such file: its day is empty, or its vehicle has gone.
    is_obsolete: bool,
    is_empty: bool,
    contents: Provenance,
}

/// Where a draft goes. A file has its usual name, and then numbered ones to go beside an archive.
struct Destination {
    /// The first name that is free, or whose file the draft may replace.
    chosen: PathBuf,
    /// The other files that it may replace, which would repeat its rows.
    superseded: Vec<PathBuf>,
    /// The rows of the archives, which it must not repeat.
    archived: HeldRows,
}

/// Where the database is, as the records of the files that it writes have it.
pub(super) fn location_of(store: &Store) -> String {
    DatabaseFile::companion(store.path(), "").display().to_string()
}

/// What a run has done.
#[derive(Debug, Default)]
pub(super) struct Written {
    pub files: u32,
    /// The last file that went beside one that must not be replaced.
    pub beside: Option<PathBuf>,
}

/// One run of an export job.
pub(super) struct JobRun<'a> {
    pub job: &'a Job,
    pub store: &'a SharedStore,
    /// A connection of its own, so that a slow stick does not hold up the collector.
    pub reader: Store,
    pub now: Timestamp,
    /// When the job last got to its end.
    pub last_run: Timestamp,
    /// How much the database is expected to grow. Exports leave that much free on its disk.
    pub growth_bytes: u64,
    /// Days that ended before this have outlived `keep`.
    pub expiry: Timestamp,
    /// The number of the last correction that was applied to the database when the run began.
    pub last_correction: i64,
    /// The folders from which this run has removed the drafts that a power cut has left.
    swept: BTreeSet<PathBuf>,
    pub written: Written,
}

impl<'a> JobRun<'a> {
    pub fn new(job: &'a Job, store: &'a SharedStore, now: Timestamp) -> Result<Self> {
        check_mounted(job.name().as_ref())?;
        let is_worked_out = job.layer.is_derived() || !matches!(job.output, JobOutput::Features(_));
        if is_worked_out || store.lock().corrections().has_pending()? {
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
            swept: BTreeSet::new(),
            written: Written::default(),
        })
    }

    /// Whether the job exports this vehicle.
    pub fn is_wanted(&self, vehicle: &str) -> bool {
        self.job.vehicle.as_ref().is_none_or(|wanted| wanted.as_str() == vehicle)
    }

    /// Writes the file as a run at `now` would.
    pub(super) fn write_file(&mut self, key: &FileKey, now: Timestamp) -> Result<()> {
        let FileKey { vehicle: own_vehicle, day } = key;
        let job = self.job;
        let date = day.unwrap_or(now.date_in(job.time_zone));
        let Some(period) = self.period_of(*day, now) else { return Ok(()) };
        let vehicle = own_vehicle.as_ref().or(job.vehicle.as_ref());
        let usual = job.path(vehicle, &date.to_string());
        if let Some(folder) = usual.parent()
            && self.swept.insert(folder.to_owned())
        {
            remove_stale_drafts(folder);
        }
        if let Some(vehicle) = own_vehicle {
            self.check_case_collision(vehicle)?;
        }

        let reader = &self.reader;
        let horizon = reader.horizons().latest(vehicle)?;
        let kept = reader
            .file()
            .disk_space()?
            .map_or(0, |room| room.min_free_bytes_for_exports(self.growth_bytes));
        let create = || AtomicFile::create_with_reserve(kept, &usual, reader.path());
        let mut file = while_mounted(job.name().as_ref(), create)?;
        let filter =
            Filter { vehicle: vehicle.cloned(), period, by_start: day.is_some(), area: job.area };
        let mut contents =
            Provenance { database: Some(location_of(reader)), ..Provenance::default() };
        let features = match job.output.clone() {
            JobOutput::Features(format) => {
                let export = Export { layer: job.layer, filter, format };
                let count = export.write_file(reader, &mut file)?;
                // A file without a date in its name is always written anew, so it needs no batches.
                if job.has_date_in_path() {
                    contents.batches = reader.job_files().batches_in(job.layer, &export.filter)?;
                }
                count
            }
            JobOutput::Report { subject, style, zone, kind } => {
                contents.newest_fix = reader.records().newest_time()?;
                let question =
                    ReportQuery { subject, filter, zone, kind, time_zone: job.time_zone, now };
                question.run(reader)?.save(style, &mut file)?
            }
        };
        let has_gone = match own_vehicle {
            Some(vehicle) => !reader.layers().vehicles()?.contains(vehicle) && horizon.is_none(),
            None => false,
        };
        let is_empty = features == 0;
        let is_obsolete = has_gone || is_empty && day.is_some();
        self.place(
            file,
            DraftInfo { vehicle, date, period, horizon, is_obsolete, is_empty, contents },
        )
    }

    /// Fails if another vehicle's name differs only in case, on a system whose file names ignore
    /// that.
    fn check_case_collision(&self, vehicle: &Vehicle) -> Result<()> {
        let folded = |name: &Vehicle| name.as_str().to_lowercase();
        if !names::IGNORE_CASE {
            return Ok(());
        }
        let all = self.reader.layers().vehicles()?;
        let collides = |other: &&Vehicle| *other != vehicle && folded(other) == folded(vehicle);
        match all.iter().find(collides).filter(|_| all.contains(vehicle)) {
            None => Ok(()),
            Some(other) => Err(Error::new(format!(
                "the vehicles \"{vehicle}\" and \"{other}\" would share the files of {}",
                self.job.name()
            ))
            .with_hint("this system ignores case in file names; use `trackbox vehicle rename`")),
        }
    }

    /// The period whose rows go into the file of this `day`, or into a file that is not split by
    /// day. `None` for a day that the job leaves out.
    fn period_of(&self, day: Option<NaiveDate>, now: Timestamp) -> Option<Period> {
        let Self { job, last_run, .. } = self;
        let mut period = job.time_range.period(job.time_zone, now);
        let Some(whole_day) = day.map(|day| Period::day(day, &job.time_zone)) else {
            // An old report that is written anew must not show what came after its time.
            if now < self.now {
                period.to = period.to.min(now);
            }
            return Some(period);
        };
        // Also write the days that failed or missed runs would have written.
        period.from = period.from.min(job.time_range.period(job.time_zone, *last_run).from);
        let common = period.overlap(whole_day).filter(|_| whole_day.to >= self.expiry)?;
        // A relative `from`, such as `24h`, only chooses the days. It must not shorten a day's
        // file.
        Some(if job.time_range.is_relative() {
            Period { from: whole_day.from, ..common }
        } else {
            common
        })
    }

    pub(super) fn editor(&self) -> Editor<'_> {
        Editor { store: self.store, reader: &self.reader }
    }

    /// Puts the draft in place without the rows that archives hold, and deletes the files that it
    /// supersedes.
    fn place(&mut self, mut file: AtomicFile, mut info: DraftInfo) -> Result<()> {
        let job = self.job;
        let usual = file.path().to_owned();
        // A pipe or a device is written directly, and has no draft.
        let Some(draft) = file.draft_path().map(Path::to_owned) else {
            self.written.files += 1;
            return file.commit();
        };
        let Destination { chosen, mut superseded, archived } =
            self.find_destination(&draft, &info)?;
        if !archived.is_empty() {
            let mut rest = AtomicFile::create_with_reserve(0, &usual, self.reader.path())?;
            let count = copy_rows(&draft, job.layer, &self.reader, &mut rest, |record| {
                Ok(!archived.repeats(&RowKey::of(job.layer, record)))
            })?;
            info.is_obsolete |= count == 0;
            file = rest;
        }
        if info.is_obsolete || info.is_empty && chosen != usual && !chosen.exists() {
            superseded.extend(chosen.exists().then_some(chosen));
        } else {
            if chosen != usual {
                if !chosen.exists() {
                    tracing::warn!(
                        "{} holds data that this database lacks, so it stays; the export goes to {}",
                        usual.display(),
                        chosen.display()
                    );
                }
                self.written.beside = Some(chosen.clone());
            }
            file.rename(&chosen)?;
            self.commit(file, info)?;
        }
        for path in superseded {
            std::fs::remove_file(&path).map_err(|cause| Error::file("delete", &path, cause))?;
            let path = std::path::absolute(&path)?;
            self.store.write(|writer| writer.job_files().remove(&path.to_string_lossy()))?;
        }
        Ok(())
    }

    /// The record of the file at `path`, if this database wrote it as it is.
    fn record_of(&self, path: &Path) -> Result<Option<JobFile>> {
        let digest = digest_of_file(path).map_err(|cause| Error::file("read", path, cause))?;
        self.reader.job_files().with_digest(&std::path::absolute(path)?.to_string_lossy(), &digest)
    }

    /// A report cannot be read back, so it is replaced only if this database is known to have what
    /// it was made from.
    pub(super) fn may_replace_report(&self, path: &Path) -> Result<bool> {
        let Some(record) = self.record_of(path)? else {
            // Format 3 kept no record of its files, so a job from that time may replace an unknown
            // one.
            let is_from_format_3 = INHERITED.get(&self.reader, &self.job.name())?.is_some();
            let known =
                self.reader.job_files().at_path(&std::path::absolute(path)?.to_string_lossy())?;
            return Ok(is_from_format_3 && known.is_none_or(|known| known.digest.is_empty()));
        };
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

    fn find_destination(&self, draft: &Path, info: &DraftInfo) -> Result<Destination> {
        let job = self.job;
        // A file that is not split by day mirrors the database, and follows it when that is pruned.
        let floor = info.horizon.unwrap_or(Timestamp::MIN).max(info.period.from);
        let is_mirror = !job.splits_rows_by_day() && Layer::HISTORY.contains(&job.layer);
        let floor = if is_mirror { floor } else { Timestamp::MIN };
        let mut new_rows = None;
        let mut archived = HeldRows::new(job.layer);
        let mut usable = Vec::new();
        for path in names_in_use(job.paths(info.vehicle, &info.date.to_string())) {
            let is_usable = if !path.exists() {
                true
            } else if !matches!(job.output, JobOutput::Features(_)) {
                self.may_replace_report(&path)? || digest_of_file(&path)? == digest_of_file(draft)?
            } else if self.record_of(&path)?.is_some_and(|file| file.is_mirror) {
                true
            } else {
                let new_rows = match &mut new_rows {
                    Some(rows) => rows,
                    none => none.insert(NewRows::read(draft, job.layer, &self.reader, floor)?),
                };
                !self.keep_if_archive(&path, new_rows, info, &mut archived)?
            };
            usable.extend(is_usable.then_some(path));
        }
        let chosen = usable.remove(0);
        usable.retain(|path| path.exists());
        Ok(Destination { chosen, superseded: usable, archived })
    }

    /// Returns whether the file at `path` is an archive, and so must stay. If it is one day's
    /// archive, its rows are added to `archived`, and it loses those that the database has since
    /// worked out anew.
    fn keep_if_archive(
        &self,
        path: &Path,
        new_rows: &NewRows,
        info: &DraftInfo,
        archived: &mut HeldRows,
    ) -> Result<bool> {
        // A file that cannot be read may hold anything, so it stays.
        let Ok(old) = new_rows.compare(path, self.job.splits_rows_by_day()) else {
            return Ok(true);
        };
        if old.is_archive && self.job.splits_rows_by_day() {
            for row in old.others {
                archived.add(row);
            }
            if !old.outdated.is_empty() {
                let blank = self.blank_record(path, info.vehicle, info.date)?;
                let file = self.reader.job_files().at_path(&blank.path)?.unwrap_or(blank);
                self.editor().edit(&file, |record| {
                    Ok(!old.outdated.contains(&RowKey::of(file.layer, record).whole))
                })?;
            }
        }
        Ok(old.is_archive)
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
            corrected: self.last_correction,
            provenance: Provenance::default(),
        })
    }

    /// Records the file and puts it in place, unless the one that is there has the same bytes.
    fn commit(&mut self, file: AtomicFile, info: DraftInfo) -> Result<()> {
        let Some(draft) = file.draft_path() else { return file.commit() };
        let digest = digest_of_file(draft)?;
        let bytes = draft.metadata()?.len();
        let blank = self.blank_record(file.path(), info.vehicle, info.date)?;
        let replaced = digest_of_file(file.path()).ok();
        let is_unchanged = replaced.as_ref() == Some(&digest);
        let previous_digest = replaced.filter(|_| !is_unchanged);
        let mut record =
            JobFile { digest, bytes, previous_digest, provenance: info.contents, ..blank };

        let mut store = self.store.lock();
        // Rows may have been pruned while the draft was written.
        let read_from = info.horizon.max(Some(info.period.from));
        record.is_mirror =
            !self.job.splits_rows_by_day() || store.horizons().latest(info.vehicle)? <= read_from;
        let known = store.job_files().at_path(&record.path)?;
        if !is_unchanged
            || !known.is_some_and(|known| known.is_mirror && known.digest == record.digest)
        {
            store.write(|writer| writer.job_files().save(&record))?;
        }
        drop(store);
        if is_unchanged {
            return Ok(());
        }
        self.written.files += 1;
        file.commit()
    }
}
