//! Random sequences of everything that people do to a fleet's files, against a plain [`model`].
//!
//! Two boxes, a depot's file and an office's log, import, correct, prune, back up, restore, merge
//! and sync, and are killed halfway. Each file is compared with the model after every step, and the
//! jobs' folders and the server once all have caught up. `MODEL_SEEDS=FIRST..END` chooses the
//! seeds.

mod drive;
mod model;
mod steps;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;

use self::model::{Copy, Fact, Model, Shown};
use crate::format::ExportedFile;
use crate::layer::{Feature, Layer};
use crate::model::{Position, Timestamp};
use crate::settings::{Job, Secret, Settings, SyncSettings};
use crate::store::{Filter, SharedStore, Store};
use crate::sync::{Target, query};

const STEPS: usize = 30;
const PLACES: [&str; 4] = ["box-0", "box-1", "depot", "office"];
const BOXES: usize = 2;

/// A file, and what it must hold.
struct Database {
    path: PathBuf,
    copy: Copy,
}

/// A job's folder or the server. Neither keeps a second copy of one fix, so what it must have is a
/// little less than what it may have.
#[derive(Default)]
struct Consumer {
    /// The facts that it was given.
    given: BTreeSet<Fact>,
    /// Those that it may have passed over for another fact of their slot.
    contested: BTreeSet<Fact>,
}

struct Fleet {
    folder: tempfile::TempDir,
    dice: fastrand::Rng,
    model: Model,
    files: Vec<Database>,
    /// The backups, and the files that were set aside.
    stick: Vec<Database>,
    /// By place.
    jobs: BTreeMap<usize, (Job, Consumer)>,
    server: Option<(Target, Copy, Consumer)>,
    /// Each box's next live slot.
    clocks: [u32; BOXES],
    identities: usize,
    story: Vec<String>,
}

impl Drop for Fleet {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.folder.disable_cleanup(true);
            eprintln!("{}", self.story.join("\n"));
            eprintln!("the files are kept in {}", self.folder.path().display());
        }
    }
}

fn point_of(geometry: Option<&geo::Geometry>) -> Position {
    let Some(geo::Geometry::Point(point)) = geometry else { panic!("no point") };
    Position::new(point.y(), point.x()).unwrap()
}

#[track_caller]
fn assert_between(what: &str, found: Vec<Shown>, must: &BTreeSet<Shown>, may: &BTreeSet<Shown>) {
    let distinct = BTreeSet::from_iter(found.iter().cloned());
    let missing = Vec::from_iter(must.difference(&distinct));
    let surplus = Vec::from_iter(distinct.difference(may));
    assert!(
        missing.is_empty() && surplus.is_empty(),
        "{what} lacks {missing:?}, and has {surplus:?} too"
    );
    assert_eq!(found.len(), distinct.len(), "{what} has rows twice");
}

fn rows_of(store: &Store, layers: &[Layer]) -> Vec<Shown> {
    let mut rows = Vec::new();
    for &layer in layers {
        let mut add = |row: &Feature| {
            let place = point_of(row.geometry.as_ref());
            rows.push(drive::shown(row.text("vehicle").unwrap(), row.time("time").unwrap(), place));
            Ok(())
        };
        store.layers().scan(layer, &Filter::default(), &mut add).unwrap();
    }
    rows
}

