//! One run of an export job: which files are out of date, writing those, and expiring old ones.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::part::Part;
use crate::collector::tasks::retention::Present;
use crate::disk::{check_mounted, is_same_disk};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::model::{DAY_MS, Period, Timestamp, Vehicle};
use crate::settings::{Age, Job, Product};
use crate::store::{Consumer, SharedStore, Store, digest_of_file};
use crate::threads::Shutdown;

/// What a run has done.
#[derive(Debug, Default)]
pub(super) struct Written {
    pub files: u32,
    /// The last file that went beside one that must not be replaced.
    pub beside: Option<PathBuf>,
}

pub(super) struct JobRun<'a> {
    pub job: &'a Job,
    pub store: &'a SharedStore,
    /// A connection of its own, so that a slow stick holds up nobody.
    pub reader: Store,
    pub now: Timestamp,
    /// When the job last got to its end.
    pub last_run: Timestamp,
    /// What the database still needs of its disk.
    pub growth_bytes: u64,
    /// Days that ended before this have outlived `keep`.
    pub expiry: Timestamp,
    /// The last correction that the rows had been given when the run began.
    pub last_correction: i64,
    done: BTreeSet<Part>,
    pub swept: BTreeSet<PathBuf>,
    pub written: Written,
}

impl<'a> JobRun<'a> {
    pub fn new(job: &'a Job, store: &'a SharedStore, now: Timestamp) -> Result<Self> {
        check_mounted(job.name().as_ref())?;
        let is_worked_out = job.layer.is_derived() || !matches!(job.product, Product::Features(_));
        if is_worked_out || store.lock().has_pending_corrections()? {
            store.catch_up()?;
        }
        let path = store.lock().path().to_owned();
        let reader = Store::open_existing(&path)?;
        Ok(Self {
            job,
            store,
            last_correction: reader.last_applied()?,
            reader,
            now,
            last_run: now,
            growth_bytes: 0,
            expiry: Timestamp::MIN,
            done: BTreeSet::new(),
            swept: BTreeSet::new(),
            written: Written::default(),
        })
    }

    /// Brings the job's files up to date. `None` if a shutdown cut that short.
    pub fn update_files(mut self, shutdown: &Shutdown) -> Result<Option<Written>> {
        self.expire()?;
        Ok(self.write_outdated(shutdown)?.then_some(self.written))
    }

    pub fn is_wanted(&self, vehicle: &str) -> bool {
        self.job.vehicle.as_ref().is_none_or(|wanted| wanted.as_str() == vehicle)
    }

    /// Deletes the files that have outlived `keep`, if they are as this job wrote them.
    fn expire(&mut self) -> Result<()> {
        let Some(keep) = self.job.keep.as_ref().and_then(Age::duration) else { return Ok(()) };
        let Some(newest) = self.reader.newest_time()? else { return Ok(()) };
        let (name, mut present) = (self.job.absolute_name(), Present { clock: self.now, newest });
        if let Some(room) =
            self.reader.room()?.filter(|_| is_same_disk(name.as_ref(), self.reader.path()))
            && room.disk.free_bytes
                < room.kept_from_exports(self.growth_bytes) + room.disk.reserve_bytes()
            && self.job.is_by_day()
        {
            present = present.without_clock();
        }
        self.expiry = present.ago(keep);
        for path in self.reader.exported_before(&name, self.expiry)? {
            if let Ok(digest) = digest_of_file(&path)
                && self.reader.job_file_with(&path.to_string_lossy(), &digest)?.is_some()
            {
                std::fs::remove_file(&path).map_err(|cause| Error::file("delete", &path, cause))?;
                // Only a folder that is named for the day goes with it, and only if it is empty.
                let is_dated = |folder: &Path| folder.to_string_lossy().contains("{date}");
                let folders = path.ancestors().zip(Path::new(&name).ancestors()).skip(1);
                for (folder, _) in folders.take_while(|(_, template)| is_dated(template)) {
                    std::fs::remove_dir(folder).ok();
                }
            }
            self.store.write(|writer| writer.forget_job_file(&path.to_string_lossy()))?;
        }
        Ok(())
    }

