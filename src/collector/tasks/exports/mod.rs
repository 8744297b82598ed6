//! The task that runs the `[[export]]` jobs, each when it is due.
//!
//! [`update`] finds a job's files that are out of date, and [`run`](mod@run) writes each, unless it
//! would replace an [`archive`]. [`corrections`] finds the files that lack a correction, and the
//! [`editor`] applies its [`plan`] to their rows.

mod archive;
mod corrections;
mod editor;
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
use crate::collector::status::problem_log::ProblemLog;
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::settings::{Job, Schedule};
use crate::store::{Consumer, SharedStore};
use crate::threads::Shutdown;

/// The name under which `status` lists the files that could not be corrected.
const UNCORRECTED: &str = "corrections";
const TICK: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(10);
/// After a failure, a job waits at least this many times as long as the failed run took. So a stick
/// that is nearly full does not keep the box busy.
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
    /// The number of the last correction that was brought to its files.
    corrected: i64,
    /// Why some of its files did not take that correction.
    uncorrected: Vec<Error>,
}

pub(in crate::collector) fn run(jobs: &[Job], shared: &Shared, shutdown: &Shutdown) {
    let store = &shared.database.store;
    while remove_unconfigured_jobs(store, jobs).is_err() {
        if !shutdown.sleep(RETRY) {
            break;
        }
    }
    let mut scheduled_jobs: Vec<_> = jobs.iter().map(ScheduledJob::new).collect();
    let mut former = FormerJobs::default();
    while !shutdown.is_requested() {
        if !shared.database.is_incomplete() {
            former.correct_if_due(jobs, store);
        }
        for scheduled in scheduled_jobs.iter_mut().filter(|_| !shared.database.is_incomplete()) {
            let name = scheduled.job.name();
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
                    scheduled.retry_delay = backoff.unwrap_or(RETRY).max(RETRY);
                    scheduled.problem_log.report(&error, "the export is tried again until it works")
                }
            }
            shared.board.set_problem(&name, scheduled.problem_log.current());
        }
        let failures = scheduled_jobs
            .iter()
            .flat_map(|scheduled| &scheduled.uncorrected)
            .chain(&former.failures);
        let mut failures = failures.map(Error::on_one_line);
        match failures.next() {
            Some(first) => {
                let more = Some(failures.count()).filter(|&count| count > 0);
                let more = more.map(|count| format!("; so it is with {count} more files"));
                let problem = Error::new(first + &more.unwrap_or_default());
                former.problem_log.report(&problem, "the exports go on");
            }
            None => former.problem_log.resolve("all export files have been corrected"),
        }
        shared.board.set_problem(UNCORRECTED, former.problem_log.current());
        shutdown.sleep(if jobs.is_empty() { 4 * TICK } else { TICK });
    }
    jobs.iter().for_each(|job| shared.board.set_problem(&job.name(), None));
    shared.board.set_problem(UNCORRECTED, None);
}

/// Brings corrections to the files of jobs that are no longer configured.
#[derive(Default)]
struct FormerJobs {
    /// The number of the last correction that was tried, and when.
    last_try: Option<(i64, Instant)>,
    failures: Vec<Error>,
    problem_log: ProblemLog,
}

impl FormerJobs {
    fn correct_if_due(&mut self, jobs: &[Job], store: &SharedStore) {
        let Ok(last) = store.lock().corrections().last_applied() else { return };
        let is_due = self.last_try.is_none_or(|(tried, at)| {
            tried != last || !self.failures.is_empty() && at.elapsed() >= 6 * RETRY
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
    scheduled.run_if_due(store, Timestamp::now(), 0, &Shutdown::default())?;
    scheduled.uncorrected.pop().map_or(Ok(()), Err)
}

/// Removes the cursors of the jobs that are no longer configured, so that changes are not kept for
/// them.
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
            retry_delay: RETRY,
            problem_log: ProblemLog::default(),
            corrected: 0,
            uncorrected: Vec::new(),
        }
    }

    /// Brings new corrections to the job's files, and runs it if it is due. Returns whether it did
    /// either.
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

    /// Returns `false` if a shutdown has cut the run short.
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
        let mut record =
            JobState { path: job.name(), time: now, files: None, beside: None, corrected };
        if known.is_none() {
            store.write(|writer| {
                writer
                    .change_log()
                    .add_consumer(&Consumer::Export(fingerprint.clone()), &[job.layer])?;
                JOB_STATE.set(writer, &fingerprint, &record)
            })?;
        }
        let last = *self.last_time.get_or_insert(known.as_ref().map_or(now, |known| known.time));
        // At its first call, a cron job learns only now when it last ran.
        if matches!(job.schedule, Schedule::Cron(_)) && !is_cron_due(job, last, now) {
            return Ok(true);
        }
        let mut run = JobRun::new(job, store, now)?;
        run.last_run = last;
        run.growth_bytes = growth_bytes;
        let Some(written) = run.update_files(shutdown)? else {
            return Ok(false);
        };
        let earlier = known.and_then(|known| known.beside).filter(|_| written.files == 0);
        record.beside = written.beside.map(|path| path.display().to_string()).or(earlier);
        record.files = Some(written.files);
        store.write(|writer| JOB_STATE.set(writer, &fingerprint, &record))?;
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
