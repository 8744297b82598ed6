//! Finds which of an export job's files are out of date and has them written, and deletes the
//! expired ones.
//!
//! A *job* is one `[[export]]` table of the settings. Its *cursor* is how far it has got in the
//! database's log of changed rows.

use std::collections::BTreeSet;
use std::path::Path;

use super::run::{FileKey, JobRun, Written};
use crate::collector::tasks::retention::PresentTime;
use crate::disk::is_same_disk;
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::{DAY_MS, Period, Timestamp};
use crate::settings::{Age, JobOutput};
use crate::store::{ChangeScan, Consumer, digest_of_file};
use crate::threads::Shutdown;

/// A row that is dated more than this after the newest fix with a plausible date is taken to have a
/// wrong date.
const MAX_LEAD_MS: i64 = 2 * DAY_MS;

impl JobRun<'_> {
    /// Brings the job's files up to date. `None` if a shutdown cut that short.
    pub fn update_files(mut self, shutdown: &Shutdown) -> Result<Option<Written>> {
        self.expire()?;
        Ok(self.write_outdated(shutdown)?.then_some(self.written))
    }

    /// Deletes the files that are older than the job's `keep`, unless they have been changed since
    /// the job wrote them.
    fn expire(&mut self) -> Result<()> {
        let Some(keep) = self.job.keep.as_ref().and_then(Age::duration) else { return Ok(()) };
        let Some(newest) = self.reader.records().newest_plausible_time()? else { return Ok(()) };
        let name = self.job.absolute_name();
        // A file is old only if it is so both by the clock and by the newest fix, since either may
        // be wrong. But a clock that was never set must not let the files fill the database's disk.
        let mut present = PresentTime { clock: self.now, newest };
        if self.is_filling_the_databases_disk()? {
            present = present.without_clock();
        }
        self.expiry = present.ago(keep);
        for path in self.reader.job_files().exported_before(&name, self.expiry)? {
            if self.is_as_written(&path)? {
                std::fs::remove_file(&path).map_err(|cause| Error::file("delete", &path, cause))?;
                // Only a folder that is named for the day goes with it, and only if it is empty.
                let is_dated = |folder: &Path| folder.to_string_lossy().contains("{date}");
                let folders = path.ancestors().zip(Path::new(&name).ancestors()).skip(1);
                for (folder, _) in folders.take_while(|(_, template)| is_dated(template)) {
                    std::fs::remove_dir(folder).ok();
                }
            }
            self.store.write(|writer| writer.job_files().remove(&path.to_string_lossy()))?;
        }
        Ok(())
    }

    /// Whether the job adds a file of rows each day to the disk that the database is on, and that
    /// disk is nearly too full for exports.
    fn is_filling_the_databases_disk(&self) -> Result<bool> {
        let Some(space) = self.reader.file().disk_space()? else { return Ok(false) };
        let wanted_free =
            space.min_free_bytes_for_exports(self.growth_bytes) + space.disk.reserve_bytes();
        Ok(self.job.splits_rows_by_day()
            && is_same_disk(self.job.absolute_name().as_ref(), self.reader.path())
            && space.disk.free_bytes < wanted_free)
    }

    /// Whether the file is there, and has the very bytes that a job of this database wrote.
    fn is_as_written(&self, path: &Path) -> Result<bool> {
        let Ok(digest) = digest_of_file(path) else { return Ok(false) };
        Ok(self.reader.job_files().with_digest(&path.to_string_lossy(), &digest)?.is_some())
    }

    /// Writes the files whose rows have changed. The job's cursor advances after each chunk of
    /// changes, so a failure loses little work whatever the backlog. Returns whether it got to the
    /// end.
    fn write_outdated(&mut self, shutdown: &Shutdown) -> Result<bool> {
        let job = self.job;
        let consumer = Consumer::Export(job.fingerprint());
        let mut scan =
            self.reader.change_log().begin_scan(&consumer, job.layer, self.not_due()?)?;
        let mut saved_cursor = scan.done;
        let mut outdated = self.always_due()?;
        let mut written = BTreeSet::new();
        loop {
            let has_more = self.scan_chunk(&mut scan, &mut outdated)?;
            let mut has_written = false;
            for key in std::mem::take(&mut outdated) {
                if written.contains(&key) {
                    continue;
                }
                if shutdown.is_requested() {
                    return Ok(false);
                }
                self.write_file(&key, self.now)?;
                written.insert(key);
                has_written = true;
            }
            if (has_written || !has_more) && scan.done != saved_cursor {
                self.store
                    .write(|writer| writer.change_log().advance(&consumer, job.layer, scan.done))?;
                saved_cursor = scan.done;
            }
            if !has_more {
                return Ok(true);
            }
        }
    }

    /// The times that a relative `to`, such as `yesterday`, has yet to reach. The cursor stops
    /// before rows of these times, so that their days are written later.
    fn not_due(&self) -> Result<Option<Period>> {
        let job = self.job;
        if !(job.time_range.is_relative() && job.splits_rows_by_day()) {
            return Ok(None);
        }
        let from = job.time_range.period(job.time_zone, self.now).to.plus_ms(1);
        // Without this end, one fix with a far future date would hold the cursor back for decades.
        let newest = self.reader.records().newest_plausible_time()?;
        Ok(Some(Period {
            from,
            to: newest.map_or(Timestamp::MAX, |time| time.plus_ms(MAX_LEAD_MS)),
        }))
    }

    /// Adds the files of the scan's next rows to `outdated`. Returns `false` if there were no more.
    fn scan_chunk(&self, scan: &mut ChangeScan, outdated: &mut BTreeSet<FileKey>) -> Result<bool> {
        let job = self.job;
        // Rows come in long sequences of one vehicle and one day. Keeping the last vehicle and day
        // saves working out the file for each row.
        let mut last_name = String::new();
        let mut last_day = Period::instant(Timestamp::MIN);
        self.reader.change_log().continue_scan(scan, |name, time| {
            let is_as_before =
                name == last_name && time.is_some_and(|time| last_day.contains(time));
            let belongs_to_no_day = time.is_none() && job.splits_rows_by_day();
            if is_as_before || belongs_to_no_day || !self.is_wanted(name) {
                return;
            }
            let day = time.map(|time| time.date_in(job.time_zone));
            outdated.insert(FileKey {
                vehicle: name.parse().ok().filter(|_| job.is_per_vehicle()),
                day: day.filter(|_| job.splits_rows_by_day()),
            });
            last_name = name.into();
            last_day = day.map_or(last_day, |day| Period::day(day, &job.time_zone));
        })
    }

    /// The files that must be written although the log shows no changed row: those that are
    /// missing, and those whose contents change without an entry in the log. A job that splits its
    /// rows by day has none.
    fn always_due(&self) -> Result<BTreeSet<FileKey>> {
        let job = self.job;
        if job.splits_rows_by_day() {
            return Ok(BTreeSet::new());
        }
        let is_report = !matches!(job.output, JobOutput::Features(_));
        // `None` stands for the one file of all vehicles.
        let mut vehicles = vec![None];
        if job.is_per_vehicle() {
            let layer =
                if job.layer == Layer::Zones || is_report { Layer::Vehicles } else { job.layer };
            let named = self.reader.layers().vehicles_in(layer)?.into_iter();
            vehicles = named.filter(|vehicle| self.is_wanted(vehicle.as_str())).map(Some).collect();
        }
        let changes_without_log_entry =
            is_report || !job.layer.has_change_log() || job.time_range.is_relative();
        let today = self.now.date_in(job.time_zone).to_string();
        vehicles.retain(|vehicle| {
            changes_without_log_entry || !job.path(vehicle.as_ref(), &today).exists()
        });
        Ok(vehicles.into_iter().map(|vehicle| FileKey { vehicle, day: None }).collect())
    }
}

