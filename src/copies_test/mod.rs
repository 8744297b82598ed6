//! Checks that erasures, renames and undone imports reach every copy of a fleet's rows, by
//! comparing random sequences of real operations with a plain [`model`].
//!
//! There are four *sites*, each with a database: two *boxes*, which are computers in vehicles, a
//! depot and an office. They log, import, correct, prune, back up, restore, merge and sync, and are
//! sometimes killed halfway. A database is compared with the model after every step. The export
//! jobs' folders and the server are compared at the end, once they have had all changes.
//!
//! `MODEL_SEEDS=FIRST..END` chooses the seeds.

mod drive;
mod model;
mod steps;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;

use self::model::{BatchFix, Contents, Model, VisibleFix};
use self::steps::{MergeKind, SyncKind};
use crate::format::ExportedFile;
use crate::layer::{Feature, Layer};
use crate::model::{Position, Timestamp};
use crate::settings::{Job, Secret, Settings, SyncSettings};
use crate::store::{Filter, SharedStore, Store};
use crate::sync::{Target, prepare, query};

const STEPS: usize = 30;
const SITES: [&str; 4] = ["box-0", "box-1", "depot", "office"];
/// The first sites are the boxes.
const BOXES: usize = 2;
const OFFICE: usize = SITES.len() - 1;
const SITES_WITH_JOBS: [usize; 2] = [0, OFFICE];

/// A file, and what it must hold.
struct Database {
    path: PathBuf,
    contents: Contents,
}

/// What an export job's folder or the server was given. Where several fixes share a slot, it may
/// keep only one. So what it must have is a little less than what it may have.
#[derive(Default)]
struct Consumer {
    /// Every fix that it was given.
    given: BTreeSet<BatchFix>,
    /// The fixes that it may have dropped in favour of another in the same slot.
    contested: BTreeSet<BatchFix>,
}

/// A scheduled export of one site's fixes.
struct Export {
    job: Job,
    consumer: Consumer,
}

struct Server {
    target: Target,
    /// Only the corrections in this are kept up to date.
    contents: Contents,
    consumer: Consumer,
}

/// The real files and the model of one random sequence.
struct Fleet {
    folder: tempfile::TempDir,
    rng: fastrand::Rng,
    model: Model,
    /// By site.
    files: Vec<Database>,
    /// The backups, and the files that were set aside.
    spare_files: Vec<Database>,
    /// By site.
    jobs: BTreeMap<usize, Export>,
    server: Option<Server>,
    /// For each box, the slot in which it logs its next fix.
    next_live_slots: [u32; BOXES],
    next_identity: usize,
    /// What has been done so far, which is printed if the test fails.
    history: Vec<String>,
}

impl Drop for Fleet {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.folder.disable_cleanup(true);
            eprintln!("{}", self.history.join("\n"));
            eprintln!("the files are kept in {}", self.folder.path().display());
        }
    }
}

fn point_of(geometry: Option<&geo::Geometry>) -> Position {
    let Some(geo::Geometry::Point(point)) = geometry else { panic!("no point") };
    Position::new(point.y(), point.x()).unwrap()
}

/// Asserts that `found` has all of `must`, nothing outside `may`, and no row twice.
#[track_caller]
fn assert_between(
    what: &str,
    found: Vec<VisibleFix>,
    must: &BTreeSet<VisibleFix>,
    may: &BTreeSet<VisibleFix>,
) {
    let distinct = BTreeSet::from_iter(found.iter().cloned());
    let missing = Vec::from_iter(must.difference(&distinct));
    let surplus = Vec::from_iter(distinct.difference(may));
    assert!(
        missing.is_empty() && surplus.is_empty(),
        "{what} lacks {missing:?}, and has {surplus:?} too"
    );
    assert_eq!(found.len(), distinct.len(), "{what} has rows twice");
}

fn rows_of(store: &Store, layers: &[Layer]) -> Vec<VisibleFix> {
    let mut rows = Vec::new();
    for &layer in layers {
        let mut add = |row: &Feature| {
            let position = point_of(row.geometry.as_ref());
            rows.push(drive::visible(
                row.text("vehicle").unwrap(),
                row.time("time").unwrap(),
                position,
            ));
            Ok(())
        };
        store.layers().scan(layer, &Filter::default(), &mut add).unwrap();
    }
    rows
}

