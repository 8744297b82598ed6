//! When each `[[export]]` job runs.

mod archive;
mod correcting;
mod files;
mod following;
mod part;

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use self::files::JobRun;
pub(crate) use self::following::correct_exports;
use self::following::{correct_former_jobs, correct_job};
use crate::collector::shared::Shared;
use crate::collector::status::trouble::Trouble;
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::settings::{Job, Schedule};
use crate::store::{Consumer, SharedStore, Topic};
use crate::threads::Shutdown;

/// The name of the problem that some files have not taken a correction.
const UNCORRECTED: &str = "corrections";
const TICK: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(10);
/// A try that took long to fail, as on a stick that is nearly full, is repeated this many times
/// as late.
const REST_FACTOR: u32 = 50;

/// What the store remembers of a job, by its fingerprint.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct JobRecord {
    pub path: String,
    /// When it last ran, or, before its first run, when it was first seen.
    pub time: Timestamp,
    /// How many files that run wrote.
    pub files: Option<u32>,
    /// The last file that it wrote beside one that holds data which the database lacks.
    #[serde(default)]
    pub beside: Option<String>,
    /// The number of the last correction that was brought to its files.
    #[serde(default)]
    pub amended: i64,
}

struct Runner<'a> {
    job: &'a Job,
    /// The last run by the system clock, which cron goes by.
    last_time: Option<Timestamp>,
    /// The last try by a clock that never jumps, which intervals go by.
    last_try: Option<Instant>,
    /// How long to wait after a failure.
    rest: Duration,
    trouble: Trouble,
    /// The last correction that was brought to its files, and why some of them did not take it.
    corrected: i64,
    uncorrected: Vec<Error>,
}

pub(in crate::collector) fn run(jobs: &[Job], shared: &Shared, shutdown: &Shutdown) {
    let store = &shared.database.store;
    while forget_others(store, jobs).is_err() && shutdown.sleep(RETRY) {}
    let mut runners: Vec<_> = jobs.iter().map(Runner::new).collect();
    let mut former = FormerJobs::default();
    while !shutdown.is_requested() {
        if !shared.database.is_incomplete() {
            former.correct_if_due(jobs, store);
        }
        for runner in runners.iter_mut().filter(|_| !shared.database.is_incomplete()) {
            let name = runner.job.name();
            match runner.run_if_due(store, Timestamp::now(), shared.board.growth_bytes(), shutdown)
            {
                Ok(false) => continue,
                Ok(true) => {
                    runner.trouble.resolve(format_args!("the export to {name} works again"))
                }
                Err(error) => {
                    shared.database.heed(&error);
                    runner.rest =
                        RETRY.max(runner.last_try.map_or(RETRY, |at| REST_FACTOR * at.elapsed()));
                    runner.trouble.report(&error, "the export is tried again until it works")
                }
            }
            shared.board.set_problem(&name, runner.trouble.current());
        }
        let failures =
            runners.iter().flat_map(|runner| &runner.uncorrected).chain(&former.failures);
        let mut failures = failures.map(Error::on_one_line);
        match failures.next() {
            Some(first) => {
                let more = Some(failures.count()).filter(|&count| count > 0);
                let more = more.map(|count| format!("; so it is with {count} more files"));
                let problem = Error::new(first + &more.unwrap_or_default());
                former.trouble.report(&problem, "the exports go on");
            }
            None => former.trouble.resolve("all export files have been corrected"),
        }
        shared.board.set_problem(UNCORRECTED, former.trouble.current());
        shutdown.sleep(if jobs.is_empty() { 4 * TICK } else { TICK });
    }
    jobs.iter().for_each(|job| shared.board.set_problem(&job.name(), None));
    shared.board.set_problem(UNCORRECTED, None);
}

/// Brings corrections to the files of jobs that are no longer configured.
#[derive(Default)]
struct FormerJobs {
    /// The last correction that was tried, and when.
    last_try: Option<(i64, Instant)>,
    failures: Vec<Error>,
    trouble: Trouble,
}

