//! The task that runs the *jobs*, the `[[export]]` tables of the settings, each when it is due.
//!
//! In one [`run`](mod@run) of a job, [`update`] finds the files that are out of date, and [`draft`]
//! writes each under a temporary name. [`placement`] then names it so that it replaces no
//! [`archive`], which is a file with rows that the database lacks.
//!
//! A *correction* is the record of an erasure, a rename or a like change to old rows. Export files
//! must follow it too. [`corrections`] finds the files that have yet to get one, and the [`editor`]
//! applies its [`plan`] to their rows.

mod archive;
mod corrections;
mod draft;
mod editor;
mod placement;
mod plan;
mod run;
mod state;
mod update;

use std::time::{Duration, Instant};

pub(crate) use self::corrections::correct_exports;
use self::corrections::{correct_former_jobs, correct_job};
use self::run::JobRun;
pub(crate) use self::state::{JOB_STATE, JobState};
use crate::collector::shared::Shared;
use crate::error::{Error, Result};
use crate::model::{Timestamp, Vehicle};
use crate::plural::counted;
use crate::problem_log::ProblemLog;
use crate::settings::{Job, Schedule};
use crate::store::{Consumer, SharedStore};
use crate::threads::Shutdown;

/// The name under which `status` lists the files that could not be corrected.
const UNCORRECTED: &str = "corrections";
/// How often the task looks for a job that is due.
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// Without jobs, the task only looks for new corrections, which is less urgent.
const POLL_INTERVAL_WITHOUT_JOBS: Duration = Duration::from_secs(2);
const MIN_RETRY_DELAY: Duration = Duration::from_secs(10);
/// How long to wait before trying again to correct the files of jobs that are no longer configured.
const FORMER_JOBS_RETRY_DELAY: Duration = Duration::from_secs(60);
/// After a failure, a job waits at least this many times as long as the failed run took. So a USB
/// stick that is nearly full does not keep the box busy.
const BACKOFF_FACTOR: u32 = 50;

/// A job, and what decides when it next runs.
struct ScheduledJob<'a> {
    job: &'a Job,
    /// The last run by the system clock, which cron goes by.
    last_time: Option<Timestamp>,
    /// The last try by a clock that never jumps, which intervals go by.
    last_try: Option<Instant>,
    /// How long to wait after a failure.
    retry_delay: Duration,
    problem_log: ProblemLog,
    /// The number of the last correction that was applied to the job's files.
    corrected: i64,
    /// An error for each of the job's files that could not be corrected.
    uncorrected: Vec<Error>,
    /// The vehicles of the collector's sources, which the job may name before they have a fix.
    logged_vehicles: Vec<Vehicle>,
}

/// Runs the task until a shutdown.
pub(in crate::collector) fn run(jobs: &[Job], shared: &Shared, shutdown: &Shutdown) {
    let store = &shared.database.store;
    while remove_unconfigured_jobs(store, jobs).is_err() {
        if !shutdown.sleep(MIN_RETRY_DELAY) {
            break;
        }
    }
    let mut scheduled_jobs: Vec<_> = jobs.iter().map(ScheduledJob::new).collect();
    let mut former = FormerJobs::default();
    let mut correction_problems = ProblemLog::default();
    while !shutdown.is_requested() {
        // While a damaged database is being salvaged, rows are missing, so nothing is exported.
        if !shared.database.is_incomplete() {
            former.correct_if_due(jobs, store);
        }
        for scheduled in scheduled_jobs.iter_mut().filter(|_| !shared.database.is_incomplete()) {
            let name = scheduled.job.name();
            if scheduled.job.vehicle.is_some() {
                let sources = shared.status().sources.into_iter();
                scheduled.logged_vehicles =
                    sources.filter_map(|source| source.vehicle.parse().ok()).collect();
            }
            match scheduled.run_if_due(
                store,
                Timestamp::now(),
                shared.board.growth_bytes(),
                shutdown,
            ) {
                Ok(false) => continue,
                Ok(true) => {
                    scheduled.problem_log.resolve(format_args!("the export to {name} works again"))
                }
                Err(error) => {
                    shared.database.request_check_if_damaged(&error);
                    let backoff = scheduled.last_try.map(|start| BACKOFF_FACTOR * start.elapsed());
                    scheduled.retry_delay = backoff.unwrap_or(MIN_RETRY_DELAY).max(MIN_RETRY_DELAY);
                    scheduled.problem_log.report(&error, "the export is tried again until it works")
                }
            }
            shared.board.set_problem(&name, scheduled.problem_log.current());
        }
        let failures = scheduled_jobs
            .iter()
            .flat_map(|scheduled| &scheduled.uncorrected)
            .chain(&former.failures);
        match summarize(failures) {
            Some(problem) => correction_problems.report(&problem, "the exports go on"),
            None => correction_problems.resolve("all export files have been corrected"),
        }
        shared.board.set_problem(UNCORRECTED, correction_problems.current());
        shutdown.sleep(if jobs.is_empty() { POLL_INTERVAL_WITHOUT_JOBS } else { POLL_INTERVAL });
    }
    jobs.iter().for_each(|job| shared.board.set_problem(&job.name(), None));
    shared.board.set_problem(UNCORRECTED, None);
}

