//! Writing one of a job's files, and finding it a place where it replaces nothing better.

use std::path::{Path, PathBuf};

use chrono::NaiveDate;

use super::archive::{HeldRows, NewRows, RowKey, names_in_use};
use super::correcting::Editor;
use super::files::JobRun;
use super::following::location_of;
use crate::disk::while_mounted;
use crate::error::{Error, Result};
use crate::export::{AtomicFile, Export, copy_rows, sweep};
use crate::layer::Layer;
use crate::model::{Period, Timestamp, Vehicle};
use crate::platform::names;
use crate::report::Question;
use crate::settings::Product;
use crate::store::{Contents, Filter, JobFile, Topic, digest_of_file};

/// One of a job's files. Each half is `None` where the path does not split by it.
pub(super) type Part = (Option<Vehicle>, Option<NaiveDate>);

/// What a draft holds.
struct Drafted<'a> {
    vehicle: Option<&'a Vehicle>,
    date: NaiveDate,
    period: Period,
    /// Up to where the database was pruned before it was read.
    horizon: Option<Timestamp>,
    /// Whether there is to be no such file: its day is empty, or its vehicle has gone.
    is_obsolete: bool,
    is_empty: bool,
    contents: Contents,
}

/// The names that a draft may have.
struct Places {
    /// The first one that is free or that it may replace.
    chosen: PathBuf,
    /// The other files that it may replace, which would repeat its rows.
    superseded: Vec<PathBuf>,
    /// The rows of the archives, which it must not repeat.
    archived: HeldRows,
}

