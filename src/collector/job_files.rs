//! One run of an export job: which files are out of date, and writing those.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use chrono::NaiveDate;

use crate::error::{Error, Result};
use crate::export::{AtomicFile, Export, sweep};
use crate::model::{Period, Timestamp, Vehicle};
use crate::settings::Job;
use crate::store::{Filter, Follower, Layer, Mark, SharedStore, Store, Topic, Writer};
use crate::threads::Shutdown;

/// Under these, a folder is there to have something mounted on it.
const MOUNT_ROOTS: [&str; 3] = ["/media", "/run/media", "/mnt"];

/// One of a job's files. Each part is `None` where the path does not split by it.
type Part = (Option<Vehicle>, Option<NaiveDate>);

/// Brings the job's files up to date. `note` joins the transaction that records this.
pub(super) fn update_files(
    job: &Job,
    store: &SharedStore,
    now: Timestamp,
    shutdown: &Shutdown,
    note: impl FnOnce(&mut Writer, u32) -> Result<()>,
) -> Result<()> {
    if job.layer.is_derived() {
        store.catch_up()?;
    }
    // A connection of its own, so that a slow stick holds up nobody.
    let path = store.lock().path().to_owned();
    let (reader, follower) = (Store::open_existing(&path)?, Follower::Export(job.fingerprint()));
    let (parts, mark) = outdated(job, &reader, &follower, now)?;
    let (mut files, mut swept) = (0, BTreeSet::new());
    for part in &parts {
        if shutdown.is_requested() {
            return Ok(());
        }
        files += u32::from(write_part(job, &reader, part, now, &mut swept)?);
    }
    store.write(|writer| {
        writer.advance(&follower, job.layer, mark)?;
        note(writer, files)
    })
}

/// Only history is split into days. For other layers `{date}` is the day of the run.
fn is_by_day(job: &Job) -> bool {
    job.is_per_date() && Layer::HISTORY.contains(&job.layer)
}

fn outdated(
    job: &Job,
    store: &Store,
    follower: &Follower,
    now: Timestamp,
) -> Result<(BTreeSet<Part>, Mark)> {
    let (mut parts, mut mark) = (BTreeSet::new(), Mark::default());
    let is_wanted = |name: &str| job.vehicle.as_ref().is_none_or(|wanted| wanted.as_str() == name);
    if job.layer.is_followed() {
        let mut last = (String::new(), Period::instant(Timestamp::MIN));
        mark = store.touched(follower, job.layer, |name, time| {
            // Rows come in long runs of one vehicle and one day.
            let is_as_before = last.0 == name
                && time.is_some_and(|time| (last.1.from..=last.1.to).contains(&time));
            let day = time.filter(|_| !is_as_before).map(|time| time.date_in(job.zone));
            if !is_as_before && is_wanted(name) && (day.is_some() || !is_by_day(job)) {
                parts.insert((
                    name.parse().ok().filter(|_| job.is_per_vehicle()),
                    day.filter(|_| is_by_day(job)),
                ));
                last = (name.into(), day.map_or(last.1, |day| Period::day(day, &job.zone)));
            }
        })?;
    }

    let mut vehicles = vec![None];
    if job.is_per_vehicle() {
        let named = store.vehicles_in(if job.layer == Layer::Zones {
            Layer::Vehicles
        } else {
            job.layer
        })?;
        vehicles =
            named.into_iter().filter(|vehicle| is_wanted(vehicle.as_str())).map(Some).collect();
    }
    let period = job.span.period(job.zone, now);
    for vehicle in vehicles.into_iter().filter(|_| !is_by_day(job)) {
        let is_missing = !job.path(vehicle.as_ref(), &now.date_in(job.zone).to_string()).exists();
        if is_missing || !job.layer.is_followed() || job.span.is_relative() {
            parts.insert((vehicle, None));
        }
    }
    // A day that `to` has not reached yet must still be news when it does.
    let is_early =
        |(_, day): &Part| day.is_some_and(|day| Period::day(day, &job.zone).to > period.to);
    if job.span.is_relative() && parts.iter().any(is_early) {
        mark = store.mark_before(follower, job.layer, period.to, mark)?;
    }
    Ok((parts, mark))
}