#[cfg(test)]
pub(super) mod tests {
    use std::path::PathBuf;

    use super::*;
    use crate::model::{Fix, Vehicle};
    use crate::settings::{Job, Settings};
    use crate::store::tests::{TestStore, fix};
    use crate::store::{Origin, Pruned, Pruning, SharedStore};
    use crate::testing::time;

    pub fn job_in(folder: &Path, keys: &str) -> Job {
        let file = folder.join("job.toml");
        std::fs::write(&file, format!("[[export]]\nlayer = 'fixes'\n{keys}")).unwrap();
        Settings::load(Some(&file)).unwrap().jobs.remove(0)
    }

    struct Fixture {
        store: SharedStore,
        folder: tempfile::TempDir,
        job: Job,
    }

    impl Fixture {
        fn new(keys: &str) -> Self {
            let (store, folder) = TestStore::new().into_shared();
            let job = job_in(
                folder.path(),
                &format!("every = '1h'\npath = 'out/{{vehicle}}/{{date}}.geojsonl'\n{keys}"),
            );
            store
                .write(|writer| {
                    writer
                        .change_log()
                        .add_consumer(&Consumer::Export(job.fingerprint()), &[job.layer])
                })
                .unwrap();
            Self { store, folder, job }
        }

        fn add(&self, origin: Origin, times: &[&str]) {
            self.store.lock().add(
                origin,
                &times.iter().map(|at| Fix { time: time(at), ..fix(0) }).collect::<Vec<_>>(),
            );
        }

        /// Runs the job, and returns how many files it wrote and each file's name and lines.
        fn run(&self, now: &str) -> (u32, Vec<String>) {
            let run = JobRun::new(&self.job, &self.store, time(now))
                .unwrap()
                .update_files(&Shutdown::default());
            let written = run.unwrap().unwrap().files;
            let files = std::fs::read_dir(self.folder.path().join("out/default"))
                .into_iter()
                .flatten()
                .flatten();
            let describe = |path: PathBuf| {
                let lines = std::fs::read_to_string(&path).unwrap().lines().count();
                format!("{} {lines}", path.file_stem().unwrap().display())
            };
            (
                written,
                BTreeSet::from_iter(files.map(|file| describe(file.path()))).into_iter().collect(),
            )
        }
    }