/// One error that gives the first of `failures`, and counts the others.
fn summarize<'a>(mut failures: impl Iterator<Item = &'a Error>) -> Option<Error> {
    let first = failures.next()?.on_one_line();
    Some(match failures.count() {
        0 => Error::new(first),
        count => Error::new(format!(
            "{first}; so it is with {count}",
            count = counted(count, "more file")
        )),
    })
}

/// Applies corrections to the files of jobs that are no longer configured.
#[derive(Default)]
struct FormerJobs {
    /// The number of the last correction that was tried, and when.
    last_try: Option<(i64, Instant)>,
    failures: Vec<Error>,
}

impl FormerJobs {
    fn correct_if_due(&mut self, jobs: &[Job], store: &SharedStore) {
        let Ok(last) = store.lock().corrections().last_applied() else { return };
        let is_due = self.last_try.is_none_or(|(tried, at)| {
            tried != last || !self.failures.is_empty() && at.elapsed() >= FORMER_JOBS_RETRY_DELAY
        });
        if is_due {
            self.failures = correct_former_jobs(jobs, store).unwrap_or_else(|error| vec![error]);
            self.last_try = Some((last, Instant::now()));
        }
    }
}

/// Runs the job as a collector does when it starts.
#[cfg(test)]
pub(crate) fn run_job(job: &Job, store: &SharedStore) -> Result<()> {
    let mut scheduled = ScheduledJob::new(job);
    let growth_bytes = 0;
    scheduled.run_if_due(store, Timestamp::now(), growth_bytes, &Shutdown::default())?;
    scheduled.uncorrected.pop().map_or(Ok(()), Err)
}

/// Removes the jobs that are no longer configured from the log of changes, which would otherwise
/// keep its entries for them.
fn remove_unconfigured_jobs(store: &SharedStore, jobs: &[Job]) -> Result<()> {
    let known = JOB_STATE.get_all(&store.lock())?;
    for (fingerprint, _) in known {
        if jobs.iter().all(|job| job.fingerprint() != fingerprint) {
            store.write(|writer| {
                writer.change_log().remove_consumer(&Consumer::Export(fingerprint))
            })?;
        }
    }
    Ok(())
}

impl<'a> ScheduledJob<'a> {
    fn new(job: &'a Job) -> Self {
        Self {
            job,
            last_time: None,
            last_try: None,
            retry_delay: MIN_RETRY_DELAY,
            problem_log: ProblemLog::default(),
            corrected: 0,
            uncorrected: Vec::new(),
            logged_vehicles: Vec::new(),
        }
    }

