//! Applies each correction to the export files that have yet to get it, whether or not their job is
//! still configured.
//!
//! A *job* is one `[[export]]` table of the settings. A *correction* is the record of an erasure, a
//! rename or a like change to old rows. The database numbers its corrections, and notes for each
//! export file the last one that the file has had. So a damaged file holds up no other.

use std::collections::BTreeSet;
use std::path::Path;

use chrono::NaiveDate;
use walkdir::WalkDir;

use super::archive::names_in_use;
use super::editor::Editor;
use super::plan::{DateMeaning, Plan};
use super::run::{FileKey, JobRun, location_of};
use super::state::{JOB_STATE, JobState};
use crate::disk::{check_mounted, while_mounted};
use crate::error::{Error, Result};
use crate::format::ExportedFile;
use crate::layer::Layer;
use crate::model::{DAY_MS, Period, Timestamp};
use crate::report::Subject;
use crate::settings::{Job, JobOutput};
use crate::store::{CollectorLock, JobFile, SharedStore, Store};
use crate::threads::Shutdown;

/// What became of one correction for one file.
enum Outcome {
    /// The file has had the correction, or did not need it.
    Done,
    /// The file is left for another process, and gets no later correction here either.
    Deferred,
}

/// Applies every correction to every file that a job has written. Returns why some files could not
/// get theirs; those are tried again the next time.
pub(crate) fn correct_exports(jobs: &[Job], store: &SharedStore) -> Result<Vec<Error>> {
    let mut failures = correct_former_jobs(jobs, store)?;
    for job in jobs {
        match correct_job(job, store, Timestamp::now()) {
            Ok(more) => failures.extend(more),
            Err(error) => failures.push(error),
        }
    }
    Ok(failures)
}

/// Like [`correct_exports`], for the files of the jobs that are not among `jobs`.
pub(super) fn correct_former_jobs(jobs: &[Job], store: &SharedStore) -> Result<Vec<Error>> {
    let names = Vec::from_iter(jobs.iter().map(Job::absolute_name));
    let last = store.lock().corrections().last_applied()?;
    let path = store.lock().path().to_owned();
    let mut files = store.lock().job_files().lacking_correction(last)?;
    files.retain(|file| !names.contains(&file.job));
    if files.is_empty() {
        return Ok(Vec::new());
    }
    let reader = Store::open_existing(&path)?;
    let editor = Editor { store, reader: &reader };
    // A report cannot be edited, only written anew by its job. A command that was given no settings
    // knows no jobs, so it leaves reports to the collector.
    let leaves_reports = jobs.is_empty() && !JOB_STATE.get_all(&reader)?.is_empty();
    // A backup that is opened elsewhere has the same records of files, but must leave the
    // original's files alone. For a record that names no database, having had jobs or a collector
    // is the sign of being the original.
    let location = location_of(&reader);
    let has_had_jobs = !jobs.is_empty() || CollectorLock::was_ever_taken(&path);
    correct_files(store, &reader, files, |plan, file| {
        let is_ours = file.provenance.database.as_ref().map_or(has_had_jobs, |at| *at == location);
        if !is_ours {
            return Ok(Outcome::Done);
        }
        if is_report(file) {
            if leaves_reports {
                return Ok(Outcome::Deferred);
            }
            if plan.may_touch(file, DateMeaning::DayOfSnapshot) {
                warn_of_report(plan, file);
            }
            return Ok(Outcome::Done);
        }
        let date = if Layer::HISTORY.contains(&file.layer) {
            DateMeaning::DayOfRows
        } else {
            DateMeaning::DayOfSnapshot
        };
        if plan.may_touch(file, date) {
            editor.apply(plan, file)?;
        }
        Ok(Outcome::Done)
    })
}