    #[test]
    fn a_late_trace_rewrites_its_own_day_and_no_other() {
        let fixture = Fixture::new("time_zone = 'America/New_York'");
        fixture.add(Origin::Live, &["2025-06-10T03:59", "2025-06-10T04:00"]);
        assert_eq!(
            fixture.run("2025-06-12T00:00"),
            (2, vec!["2025-06-09 1".into(), "2025-06-10 1".into()])
        );
        assert_eq!(fixture.run("2025-06-12T01:00").0, 0);
        fixture.add(Origin::Trace, &["2025-06-09T12:00"]);
        assert_eq!(
            fixture.run("2025-06-12T02:00"),
            (1, vec!["2025-06-09 2".into(), "2025-06-10 1".into()])
        );
    }

    #[test]
    #[cfg(unix)]
    fn a_stick_that_is_pulled_out_during_a_run_gets_no_file_in_its_place() {
        let fixture = Fixture::new("");
        fixture.add(Origin::Live, &["2025-06-09T12:00"]);
        let stick = Path::new(crate::platform::files::MOUNT_ROOTS[0]).join("no-such-stick");
        let keys = format!("every = '1h'\npath = '{}/{{date}}.csv'", stick.display());
        let on_stick = job_in(fixture.folder.path(), &keys);
        let mut run = JobRun::new(&fixture.job, &fixture.store, time("2025-06-10T00:00")).unwrap();
        run.job = &on_stick;
        let error = run.update_files(&Shutdown::default()).unwrap_err();
        assert!(error.to_string().contains("nothing is mounted there"), "{error}");
        assert!(!stick.exists());
    }

    #[test]
    fn a_day_is_written_once_the_period_reaches_it() {
        let fixture = Fixture::new("to = 'yesterday'");
        fixture.add(Origin::Live, &["2025-06-09T12:00", "2025-06-10T12:00"]);
        assert_eq!(fixture.run("2025-06-10T13:00"), (1, vec!["2025-06-09 1".into()]));
        assert_eq!(
            fixture.run("2025-06-11T13:00"),
            (1, vec!["2025-06-09 1".into(), "2025-06-10 1".into()])
        );
    }

    #[test]
    fn the_days_that_a_job_could_not_write_are_made_up_for() {
        let fixture = Fixture::new("from = 'yesterday'");
        fixture.add(Origin::Live, &["2025-06-01T12:00", "2025-06-03T12:00", "2025-06-04T12:00"]);
        let mut run = JobRun::new(&fixture.job, &fixture.store, time("2025-06-10T00:00")).unwrap();
        run.last_run = time("2025-06-04T00:00");
        run.update_files(&Shutdown::default()).unwrap();
        assert_eq!(fixture.run("2025-06-10T01:00").1, ["2025-06-03 1", "2025-06-04 1"]);
    }

    #[test]
    fn what_is_left_of_a_pruned_day_does_not_replace_its_file() {
        let fixture = Fixture::new("");
        fixture.add(Origin::Live, &["2025-06-09T10:00", "2025-06-09T11:00"]);
        fixture.run("2025-06-10T00:00");
        fixture
            .store
            .lock()
            .pruner()
            .prune_chunk(
                &Vehicle::default(),
                Pruning::before(time("2025-06-10T00:00"), &[]),
                &mut Pruned::default(),
            )
            .unwrap();
        fixture.add(Origin::Import, &["2025-06-09T12:00"]);
        assert_eq!(fixture.run("2025-06-11T00:00").1, ["2025-06-09 2", "2025-06-09-late 1"]);
        fixture.add(Origin::Import, &["2025-06-09T13:00"]);
        assert_eq!(fixture.run("2025-06-11T00:00").1, ["2025-06-09 2", "2025-06-09-late 2"]);
    }

    #[test]
    fn keep_deletes_the_jobs_own_old_files_and_no_other() {
        let fixture = Fixture::new("keep = '2d'");
        fixture.add(Origin::Live, &["2025-06-07T12:00", "2025-06-08T12:00", "2025-06-09T12:00"]);
        fixture.run("2025-06-09T13:00");
        for name in ["2025-06-01", "2025-06-08"] {
            let path = fixture.folder.path().join(format!("out/default/{name}.geojsonl"));
            std::fs::write(path, "somebody\nelse's\n").unwrap();
        }
        fixture.add(Origin::Live, &["2025-06-11T11:00"]);
        let left = ["2025-06-01 2", "2025-06-08 2", "2025-06-09 1", "2025-06-11 1"];
        assert_eq!(fixture.run("2099-01-01T00:00").1, left);
    }
}