impl JobRun<'_> {
    /// Writes the file as a run at `now` would.
    pub(super) fn write_part(&mut self, (own_vehicle, day): &Part, now: Timestamp) -> Result<()> {
        let (job, date) = (self.job, day.unwrap_or(now.date_in(self.job.zone)));
        let Some(period) = self.period_of(*day, now) else { return Ok(()) };
        let vehicle = own_vehicle.as_ref().or(job.vehicle.as_ref());
        let usual = job.path(vehicle, &date.to_string());
        usual.parent().filter(|folder| self.swept.insert(folder.to_path_buf())).map(sweep);

        own_vehicle.iter().try_for_each(|vehicle| self.check_namesakes(vehicle))?;
        let reader = &self.reader;
        let horizon = reader.latest_horizon(vehicle)?;
        let kept = reader.room()?.map_or(0, |room| room.kept_from_exports(self.growth_bytes));
        let create = || AtomicFile::create_keeping(kept, &usual, reader.path());
        let mut file = while_mounted(job.name().as_ref(), create)?;
        let filter =
            Filter { vehicle: vehicle.cloned(), period, by_start: day.is_some(), area: job.area };
        let mut contents = Contents { database: Some(location_of(reader)), ..Contents::default() };
        let features = match job.product.clone() {
            Product::Features(format) => {
                let export = Export { layer: job.layer, filter, format };
                let count = export.write_file(reader, &mut file)?;
                // Any other file follows the database, and so never outlives its rows.
                if job.is_per_date() {
                    contents.batches = reader.batches_in(job.layer, &export.filter)?;
                }
                count
            }
            Product::Report { subject, style, zone, kind } => {
                contents.newest_fix = reader.newest_time()?;
                let question = Question { subject, filter, zone, kind, time_zone: job.zone, now };
                question.answer(reader)?.save(style, &mut file)?
            }
        };
        let has_gone = match own_vehicle {
            Some(vehicle) => !reader.vehicles()?.contains(vehicle) && horizon.is_none(),
            None => false,
        };
        let (is_empty, is_obsolete) = (features == 0, has_gone || features == 0 && day.is_some());
        self.place(
            file,
            Drafted { vehicle, date, period, horizon, is_obsolete, is_empty, contents },
        )
    }

    /// Fails where two vehicles' files would take each other's place.
    fn check_namesakes(&self, vehicle: &Vehicle) -> Result<()> {
        let folded = |name: &Vehicle| name.as_str().to_lowercase();
        let all = if names::IGNORE_CASE { self.reader.vehicles()? } else { return Ok(()) };
        let is_namesake = |other: &&Vehicle| *other != vehicle && folded(other) == folded(vehicle);
        match all.iter().find(is_namesake).filter(|_| all.contains(vehicle)) {
            None => Ok(()),
            Some(other) => Err(Error::new(format!(
                "the vehicles \"{vehicle}\" and \"{other}\" would share the files of {}",
                self.job.name()
            ))
            .with_hint("this system ignores case in file names; use `trackbox vehicle rename`")),
        }
    }

    /// `None` for a day that the job leaves out.
    fn period_of(&self, day: Option<NaiveDate>, now: Timestamp) -> Option<Period> {
        let Self { job, last_run, .. } = self;
        let mut period = job.span.period(job.zone, now);
        let Some(whole_day) = day.map(|day| Period::day(day, &job.zone)) else {
            return Some(if now < self.now {
                Period { to: period.to.min(now), ..period }
            } else {
                period
            });
        };
        // The days that failed or missed runs would have written are still owed.
        period.from = period.from.min(job.span.period(job.zone, *last_run).from);
        let common = period.overlap(whole_day).filter(|_| whole_day.to >= self.expiry)?;
        // A moving `from` chooses days, and must not eat into a file that was whole.
        Some(if job.span.is_relative() {
            Period { from: whole_day.from, ..common }
        } else {
            common
        })
    }

    pub(super) fn editor(&self) -> Editor<'_> {
        Editor { store: self.store, reader: &self.reader }
    }

    fn place(&mut self, mut file: AtomicFile, mut drafted: Drafted) -> Result<()> {
        let (job, usual) = (self.job, file.path().to_owned());
        let Some(draft) = file.draft_path().map(Path::to_owned) else {
            self.written.files += 1;
            return file.commit();
        };
        let Places { chosen, mut superseded, archived } = self.find_places(&draft, &drafted)?;
        if !archived.is_empty() {
            let mut rest = AtomicFile::create_keeping(0, &usual, self.reader.path())?;
            let count = copy_rows(&draft, job.layer, &self.reader, &mut rest, |record| {
                Ok(!archived.repeats(&RowKey::of(job.layer, record)))
            })?;
            drafted.is_obsolete |= count == 0;
            file = rest;
        }
        if drafted.is_obsolete || drafted.is_empty && chosen != usual && !chosen.exists() {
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
            self.commit(file, drafted)?;
        }
        for path in superseded {
            std::fs::remove_file(&path).map_err(|cause| Error::file("delete", &path, cause))?;
            let path = std::path::absolute(&path)?;
            self.store.write(|writer| writer.forget_job_file(&path.to_string_lossy()))?;
        }
        Ok(())
    }

    /// The record of the file at `path`, if this database wrote it as it is.
    fn record_of(&self, path: &Path) -> Result<Option<JobFile>> {
        let digest = digest_of_file(path).map_err(|cause| Error::file("read", path, cause))?;
        self.reader.job_file_with(&std::path::absolute(path)?.to_string_lossy(), &digest)
    }

    /// A report cannot be read back, so it is replaced only if this database is known to have what
    /// it was made from.
    pub(super) fn may_replace_report(&self, path: &Path) -> Result<bool> {
        match self.record_of(path)? {
            Some(JobFile {
                is_mirror: false,
                contents: Contents { newest_fix: Some(time), .. },
                ..
            }) => {
                let is_removed = |one: &crate::store::Correction| {
                    one.new_name().is_none() && one.period.contains(time)
                };
                Ok(self.reader.has_fix_near(None, time)?
                    || self.reader.latest_horizon(None)? > Some(time)
                    || self.reader.ledger()?.corrections().iter().any(is_removed))
            }
            Some(_) => Ok(true),
            // Format 3 kept no record of its files.
            None => {
                Ok(self.reader.recall::<Timestamp>(Topic::Inherited, &self.job.name())?.is_some()
                    && self
                        .reader
                        .job_file_at(&std::path::absolute(path)?.to_string_lossy())?
                        .is_none_or(|known| known.digest.is_empty()))
            }
        }
    }

    fn find_places(&self, draft: &Path, drafted: &Drafted) -> Result<Places> {
        let job = self.job;
        // A file that is not split by day mirrors the database, and follows it when that is pruned.
        let floor = drafted.horizon.unwrap_or(Timestamp::MIN).max(drafted.period.from);
        let is_mirror = !job.is_by_day() && Layer::HISTORY.contains(&job.layer);
        let floor = if is_mirror { floor } else { Timestamp::MIN };
        let mut new_rows = None;
        let mut archived = HeldRows::new(job.layer);
        let mut usable = Vec::new();
        for path in names_in_use(job.paths(drafted.vehicle, &drafted.date.to_string())) {
            let is_usable = if !path.exists() {
                true
            } else if !matches!(job.product, Product::Features(_)) {
                self.may_replace_report(&path)? || digest_of_file(&path)? == digest_of_file(draft)?
            } else if self.record_of(&path)?.is_some_and(|file| file.is_mirror) {
                true
            } else {
                let new_rows = match &mut new_rows {
                    Some(rows) => rows,
                    none => none.insert(NewRows::read(draft, job.layer, &self.reader, floor)?),
                };
                !self.keep_if_archive(&path, new_rows, drafted, &mut archived)?
            };
            usable.extend(is_usable.then_some(path));
        }
        let chosen = usable.remove(0);
        usable.retain(|path| path.exists());
        Ok(Places { chosen, superseded: usable, archived })
    }

    /// Tells whether the file at `path` must stay. If it is a day's, its rows are added to `archived`,
    /// and it loses those that have been worked out anew.
    fn keep_if_archive(
        &self,
        path: &Path,
        new_rows: &NewRows,
        drafted: &Drafted,
        archived: &mut HeldRows,
    ) -> Result<bool> {
        // Nobody can say what a file holds that cannot be read.
        let Ok(old) = new_rows.compare(path, self.job.is_by_day()) else { return Ok(true) };
        if old.is_archive && self.job.is_by_day() {
            old.others.into_iter().for_each(|row| archived.add(row));
            if !old.outdated.is_empty() {
                let blank = self.blank_record(path, drafted.vehicle, drafted.date)?;
                let file = self.reader.job_file_at(&blank.path)?.unwrap_or(blank);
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
            day: job.is_per_date().then(|| Period::day(date, &job.zone)),
            is_mirror: false,
            corrected: self.last_correction,
            contents: Contents::default(),
        })
    }

    /// Records the file and puts it in place, unless the one that is there has the same bytes.
    fn commit(&mut self, file: AtomicFile, drafted: Drafted) -> Result<()> {
        let Some(draft) = file.draft_path() else { return file.commit() };
        let (digest, bytes) = (digest_of_file(draft)?, draft.metadata()?.len());
        let blank = self.blank_record(file.path(), drafted.vehicle, drafted.date)?;
        let replaced = digest_of_file(file.path()).ok();
        let is_unchanged = replaced.as_ref() == Some(&digest);
        let previous_digest = replaced.filter(|_| !is_unchanged);
        let mut record =
            JobFile { digest, bytes, previous_digest, contents: drafted.contents, ..blank };

        let mut store = self.store.lock();
        // Rows may have been pruned while the draft was written.
        let read_from = drafted.horizon.max(Some(drafted.period.from));
        record.is_mirror =
            !self.job.is_by_day() || store.latest_horizon(drafted.vehicle)? <= read_from;
        let known = store.job_file_at(&record.path)?;
        if !is_unchanged
            || !known.is_some_and(|known| known.is_mirror && known.digest == record.digest)
        {
            store.write(|writer| writer.note_job_file(&record))?;
        }
        drop(store);
        if is_unchanged {
            return Ok(());
        }
        self.written.files += 1;
        file.commit()
    }
}