/// Like [`correct_exports`], for one job. After a correction that is new to the job, the job also
/// runs. Otherwise a renamed vehicle's files would be missing until the job is next due.
pub(super) fn correct_job(job: &Job, store: &SharedStore, now: Timestamp) -> Result<Vec<Error>> {
    let fingerprint = job.fingerprint();
    let state: Option<JobState> = JOB_STATE.get(&store.lock(), &fingerprint)?;
    let last = store.lock().corrections().last_applied()?;
    let corrected_up_to = state.as_ref().map_or(0, |state| state.corrected);
    let outdated_files = || -> Result<Vec<JobFile>> {
        let mut files = store.lock().job_files().lacking_correction(last)?;
        files.retain(|file| file.job == job.absolute_name());
        Ok(files)
    };
    if corrected_up_to >= last && outdated_files()?.is_empty() {
        return Ok(Vec::new());
    }
    let mut run = JobRun::new(job, store, now)?;
    let reader = Store::open_existing(run.reader.path())?;
    // If the job's USB stick is unplugged, there would seem to be no file to correct.
    let failures = while_mounted(job.name().as_ref(), || {
        run.record_unknown_files(corrected_up_to)?;
        correct_files(store, &reader, outdated_files()?, |plan, file| {
            run.correct(plan, file).map(|()| Outcome::Done)
        })
    })?;
    let Some(state) = state.filter(|_| corrected_up_to < last) else { return Ok(failures) };
    // A job that has never run waits for its time, and so does one that takes dated snapshots.
    if state.files.is_some() && (job.splits_rows_by_day() || !job.has_date_in_path()) {
        run.last_run = state.time;
        run.update_files(&Shutdown::default())?;
    }
    let state = JobState { corrected: last, ..state };
    store.write(|writer| JOB_STATE.set(writer, &fingerprint, &state))?;
    Ok(failures)
}

/// Calls `correct` for each correction in turn, with each file that lacks it, of the jobs that
/// `files` belong to. Notes the correction in the record of each file that is done. Returns the
/// failures.
fn correct_files(
    store: &SharedStore,
    reader: &Store,
    files: Vec<JobFile>,
    mut correct: impl FnMut(&Plan, &JobFile) -> Result<Outcome>,
) -> Result<Vec<Error>> {
    let jobs = Vec::from_iter(files.iter().map(|file| file.job.clone()));
    let Some(oldest) = files.iter().map(|file| file.last_correction).min() else {
        return Ok(Vec::new());
    };
    let mut failures = Vec::new();
    let mut skipped_paths = Vec::new();
    for plan in Plan::all_after(reader, oldest)? {
        let mut corrected = Vec::new();
        // The list is read anew for each correction, since a rename adds files.
        for file in reader.job_files().lacking_correction(plan.entry.number)? {
            let path = Path::new(&file.path);
            if !jobs.contains(&file.job) || skipped_paths.contains(&file.path) {
                continue;
            }
            let result = check_mounted(path).and_then(|()| {
                // A file that was deleted needs no correction.
                if path.is_file() { correct(&plan, &file) } else { Ok(Outcome::Done) }
            });
            match result {
                Ok(Outcome::Done) => corrected.push(file.path),
                Ok(Outcome::Deferred) => skipped_paths.push(file.path),
                Err(error) => {
                    let hint = error
                        .hint()
                        .unwrap_or("it may still show what was erased or corrected; repair it, or delete it")
                        .to_owned();
                    let place = format!("cannot correct {}", file.path);
                    failures.push(error.within(place).with_hint(hint));
                    skipped_paths.push(file.path);
                }
            }
        }
        store.write(|writer| {
            corrected.iter().try_for_each(|path| {
                writer.job_files().set_last_correction(path, plan.entry.number)
            })
        })?;
    }
    Ok(failures)
}

/// The dates in the names of the existing files and folders that a job's path `template` leads to.
fn dates_on_disk(template: &Path) -> BTreeSet<NaiveDate> {
    let is_fixed = |folder: &&Path| !folder.to_string_lossy().contains('{');
    let root = template.ancestors().find(is_fixed).unwrap_or(template);
    let depth = template.components().count() - root.components().count();
    let entries = WalkDir::new(Path::new(".").join(root)).follow_links(true).max_depth(depth);
    let mut dates = BTreeSet::new();
    for entry in entries.into_iter().flatten() {
        let name = entry.file_name().to_string_lossy();
        let pieces = (0..name.len()).filter_map(|at| name.get(at..at + "2025-06-10".len()));
        dates.extend(pieces.filter_map(|piece| piece.parse::<NaiveDate>().ok()));
    }
    dates
}

/// Tells a report from a layer's file, when its job is no longer known.
fn is_report(file: &JobFile) -> bool {
    // No report is compressed. A layer's file can be opened, even if it is damaged further on.
    !file.path.ends_with(".gz") && ExportedFile::open(file.path.as_ref()).is_err()
}

fn warn_of_report(plan: &Plan, file: &JobFile) {
    if plan.correction().is_erasure() {
        tracing::warn!(
            "{} may show an erased period of {}, and cannot be written anew; edit or delete it",
            file.path,
            plan.correction().vehicle
        );
    }
}