impl Fleet {
    fn new(seed: u64, server: Option<Target>) -> Self {
        let (folder, mut dice) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(seed));
        let database = |(identity, place): (usize, &&str)| {
            let path = folder.path().join(place).join("trackbox.sqlite");
            Store::open(&path).unwrap();
            Database { path, copy: Copy { identity, ..Copy::default() } }
        };
        let job = |place: usize| {
            let name = dice.choice(["{vehicle}/{date}", "{date}"]).unwrap();
            let ending =
                dice.choice(["csv", "geojson", "geojsonl.gz", "gpx", "kml", "gpkg"]).unwrap();
            let file = folder.path().join(PLACES[place]).join("trackbox.toml");
            let job =
                format!("[[export]]\nlayer = 'fixes'\nevery = '1h'\npath = 'out/{name}.{ending}'");
            std::fs::write(&file, job).unwrap();
            (place, (Settings::load(Some(&file)).unwrap().jobs.remove(0), Consumer::default()))
        };
        let files = PLACES.iter().enumerate().map(database).collect();
        let jobs = [0, 3].map(job).into();
        if let Some(target) = &server {
            let tables = Layer::ALL.map(Layer::name).join(", ");
            query(target, &format!("DROP TABLE IF EXISTS trackbox, corrections, {tables}"));
        }
        Self {
            files,
            jobs,
            server: server.map(|target| (target, Copy::default(), Consumer::default())),
            folder,
            dice,
            model: Model::default(),
            stick: Vec::new(),
            clocks: [0; BOXES],
            identities: PLACES.len(),
            story: vec![format!("seed {seed}")],
        }
    }

    /// Opens the file as a command does, which finishes what was cut off.
    fn open(&self, place: usize) -> SharedStore {
        let store = SharedStore::new(Store::open(&self.files[place].path).unwrap());
        store.corrector().finish().unwrap();
        store
    }

    fn check_file(&self, place: usize) {
        let Database { path, copy } = &self.files[place];
        let store = Store::open_existing(path).unwrap();
        if !store.corrections().has_pending().unwrap() {
            let all = self.model.all_shown(copy);
            assert_between(
                PLACES[place],
                rows_of(&store, &[Layer::Fixes, Layer::Conflicts]),
                &all,
                &all,
            );
        }
    }

    fn check_trips(&self, place: usize) {
        let store = self.open(place);
        store.catch_up().unwrap();
        let sql = "SELECT vehicle, start_time FROM trips WHERE NOT EXISTS (
                       SELECT 1 FROM fixes WHERE (vehicle, time) = (trips.vehicle, end_time))
                   AND vehicle NOT IN (SELECT subject FROM memos WHERE topic = 'horizon')";
        assert_eq!(
            store.lock().query_lines(sql),
            [""; 0],
            "{} has trips without fixes",
            PLACES[place]
        );
    }

    /// What a consumer must and may show, if it has had the corrections that `view` knows.
    fn bounds(&self, consumer: &Consumer, view: &Copy) -> [BTreeSet<Shown>; 2] {
        let alive = consumer.given.iter().filter(|&&fact| !self.model.is_removed(view, fact));
        // Reopening brings back only what some file still has.
        let is_sure = |fact: &&Fact| {
            !consumer.contested.contains(fact) && !self.model.was_ever_erased(**fact)
        };
        let shown = |&fact: &Fact| self.model.shown(view, fact);
        [alive.clone().filter(is_sure).map(shown).collect(), alive.map(shown).collect()]
    }

    fn check_job(&self, place: usize) {
        let mut found = Vec::new();
        let files = walkdir::WalkDir::new(self.folder.path().join(PLACES[place]).join("out"));
        for file in files.into_iter().flatten().filter(|entry| entry.file_type().is_file()) {
            let add = |row: crate::format::ExportedRow| {
                let place = point_of(row.geometry.as_ref());
                found.push(drive::shown(
                    row.text("vehicle").unwrap(),
                    row.time("time").unwrap(),
                    place,
                ));
                Ok(())
            };
            ExportedFile::open(file.path()).unwrap().read(Layer::Fixes, add).unwrap();
        }
        let [mut must, may] = self.bounds(&self.jobs[&place].1, &self.files[place].copy);
        must.extend(rows_of(&self.open(place).lock(), &[Layer::Fixes]));
        assert_between(&format!("the export of {}", PLACES[place]), found, &must, &may);
    }

    fn check_server(&self) {
        let Some((target, view, consumer)) = &self.server else { return };
        let columns = "vehicle, (extract(epoch FROM time) * 1000)::int8, ST_Y(geom), ST_X(geom)";
        let rows = query(
            target,
            &format!("SELECT {columns} FROM fixes UNION ALL SELECT {columns} FROM conflicts"),
        );
        let read = |row: &String| {
            let [vehicle, ms, lat, lon] = Vec::from_iter(row.split('|'))[..] else {
                panic!("{row}")
            };
            let place = Position::new(lat.parse().unwrap(), lon.parse().unwrap()).unwrap();
            drive::shown(vehicle, Timestamp::from_unix_ms(ms.parse().unwrap()), place)
        };
        let [mut must, may] = self.bounds(consumer, view);
        let held = self.files.iter().flat_map(|file| &file.copy.held);
        let held = held.filter(|&&fact| !self.model.is_removed(view, fact));
        must.extend(held.map(|&fact| self.model.shown(view, fact)));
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
        let office = self.open(PLACES.len() - 1);
        office.catch_up().unwrap();
        let office = office.lock();
        let fixes = rows_of(&office, &[Layer::Fixes]);
        for vehicle in office.layers().vehicles().unwrap() {
            let ours = Vec::from_iter(fixes.iter().filter(|(name, ..)| name == vehicle.as_str()));
            let ours = Vec::from_iter(
                ours.iter().map(|(_, slot, road)| drive::fix_in(*slot, *road).position.lat()),
            );
            let theirs = query(
                target,
                &format!("SELECT ST_Y(geom) FROM fixes WHERE vehicle = '{vehicle}' ORDER BY time"),
            );
            let is_same = ours.len() == theirs.len()
                && ours
                    .iter()
                    .zip(&theirs)
                    .all(|(a, b)| (a - b.parse::<f64>().unwrap()).abs() < 1e-5);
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
            let place = self.step();
            self.check_file(place);
        }
        let office = PLACES.len() - 1;
        let mut sources = Vec::from_iter(0..office + self.stick.len());
        self.dice.shuffle(&mut sources);
        for source in sources {
            self.merge(office, if source < office { source } else { source + 1 }, false);
        }
        // The second time, each file has learned of every other's corrections from the server.
        for place in (0..PLACES.len()).chain(0..PLACES.len()) {
            self.sync(place, None);
        }
        for place in 0..PLACES.len() {
            self.run_job(place);
            self.check_file(place);
            self.check_trips(place);
            self.open(place).lock().assert_sound();
        }
        self.jobs.keys().for_each(|&place| self.check_job(place));
        self.check_server();
    }
}

/// Seeds that once found a fault. They tell the same story only as long as the steps draw the same
/// random numbers.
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