impl Fleet {
    fn new(seed: u64, server: Option<Target>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut rng = fastrand::Rng::with_seed(seed);
        let database = |(identity, site): (usize, &&str)| {
            let path = folder.path().join(site).join("trackbox.sqlite");
            Store::open(&path).unwrap();
            Database { path, contents: Contents { identity, ..Contents::default() } }
        };
        let job = |site: usize| {
            let name = rng.choice(["{vehicle}/{date}", "{date}"]).unwrap();
            let ending =
                rng.choice(["csv", "geojson", "geojsonl.gz", "gpx", "kml", "gpkg"]).unwrap();
            let file = folder.path().join(SITES[site]).join("trackbox.toml");
            let job =
                format!("[[export]]\nlayer = 'fixes'\nevery = '1h'\npath = 'out/{name}.{ending}'");
            std::fs::write(&file, job).unwrap();
            let job = Settings::load(Some(&file)).unwrap().jobs.remove(0);
            (site, Export { job, consumer: Consumer::default() })
        };
        let files = SITES.iter().enumerate().map(database).collect();
        let jobs = SITES_WITH_JOBS.map(job).into();
        if let Some(target) = &server {
            let tables = Layer::ALL.map(Layer::name).join(", ");
            query(target, &format!("DROP TABLE IF EXISTS trackbox, corrections, boxes, {tables}"));
            prepare(target, |_| Ok(())).unwrap();
        }
        Self {
            files,
            jobs,
            server: server.map(|target| Server {
                target,
                contents: Contents::default(),
                consumer: Consumer::default(),
            }),
            folder,
            rng,
            model: Model::default(),
            spare_files: Vec::new(),
            next_live_slots: [0; BOXES],
            next_identity: SITES.len(),
            history: vec![format!("seed {seed}")],
        }
    }

    /// Opens the file as a command does, which finishes what was cut off.
    fn open(&self, site: usize) -> SharedStore {
        let store = SharedStore::new(Store::open(&self.files[site].path).unwrap());
        store.corrector().finish().unwrap();
        store
    }

    fn check_file(&self, site: usize) {
        let Database { path, contents } = &self.files[site];
        let store = Store::open_existing(path).unwrap();
        if !store.corrections().has_pending().unwrap() {
            let all = self.model.all_visible(contents);
            assert_between(
                SITES[site],
                rows_of(&store, &[Layer::Fixes, Layer::Conflicts]),
                &all,
                &all,
            );
        }
    }