impl FormerJobs {
    fn correct_if_due(&mut self, jobs: &[Job], store: &SharedStore) {
        let Ok(last) = store.lock().last_applied() else { return };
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
    let mut runner = Runner::new(job);
    runner.run_if_due(store, Timestamp::now(), 0, &Shutdown::default())?;
    runner.uncorrected.pop().map_or(Ok(()), Err)
}

/// Changes are noted for a job only as long as it is configured.
fn forget_others(store: &SharedStore, jobs: &[Job]) -> Result<()> {
    let known = store.lock().recall_all::<JobRecord>(Topic::Export)?;
    let mut others =
        known.into_iter().filter(|(known, _)| jobs.iter().all(|job| job.fingerprint() != *known));
    others.try_for_each(|(other, _)| {
        store.write(|writer| writer.remove_consumer(&Consumer::Export(other)))
    })
}

impl<'a> Runner<'a> {
    fn new(job: &'a Job) -> Self {
        Self {
            job,
            last_time: None,
            last_try: None,
            rest: RETRY,
            trouble: Trouble::default(),
            corrected: 0,
            uncorrected: Vec::new(),
        }
    }

    /// Tells whether it ran.
    fn run_if_due(
        &mut self,
        store: &SharedStore,
        now: Timestamp,
        growth_bytes: u64,
        shutdown: &Shutdown,
    ) -> Result<bool> {
        let (job, has_failed) = (self.job, self.trouble.current().is_some());
        let has_waited = |time: Duration| self.last_try.is_none_or(|last| last.elapsed() >= time);
        let is_due = match &job.schedule {
            Schedule::Every(every) => {
                has_waited(if has_failed { self.rest.min(*every) } else { *every })
            }
            Schedule::Cron(_) if has_failed => has_waited(self.rest),
            Schedule::Cron(_) => self.last_time.is_none_or(|last| is_cron_due(job, last, now)),
        };
        let last_correction = store.lock().last_applied()?;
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

        let fingerprint = job.fingerprint();
        let known: Option<JobRecord> = store.lock().recall(Topic::Export, &fingerprint)?;
        let amended = known.as_ref().map_or(last_correction, |known| known.amended);
        let mut record =
            JobRecord { path: job.name(), time: now, files: None, beside: None, amended };
        if known.is_none() {
            store.write(|writer| {
                writer.add_consumer(&Consumer::Export(fingerprint.clone()), &[job.layer])?;
                writer.remember(Topic::Export, &fingerprint, &record)
            })?;
        }
        let last = *self.last_time.get_or_insert(known.as_ref().map_or(now, |known| known.time));
        if matches!(job.schedule, Schedule::Cron(_)) && !is_cron_due(job, last, now) {
            return Ok(true);
        }
        let mut run = JobRun::new(job, store, now)?;
        (run.last_run, run.growth_bytes) = (last, growth_bytes);
        let Some(written) = run.update_files(shutdown)? else {
            return Ok(false);
        };
        let earlier = known.and_then(|known| known.beside).filter(|_| written.files == 0);
        record.beside = written.beside.map(|path| path.display().to_string()).or(earlier);
        record.files = Some(written.files);
        store.write(|writer| writer.remember(Topic::Export, &fingerprint, &record))?;
        self.last_time = Some(now);
        Ok(true)
    }
}

/// Whether a time of the job's has passed since `last`. If the clock has gone back, nobody knows
/// what was missed, and a run too many does no harm.
fn is_cron_due(job: &Job, last: Timestamp, now: Timestamp) -> bool {
    now < last || job.next_after(last).is_some_and(|next| next <= now)
}

#[cfg(test)]
mod tests {
    use super::files::tests::job_in;
    use super::*;
    use crate::store::Origin;
    use crate::store::tests::{Scratch, fix};
    use crate::testing::time;

    #[test]
    fn a_cron_job_that_was_missed_runs_at_the_next_start_and_a_clock_jump_does_not_stop_it() {
        let (store, folder) = Scratch::new().into_shared();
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
            Runner::new(&job).run_if_due(&store, time(now), 0, &Shutdown::default()).unwrap();
            assert_eq!(std::fs::remove_file(&file).is_ok(), runs, "{now}");
        }
    }
}