    /// Applies new corrections to the job's files, and runs the job if it is due. Returns whether
    /// it did either. `growth_bytes` is the space that exports must leave for the database to grow.
    fn run_if_due(
        &mut self,
        store: &SharedStore,
        now: Timestamp,
        growth_bytes: u64,
        shutdown: &Shutdown,
    ) -> Result<bool> {
        let job = self.job;
        let has_failed = self.problem_log.current().is_some();
        let has_waited = |time: Duration| self.last_try.is_none_or(|last| last.elapsed() >= time);
        let is_due = match &job.schedule {
            Schedule::Every(every) => {
                has_waited(if has_failed { self.retry_delay.min(*every) } else { *every })
            }
            Schedule::Cron(_) if has_failed => has_waited(self.retry_delay),
            Schedule::Cron(_) => self.last_time.is_none_or(|last| is_cron_due(job, last, now)),
        };
        let last_correction = store.lock().corrections().last_applied()?;
        // A new correction is applied at once, unless the job is waiting after a failure.
        let is_correcting = is_due || !has_failed && self.corrected != last_correction;
        if is_correcting {
            let corrected = correct_job(job, store, now);
            self.uncorrected = corrected.inspect_err(|_| self.last_try = Some(Instant::now()))?;
            self.corrected = last_correction;
        }
        if !is_due {
            return Ok(is_correcting);
        }
        self.last_try = Some(Instant::now());
        self.run(store, now, last_correction, growth_bytes, shutdown)
    }

    /// Runs the job, and stores how that went. Returns `false` if a shutdown has cut the run short.
    fn run(
        &mut self,
        store: &SharedStore,
        now: Timestamp,
        last_correction: i64,
        growth_bytes: u64,
        shutdown: &Shutdown,
    ) -> Result<bool> {
        let job = self.job;
        let fingerprint = job.fingerprint();
        let known: Option<JobState> = JOB_STATE.get(&store.lock(), &fingerprint)?;
        let corrected = known.as_ref().map_or(last_correction, |known| known.corrected);
        let mut state =
            JobState { path: job.name(), time: now, files: None, beside: None, corrected };
        if known.is_none() {
            store.write(|writer| {
                writer
                    .change_log()
                    .add_consumer(&Consumer::Export(fingerprint.clone()), &[job.layer])?;
                JOB_STATE.set(writer, &fingerprint, &state)
            })?;
        }
        let last = *self.last_time.get_or_insert(known.as_ref().map_or(now, |known| known.time));
        // At its first call, a cron job learns only now when it last ran.
        if matches!(job.schedule, Schedule::Cron(_)) && !is_cron_due(job, last, now) {
            return Ok(true);
        }
        let mut run = JobRun::new(job, store, now)?;
        run.check_names(&self.logged_vehicles)
            .map_err(|error| error.within(format_args!("cannot export to {}", job.name())))?;
        run.last_run = last;
        run.growth_bytes = growth_bytes;
        let Some(written) = run.update_files(shutdown)? else {
            return Ok(false);
        };
        // A run that wrote nothing keeps the earlier note of a file that went beside an archive.
        let earlier = known.and_then(|known| known.beside).filter(|_| written.files == 0);
        state.beside = written.beside.map(|path| path.display().to_string()).or(earlier);
        state.files = Some(written.files);
        store.write(|writer| JOB_STATE.set(writer, &fingerprint, &state))?;
        self.last_time = Some(now);
        Ok(true)
    }
}

/// Whether one of the job's cron times has passed since `last`. If the clock has gone back, nobody
/// knows what was missed, and a run too many does no harm.
fn is_cron_due(job: &Job, last: Timestamp, now: Timestamp) -> bool {
    now < last || job.next_after(last).is_some_and(|next| next <= now)
}

#[cfg(test)]
mod tests {
    use super::update::tests::job_in;
    use super::*;
    use crate::store::Origin;
    use crate::store::tests::{TestStore, fix};
    use crate::testing::time;

    #[test]
    fn a_cron_job_that_was_missed_runs_at_the_next_start_and_a_clock_jump_does_not_stop_it() {
        let (store, folder) = TestStore::new().into_shared();
        store.lock().add(Origin::Live, &[fix(0)]);
        let job =
            job_in(folder.path(), "cron = '5 0 * * *'\ntime_zone = 'Asia/Tokyo'\npath = 'all.csv'");
        let file = folder.path().join("all.csv");
        for (now, runs) in [
            ("2025-06-10T09:00", false),
            ("2025-06-10T15:04", false),
            ("2025-06-10T15:05", true),
            ("2025-06-11T09:00", false),
            ("2025-06-20T09:00", true),
            ("1970-01-01T00:00", true),
        ] {
            ScheduledJob::new(&job).run_if_due(&store, time(now), 0, &Shutdown::default()).unwrap();
            assert_eq!(std::fs::remove_file(&file).is_ok(), runs, "{now}");
        }
    }
}