    /// Goes through the changes a stretch at a time, and notes each as delivered. So a failure costs
    /// the same whatever the backlog. Tells whether it got to the end.
    fn write_outdated(&mut self, shutdown: &Shutdown) -> Result<bool> {
        let (job, consumer) = (self.job, Consumer::Export(self.job.fingerprint()));
        // Rows that a moving `to` has yet to reach must still count as unseen when it does.
        let from = job.span.period(job.zone, self.now).to.plus_ms(1);
        // An outlier would stay unseen for decades.
        let to =
            self.reader.newest_time()?.map_or(Timestamp::MAX, |newest| newest.plus_ms(2 * DAY_MS));
        let early = (job.span.is_relative() && self.job.is_by_day()).then_some(Period { from, to });
        let mut walk = self.reader.begin_change_scan(&consumer, job.layer, early)?;
        let (mut parts, mut noted) = (self.always_due()?, walk.done);
        loop {
            let mut last = (String::new(), Period::instant(Timestamp::MIN));
            let has_more = self.reader.continue_change_scan(&mut walk, |name, time| {
                // Rows come in long runs of one vehicle and one day.
                let is_as_before = last.0 == name && time.is_some_and(|time| last.1.contains(time));
                let day = time.filter(|_| !is_as_before).map(|time| time.date_in(job.zone));
                if !is_as_before && self.is_wanted(name) && (day.is_some() || !self.job.is_by_day())
                {
                    let vehicle = name.parse().ok().filter(|_| job.is_per_vehicle());
                    parts.insert((vehicle, day.filter(|_| self.job.is_by_day())));
                    last = (name.into(), day.map_or(last.1, |day| Period::day(day, &job.zone)));
                }
            })?;
            let fresh = Vec::from_iter(std::mem::take(&mut parts).difference(&self.done).cloned());
            for part in &fresh {
                if shutdown.is_requested() {
                    return Ok(false);
                }
                self.write_part(part, self.now)?;
                self.done.insert(part.clone());
            }
            if (!fresh.is_empty() || !has_more)
                && std::mem::replace(&mut noted, walk.done) != walk.done
            {
                self.store.write(|writer| writer.advance(&consumer, job.layer, walk.done))?;
            }
            if !has_more {
                return Ok(true);
            }
        }
    }