    /// Every trip ends at a stored fix, unless its vehicle was pruned.
    fn check_trips(&self, site: usize) {
        let store = self.open(site);
        store.catch_up().unwrap();
        let sql = "SELECT vehicle, start_time FROM trips WHERE NOT EXISTS (
                       SELECT 1 FROM fixes WHERE (vehicle, time) = (trips.vehicle, end_time))
                   AND vehicle NOT IN (SELECT subject FROM memos WHERE topic = 'horizon')";
        assert_eq!(
            store.lock().query_lines(sql),
            [""; 0],
            "{} has trips without fixes",
            SITES[site]
        );
    }

    /// The fixes that a consumer must show, and those that it may show, once it has had the
    /// corrections that `source` knows.
    fn bounds(&self, consumer: &Consumer, source: &Contents) -> [BTreeSet<VisibleFix>; 2] {
        let alive = consumer.given.iter().filter(|&&fix| !self.model.is_removed(source, fix));
        // An erased fix need not come back with a reopening, since no file may have it any more.
        let is_sure = |fix: &&BatchFix| {
            !consumer.contested.contains(fix) && !self.model.was_ever_erased(**fix)
        };
        let visible = |&fix: &BatchFix| self.model.visible(source, fix);
        [alive.clone().filter(is_sure).map(visible).collect(), alive.map(visible).collect()]
    }

    fn check_job(&self, site: usize) {
        let mut found = Vec::new();
        let files = walkdir::WalkDir::new(self.folder.path().join(SITES[site]).join("out"));
        for file in files.into_iter().flatten().filter(|entry| entry.file_type().is_file()) {
            let add = |row: crate::format::ExportedRow| {
                let position = point_of(row.geometry.as_ref());
                found.push(drive::visible(
                    row.text("vehicle").unwrap(),
                    row.time("time").unwrap(),
                    position,
                ));
                Ok(())
            };
            ExportedFile::open(file.path()).unwrap().read(Layer::Fixes, add).unwrap();
        }
        let [mut must, may] = self.bounds(&self.jobs[&site].consumer, &self.files[site].contents);
        must.extend(rows_of(&self.open(site).lock(), &[Layer::Fixes]));
        assert_between(&format!("the export of {}", SITES[site]), found, &must, &may);
    }

    fn check_server(&self) {
        let Some(Server { target, contents: server_contents, consumer }) = &self.server else {
            return;
        };
        let columns = "vehicle, (extract(epoch FROM time) * 1000)::int8, ST_Y(geom), ST_X(geom)";
        let rows = query(
            target,
            &format!("SELECT {columns} FROM fixes UNION ALL SELECT {columns} FROM conflicts"),
        );
        let read = |row: &String| {
            let [vehicle, ms, lat, lon] = Vec::from_iter(row.split('|'))[..] else {
                panic!("{row}")
            };
            let position = Position::new(lat.parse().unwrap(), lon.parse().unwrap()).unwrap();
            drive::visible(vehicle, Timestamp::from_unix_ms(ms.parse().unwrap()), position)
        };
        let [mut must, may] = self.bounds(consumer, server_contents);
        let fixes = self.files.iter().flat_map(|file| &file.contents.fixes);
        let fixes = fixes.filter(|&&fix| !self.model.is_removed(server_contents, fix));
        must.extend(fixes.map(|&fix| self.model.visible(server_contents, fix)));
        assert_between("the server", rows.iter().map(read).collect(), &must, &may);

        for (fault, rows) in [
            (
                "a conflict without a fix",
                "conflicts c WHERE NOT EXISTS (SELECT FROM fixes WHERE (vehicle, time) = (c.vehicle, c.time))",
            ),
            (
                "a trip without its fixes",
                "trips t WHERE 2 > (SELECT count(*) FROM fixes WHERE vehicle = t.vehicle AND time IN (start_time, end_time))",
            ),
            (
                "two trips at once",
                "trips a JOIN trips b USING (vehicle) WHERE a.start_time < b.start_time AND b.start_time < a.end_time",
            ),
            (
                "a vehicle without fixes",
                "vehicles WHERE vehicle NOT IN (SELECT vehicle FROM fixes)",
            ),
        ] {
            let found = query(target, &format!("SELECT * FROM {rows}"));
            assert!(found.is_empty(), "the server has {fault}: {found:?}");
        }
        self.check_server_trips(target);
    }

    /// A vehicle with the same fixes on the server as in the office has the same trips.
    fn check_server_trips(&self, target: &Target) {
        let office = self.open(OFFICE);
        office.catch_up().unwrap();
        let office = office.lock();
        let fixes = rows_of(&office, &[Layer::Fixes]);
        for vehicle in office.layers().vehicles().unwrap() {
            let mut office_lats = Vec::new();
            for (name, slot, road) in &fixes {
                if name == vehicle.as_str() {
                    office_lats.push(drive::fix_in(*slot, *road).position.lat());
                }
            }
            let sql =
                format!("SELECT ST_Y(geom) FROM fixes WHERE vehicle = '{vehicle}' ORDER BY time");
            let server_lats = query(target, &sql);
            // The latitude tells the road. 1e-5 degrees are about a metre.
            let is_same = office_lats.len() == server_lats.len()
                && office_lats
                    .iter()
                    .zip(&server_lats)
                    .all(|(ours, theirs)| (ours - theirs.parse::<f64>().unwrap()).abs() < 1e-5);
            // Pruning leaves a trip that began before the office's first fix.
            if is_same && office.horizons().latest(None).unwrap().is_none() {
                // In tens of metres. As `numeric`, a half is rounded up in both databases.
                let sql = format!(
                    "SELECT CAST(round(round(CAST(coalesce(sum(distance_m + gap_m), 0) AS numeric), 1) / 10.0) AS int)
                     FROM trips WHERE vehicle = '{vehicle}'"
                );
                assert_eq!(
                    query(target, &sql),
                    office.query_lines(&sql),
                    "the server's mileage of {vehicle}"
                );
            }
        }
    }

    fn run(mut self) {
        for _ in 0..STEPS {
            let site = self.step();
            self.check_file(site);
        }
        // The office merges every other file, in a random order.
        let all_files = 0..SITES.len() + self.spare_files.len();
        let mut sources = Vec::from_iter(all_files.filter(|&source| source != OFFICE));
        self.rng.shuffle(&mut sources);
        for source in sources {
            self.merge(OFFICE, source, MergeKind::Merge);
        }
        // The second time, each file has learned of every other's corrections from the server.
        for site in (0..SITES.len()).chain(0..SITES.len()) {
            self.sync(site, SyncKind::Whole);
        }
        for site in 0..SITES.len() {
            self.run_job(site);
            self.check_file(site);
            self.check_trips(site);
            self.open(site).lock().assert_sound();
        }
        self.jobs.keys().for_each(|&site| self.check_job(site));
        self.check_server();
    }
}

/// Seeds that once found a fault. They repeat the same sequence only as long as the steps draw the
/// same random numbers in the same order.
const FORMER_FAULTS: [u64; 4] = [1694, 2395, 3261, 4496];
const FORMER_FAULTS_ON_SERVER: [u64; 8] = [3007, 3115, 3162, 3243, 3254, 3308, 3404, 4265];

fn seeds(default: Range<u64>, former_faults: &[u64]) -> Vec<u64> {
    let Ok(text) = std::env::var("MODEL_SEEDS") else {
        return default.chain(former_faults.iter().copied()).collect();
    };
    let (first, end) = text.split_once("..").unwrap();
    (first.parse().unwrap()..end.parse().unwrap()).collect()
}

#[test]
fn every_file_and_export_holds_what_the_model_says() {
    for seed in seeds(0..4, &FORMER_FAULTS) {
        Fleet::new(seed, None).run();
    }
}

#[test]
#[ignore = "needs MODEL_SERVER, the URL of a scratch database with PostGIS; .ci/run gives it one"]
fn so_does_the_server() {
    let settings = SyncSettings::new(Secret(std::env::var("MODEL_SERVER").unwrap()));
    for seed in seeds(0..32, &FORMER_FAULTS_ON_SERVER) {
        Fleet::new(seed, Some(Target::new(&settings).unwrap())).run();
    }
}