impl JobRun<'_> {
    /// Applies the plan to one of this job's files. A report is written anew, and any other file is
    /// edited.
    fn correct(&mut self, plan: &Plan, file: &JobFile) -> Result<()> {
        let date = if self.job.splits_rows_by_day() {
            DateMeaning::DayOfRows
        } else {
            DateMeaning::DayOfSnapshot
        };
        if !plan.may_touch(file, date) {
            return Ok(());
        }
        if !matches!(self.job.output, JobOutput::Features(_)) {
            if !(self.may_replace_report(file.path.as_ref())? && self.rewrite(file)?) {
                warn_of_report(plan, file);
            }
            return Ok(());
        }
        let has_changed = self.editor().apply(plan, file)?;
        // The edit removes a partly erased trip, stop or trace whole, so the rest of it must come
        // from the database. Also, the rows of a file that the database cannot write anew (not
        // `is_mirror`) were left out of that day's other files. If such a row has now gone, the
        // database's own version of it must be exported.
        if has_changed
            && (file.layer.is_derived() || file.layer == Layer::Traces || !file.is_mirror)
        {
            self.rewrite(file)?;
        }
        Ok(())
    }

    /// Adds a record for each file that has one of the job's names but is unknown to the database,
    /// if a correction after `corrected_up_to` may touch it. File format 3, which kept no records,
    /// or a database that is now lost, may have written such a file.
    fn record_unknown_files(&self, corrected_up_to: i64) -> Result<()> {
        let job = self.job;
        let mut unknown = Vec::new();
        let dates = match job.has_date_in_path() {
            true => dates_on_disk(job.name().as_ref()),
            false => [self.now.date_in(job.time_zone)].into(),
        };
        for plan in Plan::all_after(&self.reader, corrected_up_to)? {
            let Period { from, to } = plan.correction().period;
            // Every later snapshot may show the period.
            let to = if job.splits_rows_by_day() { to } else { to.max(self.now) };
            // A trip that starts on the day before may reach into the period.
            let touched = Period { from: from.plus_ms(-DAY_MS), to };
            let is_touched = |day: &NaiveDate| {
                !job.has_date_in_path()
                    || Period::day(*day, &job.time_zone).overlap(touched).is_some()
            };
            let mut vehicles =
                Vec::from_iter(plan.names.iter().filter(|name| self.is_wanted(name.as_str())));
            if !job.is_per_vehicle() {
                // All vehicles share the same paths.
                vehicles.truncate(1);
            }
            for day in dates.iter().copied().filter(is_touched) {
                for &vehicle in &vehicles {
                    let own_vehicle =
                        if job.is_per_vehicle() { Some(vehicle) } else { job.vehicle.as_ref() };
                    for path in names_in_use(job.paths(Some(vehicle), &day.to_string())) {
                        let file = JobFile {
                            last_correction: corrected_up_to,
                            ..self.blank_record(&path, own_vehicle, day)?
                        };
                        if path.is_file() && self.reader.job_files().at_path(&file.path)?.is_none()
                        {
                            unknown.push(file);
                        }
                    }
                }
            }
        }
        if unknown.is_empty() {
            return Ok(());
        }
        self.store.write(|writer| unknown.iter().try_for_each(|file| writer.job_files().save(file)))
    }

    /// Writes the file anew from the database. Returns `false` if the database can no longer say
    /// what it should hold.
    fn rewrite(&mut self, file: &JobFile) -> Result<bool> {
        let job = self.job;
        let mut now = self.now;
        // A snapshot of an earlier day is written as it would have been at the end of that day.
        if let Some(day) = file.day.filter(|day| !job.splits_rows_by_day() && day.to < now) {
            now = day.to;
            // The report `vehicles` and a layer's snapshot show the present, so the past is lost to
            // them.
            let is_history = matches!(job.output, JobOutput::Report { subject, .. } if subject != Subject::Vehicles);
            let horizon = self.reader.horizons().latest(file.vehicle.as_ref())?;
            if !is_history || horizon > Some(job.time_range.period(job.time_zone, now).from) {
                return Ok(false);
            }
        }
        let day = file
            .day
            .filter(|_| job.splits_rows_by_day())
            .map(|day| day.from.date_in(job.time_zone));
        let key = FileKey { vehicle: file.vehicle.clone().filter(|_| job.is_per_vehicle()), day };
        // A relative `from`, such as `24h`, may no longer reach this day. The job makes up for the
        // days since its last run, so that run is set back to this day for the moment.
        let last_run = std::mem::replace(&mut self.last_run, file.day.map_or(now, |day| day.from));
        let result = self.write_file(&key, now);
        self.last_run = last_run;
        result.map(|()| true)
    }
}