    /// The files that are not split by day, and are out of date without any changed row.
    fn always_due(&self) -> Result<BTreeSet<Part>> {
        let (job, mut vehicles) = (self.job, vec![None]);
        let is_report = !matches!(job.product, Product::Features(_));
        if job.is_per_vehicle() {
            let layer =
                if job.layer == Layer::Zones || is_report { Layer::Vehicles } else { job.layer };
            let named = self.reader.vehicles_in(layer)?.into_iter();
            vehicles = named.filter(|vehicle| self.is_wanted(vehicle.as_str())).map(Some).collect();
        }
        let is_due = |vehicle: &Option<Vehicle>| {
            let is_missing =
                !job.path(vehicle.as_ref(), &self.now.date_in(job.zone).to_string()).exists();
            !self.job.is_by_day()
                && (is_missing || is_report || !job.layer.is_followed() || job.span.is_relative())
        };
        Ok(vehicles.into_iter().filter(is_due).map(|vehicle| (vehicle, None)).collect())
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::model::Fix;
    use crate::settings::Settings;
    use crate::store::tests::{Scratch, fix};
    use crate::store::{Origin, Pruned, Pruning};
    use crate::testing::time;

    pub fn job_in(folder: &Path, keys: &str) -> Job {
        let file = folder.join("job.toml");
        std::fs::write(&file, format!("[[export]]\nlayer = 'fixes'\n{keys}")).unwrap();
        Settings::load(Some(&file)).unwrap().jobs.remove(0)
    }

    struct Bench {
        store: SharedStore,
        folder: tempfile::TempDir,
        job: Job,
    }

    impl Bench {
        fn new(keys: &str) -> Self {
            let (store, folder) = Scratch::new().into_shared();
            let job = job_in(
                folder.path(),
                &format!("every = '1h'\npath = 'out/{{vehicle}}/{{date}}.geojsonl'\n{keys}"),
            );
            store
                .write(|writer| {
                    writer.add_consumer(&Consumer::Export(job.fingerprint()), &[job.layer])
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
        let bench = Bench::new("time_zone = 'America/New_York'");
        bench.add(Origin::Live, &["2025-06-10T03:59", "2025-06-10T04:00"]);
        assert_eq!(
            bench.run("2025-06-12T00:00"),
            (2, vec!["2025-06-09 1".into(), "2025-06-10 1".into()])
        );
        assert_eq!(bench.run("2025-06-12T01:00").0, 0);
        bench.add(Origin::Trace, &["2025-06-09T12:00"]);
        assert_eq!(
            bench.run("2025-06-12T02:00"),
            (1, vec!["2025-06-09 2".into(), "2025-06-10 1".into()])
        );
    }

    #[test]
    #[cfg(unix)]
    fn a_stick_that_is_pulled_out_during_a_run_gets_no_file_in_its_place() {
        let bench = Bench::new("");
        bench.add(Origin::Live, &["2025-06-09T12:00"]);
        let stick = Path::new(crate::platform::files::MOUNT_ROOTS[0]).join("no-such-stick");
        let keys = format!("every = '1h'\npath = '{}/{{date}}.csv'", stick.display());
        let on_stick = job_in(bench.folder.path(), &keys);
        let mut run = JobRun::new(&bench.job, &bench.store, time("2025-06-10T00:00")).unwrap();
        run.job = &on_stick;
        let error = run.update_files(&Shutdown::default()).unwrap_err();
        assert!(error.to_string().contains("nothing is mounted there"), "{error}");
        assert!(!stick.exists());
    }

    #[test]
    fn a_day_is_written_once_the_period_reaches_it() {
        let bench = Bench::new("to = 'yesterday'");
        bench.add(Origin::Live, &["2025-06-09T12:00", "2025-06-10T12:00"]);
        assert_eq!(bench.run("2025-06-10T13:00"), (1, vec!["2025-06-09 1".into()]));
        assert_eq!(
            bench.run("2025-06-11T13:00"),
            (1, vec!["2025-06-09 1".into(), "2025-06-10 1".into()])
        );
    }

    #[test]
    fn the_days_that_a_job_could_not_write_are_made_up_for() {
        let bench = Bench::new("from = 'yesterday'");
        bench.add(Origin::Live, &["2025-06-01T12:00", "2025-06-03T12:00", "2025-06-04T12:00"]);
        let mut run = JobRun::new(&bench.job, &bench.store, time("2025-06-10T00:00")).unwrap();
        run.last_run = time("2025-06-04T00:00");
        run.update_files(&Shutdown::default()).unwrap();
        assert_eq!(bench.run("2025-06-10T01:00").1, ["2025-06-03 1", "2025-06-04 1"]);
    }

    #[test]
    fn what_is_left_of_a_pruned_day_does_not_replace_its_file() {
        let bench = Bench::new("");
        bench.add(Origin::Live, &["2025-06-09T10:00", "2025-06-09T11:00"]);
        bench.run("2025-06-10T00:00");
        bench
            .store
            .lock()
            .prune_some(
                &Vehicle::default(),
                Pruning::before(time("2025-06-10T00:00"), &[]),
                &mut Pruned::default(),
            )
            .unwrap();
        bench.add(Origin::Import, &["2025-06-09T12:00"]);
        assert_eq!(bench.run("2025-06-11T00:00").1, ["2025-06-09 2", "2025-06-09-late 1"]);
        bench.add(Origin::Import, &["2025-06-09T13:00"]);
        assert_eq!(bench.run("2025-06-11T00:00").1, ["2025-06-09 2", "2025-06-09-late 2"]);
    }

    #[test]
    fn keep_deletes_the_jobs_own_old_files_and_no_other() {
        let bench = Bench::new("keep = '2d'");
        bench.add(Origin::Live, &["2025-06-07T12:00", "2025-06-08T12:00", "2025-06-09T12:00"]);
        bench.run("2025-06-09T13:00");
        for name in ["2025-06-01", "2025-06-08"] {
            let path = bench.folder.path().join(format!("out/default/{name}.geojsonl"));
            std::fs::write(path, "somebody\nelse's\n").unwrap();
        }
        bench.add(Origin::Live, &["2025-06-11T11:00"]);
        let left = ["2025-06-01 2", "2025-06-08 2", "2025-06-09 1", "2025-06-11 1"];
        assert_eq!(bench.run("2099-01-01T00:00").1, left);
    }
}