/// Tells whether the file changed.
fn write_part(
    job: &Job,
    store: &Store,
    (vehicle, day): &Part,
    now: Timestamp,
    swept: &mut BTreeSet<PathBuf>,
) -> Result<bool> {
    let (mut period, date) = (job.span.period(job.zone, now), day.unwrap_or(now.date_in(job.zone)));
    let mut path = job.path(vehicle.as_ref(), &date.to_string());
    let vehicle = vehicle.as_ref().or(job.vehicle.as_ref());
    if let Some(day) = day.map(|day| Period::day(day, &job.zone)) {
        let Some(common) = period.overlap(day) else { return Ok(false) };
        // A moving `from` chooses days, and must not eat into a file that was whole.
        period = if job.span.is_relative() { Period { from: day.from, ..common } } else { common };
        if holds_more(&path, store, vehicle, day)? {
            path = job.path(vehicle, &format!("{date}-late"));
        }
    }
    check_mounted(&path)?;
    if let Some(folder) = path.parent().filter(|folder| swept.insert(folder.to_path_buf())) {
        sweep(folder);
    }
    let filter =
        Filter { vehicle: vehicle.cloned(), period, by_start: day.is_some(), area: job.area };
    let mut file = AtomicFile::create(&path, store.path())?;
    let features =
        Export { layer: job.layer, filter, format: job.format }.write_file(store, &mut file)?;
    if features == 0 && day.is_some() && !path.exists() {
        Ok(false)
    } else {
        file.commit_if_changed()
    }
}

/// Whether the day's file has data that the database no longer has: it was pruned since, or the
/// file is from before the database took a damaged one's place.
fn holds_more(path: &Path, store: &Store, vehicle: Option<&Vehicle>, day: Period) -> Result<bool> {
    let Ok(written) = path.metadata().and_then(|file| file.modified()) else { return Ok(false) };
    let written = Timestamp::from_datetime(&chrono::DateTime::<chrono::Utc>::from(written));
    Ok(store.latest_horizon(vehicle)? > Some(day.from)
        || store.recall(Topic::Succession, "")? > Some(written))
}

/// Without its stick, a mount point is a folder on the SD card, where files would be lost to view.
fn check_mounted(path: &Path) -> Result<()> {
    let device = |path: &Path| path.metadata().ok().map(|folder| folder.dev());
    let Some(root) = MOUNT_ROOTS.iter().map(Path::new).find(|root| path.starts_with(root)) else {
        return Ok(());
    };
    if path.ancestors().find_map(device) == root.ancestors().skip(1).find_map(device) {
        return Err(Error::new(format!(
            "cannot write {}: nothing is mounted there",
            path.display()
        ))
        .with_hint("plug in the stick"));
    }
    Ok(())
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::model::Fix;
    use crate::settings::Settings;
    use crate::store::tests::{Scratch, fix};
    use crate::store::{Origin, Pruned};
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
                .write(|writer| writer.follow(&Follower::Export(job.fingerprint()), &[job.layer]))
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
            let mut written = 0;
            let note = |_: &mut Writer, files| {
                written = files;
                Ok(())
            };
            update_files(&self.job, &self.store, time(now), &Shutdown::default(), note).unwrap();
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
    fn what_is_left_of_a_pruned_day_does_not_replace_its_file() {
        let bench = Bench::new("");
        bench.add(Origin::Live, &["2025-06-09T10:00", "2025-06-09T11:00"]);
        bench.run("2025-06-10T00:00");
        bench
            .store
            .lock()
            .prune_some(&Vehicle::default(), time("2025-06-10T00:00"), &mut Pruned::default())
            .unwrap();
        bench.add(Origin::Import, &["2025-06-09T12:00"]);
        assert_eq!(bench.run("2025-06-11T00:00").1, ["2025-06-09 2", "2025-06-09-late 1"]);
    }

    #[test]
    fn a_damaged_files_successor_does_not_replace_its_exports() {
        let bench = Bench::new("");
        std::fs::create_dir_all(bench.folder.path().join("out/default")).unwrap();
        std::fs::write(bench.folder.path().join("out/default/2025-06-09.geojsonl"), "a\nb\n")
            .unwrap();
        bench
            .store
            .write(|writer| writer.remember(Topic::Succession, "", &Timestamp::MAX))
            .unwrap();
        bench.add(Origin::Live, &["2025-06-09T12:00"]);
        assert_eq!(bench.run("2025-06-11T00:00").1, ["2025-06-09 2", "2025-06-09-late 1"]);
    }

    #[test]
    fn a_mount_point_without_its_stick_is_not_written_to() {
        assert!(check_mounted(Path::new("/run/media/no-such-stick/day.csv")).is_err());
        assert!(check_mounted(Path::new("/var/lib/trackbox/day.csv")).is_ok());
    }
}
