//! `trackbox demo`: runs the real collector against the simulated handset, and narrates what
//! happens.
//!
//! The simulated van drives while the handset streams NMEA. The demo then switches the handset to
//! PC mode, in which the collector *pulls* (reads) its stored records, and back again.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::Args;

use super::Outcome;
use super::output::print_line;
use super::serve::ServeFlags;
use crate::collector::{Collector, ServedFile, SourceState, SourceStatus};
use crate::error::{Error, Result};
use crate::export::{AtomicFile, Export};
use crate::format::Format;
use crate::layer::Layer;
use crate::model::{DAY_MS, Timestamp, Tz, Vehicle};
use crate::plural::counted;
use crate::qgis::{DataSummary, write_project};
use crate::serve::Server;
use crate::settings::{
    ServeSettings, Settings, Source, SourceKind, parse_duration, parse_time_zone,
};
use crate::simulator::{
    self, DAY_SECONDS, Menu, Simulator, SimulatorOptions, TUNNEL_SECONDS, Tour,
};
use crate::store::{Filter, Origin, Store};
use crate::threads::{Shutdown, Worker};

const VEHICLE: &str = "simulated-van";
const DATABASE: &str = "demo.sqlite";
const PROJECT: &str = "demo.qgz";
/// Marks the files beside it as the demo's own.
const NOTICE_FILE: &str = "SIMULATED.txt";
const NOTICE_TEXT: &str =
    "`trackbox demo` made up the data here, and replaces it on its next run.\n";
const EXPORTED: [Layer; 8] = [
    Layer::Fixes,
    Layer::Trips,
    Layer::Stops,
    Layer::Events,
    Layer::Zones,
    Layer::Waypoints,
    Layer::Routes,
    Layer::Traces,
];

/// How many simulated seconds the van drives before PC mode is selected.
const FIRST_DRIVE_S: usize = 160;
/// The share of the demo's duration that this drive takes.
const FIRST_DRIVE_SHARE: f64 = 0.35;
/// No step should take nearly this long.
const STEP_TIMEOUT: Duration = Duration::from_secs(60);

/// The most simulated seconds in a real one.
const MAX_SPEED: f64 = 60.0;
/// The real time for which the demo is assumed to run at least, since all steps are shown however
/// short `--duration` is, and at most.
const MIN_RUNTIME_S: f64 = 15.0;
const MAX_RUNTIME_S: f64 = 3600.0;
/// How often a step looks at the collector's status.
const POLL_EVERY: Duration = Duration::from_millis(20);

/// The seeds of the GPS drift. They differ so that today's fixes do not repeat yesterday's.
const HISTORY_SEED: u64 = 1;
const LIVE_SEED: u64 = 2;
/// In the day of history, a slower van is standing, and its speed is only GPS drift.
const STANDING_MPS: f64 = 0.4;
/// In the day of history, a van that has stood this long gets one fix in each interval.
const PARKED_AFTER_S: usize = 600;
const PARKED_INTERVAL_S: usize = 30;

#[derive(Args)]
pub(super) struct DemoCommand {
    /// Where to leave the database, the GeoJSON files and the QGIS project
    #[arg(long, default_value = "trackbox-demo")]
    dir: PathBuf,
    /// About how long to run; all steps are shown in any case
    #[arg(long, default_value = "20s", value_parser = parse_duration)]
    duration: Duration,
    /// Show the van on a live map in the browser, and go on until Ctrl-C
    #[arg(long)]
    serve: bool,
    #[command(flatten, next_help_heading = "With --serve")]
    server: ServeFlags,
}

/// The demo's steps: each operates the handset's menu or waits for the collector, and is narrated.
struct Script<'a> {
    collector: &'a Collector,
    menu: &'a Menu,
    shutdown: &'a Shutdown,
    start: Instant,
}

impl DemoCommand {
    pub fn run(self) -> Result<Outcome> {
        let start = Instant::now();
        let shutdown = Shutdown::on_signals()?;
        let database = self.dir.join(DATABASE);
        let server = self.serve.then(|| self.bind()).transpose()?;
        self.clear_folder()?;
        print_line("All data in this demo is simulated; no device is involved.")?;

        let duration_s = self.duration.as_secs_f64();
        // Simulated seconds in a real one, chosen so that the first drive takes its share.
        let speed = (FIRST_DRIVE_S as f64 / (FIRST_DRIVE_SHARE * duration_s)).clamp(1.0, MAX_SPEED);
        // Simulated time runs faster than the clock. It starts in the past by as much as the demo
        // will simulate, so that no fix is dated in the future.
        let simulated_s = (speed * duration_s.clamp(MIN_RUNTIME_S, MAX_RUNTIME_S)) as i64;
        let simulated_start = Timestamp::now().whole_second().plus_ms(-1000 * simulated_s);
        let vehicle: Vehicle = VEHICLE.parse().map_err(Error::new)?;
        write_history(&database, &vehicle, simulated_start.plus_ms(-DAY_MS))?;
        print_line(
            "The file starts with a day of history: a van's delivery round, and three zones.",
        )?;

        let options = SimulatorOptions {
            tcp_port: None,
            dialect: Default::default(),
            faults: vec![],
            seed: LIVE_SEED,
            is_paced: false,
            speed,
            start: simulated_start,
            stored_points: 0,
            ring_points: None,
        };
        let simulator = Simulator::new(options)?;
        let port = simulator.cable().name();
        let menu = simulator.menu();
        print_line(format_args!(
            "A simulated handset is on {port}, and its time runs {speed:.0} times as fast as yours."
        ))?;
        let address = server.as_ref().map(Server::url);
        if let Some(url) = &address {
            print_line(format_args!("The live map is at {url}"))?;
        }
        print_line("")?;
        let mut settings = Settings {
            database: database.clone(),
            commit_interval: Duration::from_millis(500),
            ..Settings::defaults()?
        };
        let pull_interval = Duration::from_secs(2);
        settings.sources = vec![Source {
            vehicle,
            port: port.parse().map_err(Error::new)?,
            kind: SourceKind::Handset,
            pull_interval,
            ..settings.source_defaults.clone()
        }];

        let collector = Collector::start(settings)?;
        // The simulator runs until this is dropped.
        let _handset = Worker::spawn("simulator", move |shutdown| {
            simulator.run(&shutdown).unwrap_or_else(|error| tracing::error!("{error}"));
        })?;
        let file = ServedFile::at(&database);
        let serving = server.map(|server| {
            Worker::spawn("serve", move |shutdown| {
                server.run(file, &shutdown).unwrap_or_else(|error| tracing::error!("{error}"));
            })
        });
        let serving = serving.transpose()?;
        let script = Script { collector: &collector, menu: &menu, shutdown: &shutdown, start };
        let mut played = script.play(self.duration);
        if let Some(url) = &address {
            if shutdown.is_requested() {
                // With --serve, Ctrl-C is the normal way to end the demo, at any step.
                played = Ok(());
            } else if played.is_ok() {
                played = script.run_until_stopped(url);
            }
        }
        Worker::stop_all(serving, STEP_TIMEOUT);
        collector.stop().and(played)?;
        self.write_results(&database)?;
        if !self.serve {
            print_line("")?;
            print_line(
                "To watch the van on a live map in your browser, run `trackbox demo --serve`.",
            )?;
        }
        Ok(Outcome::Success)
    }

    fn bind(&self) -> Result<Server> {
        let time_zone = parse_time_zone("local").unwrap_or(Tz::UTC);
        Server::bind(&self.server.apply_to(ServeSettings::new(time_zone)))
    }

    fn geojson(&self, layer: Layer) -> PathBuf {
        self.dir.join(format!("{layer}.geojson"))
    }

    /// Removes what an earlier demo left. Fails if a file that the demo would write exists, and may
    /// hold real data.
    fn clear_folder(&self) -> Result<()> {
        let notice = self.dir.join(NOTICE_FILE);
        let database = self.dir.join(DATABASE);
        let mut files = Vec::new();
        // The database, with SQLite's two files beside it.
        files.extend(
            ["-wal", "-shm", ""].map(|suffix| self.dir.join(format!("{DATABASE}{suffix}"))),
        );
        files.extend(EXPORTED.map(|layer| self.geojson(layer)));
        files.push(self.dir.join(PROJECT));
        files.retain(|file| file.symlink_metadata().is_ok());
        let is_simulated = |store: Store| {
            store
                .layers()
                .vehicles()
                .is_ok_and(|all| all.iter().all(|vehicle| vehicle.as_str() == VEHICLE))
        };
        let are_from_demo = notice.exists()
            && (!database.exists() || Store::open_unchanged(&database).is_ok_and(is_simulated));
        if !are_from_demo && let Some(file) = files.first() {
            return Err(Error::new(format!("{} is not the demo's to replace", file.display()))
                .with_hint("choose another folder with --dir"));
        }
        if crate::collector::ask_collector(&database)?.is_some() {
            return Err(Error::new(format!("{} is in use", database.display()))
                .with_hint("choose another folder with --dir"));
        }
        // Opening the database above may have removed its -wal and -shm files.
        for file in files.iter().filter(|file| file.symlink_metadata().is_ok()) {
            std::fs::remove_file(file).map_err(|cause| Error::file("replace", file, cause))?;
        }
        std::fs::create_dir_all(&self.dir)
            .and_then(|()| std::fs::write(&notice, NOTICE_TEXT))
            .map_err(|cause| Error::file("write", &notice, cause))
    }

    /// Exports the layers, writes the QGIS project, and lists the files.
    fn write_results(&self, database: &Path) -> Result<()> {
        let mut store = Store::open(database)?;
        store.catch_up()?;
        print_line("")?;
        print_line(format_args!("Simulated data is in {}:", self.dir.display()))?;
        for layer in EXPORTED {
            let mut file = AtomicFile::create(&self.geojson(layer), database)?;
            let count = Export { layer, filters: vec![Filter::default()], format: Format::Geojson }
                .write_file(&store, &mut file)?;
            file.commit()?;
            print_line(format_args!(
                "  {:<19}{}",
                format!("{layer}.geojson"),
                counted(count, "feature")
            ))?;
        }
        let everything = Filter::default();
        let summary = DataSummary::of(&store, &everything)?;
        write_project(store.path(), &summary, &everything, &self.dir.join(PROJECT))?;
        print_line(format_args!(
            "  {DATABASE:<19}the SpatiaLite file; try `trackbox report trips --db {}`",
            database.display()
        ))?;
        print_line(format_args!("  {PROJECT:<19}open this in QGIS"))
    }
}

/// Creates the database with the simulator's zones, and a day of fixes from `start` on.
fn write_history(database: &Path, vehicle: &Vehicle, start: Timestamp) -> Result<()> {
    let mut tour = Tour::new(HISTORY_SEED);
    let mut fixes = Vec::new();
    let mut last_moved = 0;
    for second in 0..DAY_SECONDS {
        let time = start.plus_ms(1000 * second as i64);
        let Some((fix, has_signal)) = tour.advance(time) else { continue };
        if fix.speed_mps > Some(STANDING_MPS) {
            last_moved = second;
        }
        let is_parked = second - last_moved >= PARKED_AFTER_S;
        let ends_interval = (second + 1).is_multiple_of(PARKED_INTERVAL_S);
        if has_signal && (!is_parked || ends_interval) {
            fixes.push(fix);
        }
    }
    let mut store = Store::open(database)?;
    store.write(|writer| {
        writer.records().put_zones(&simulator::zones())?;
        writer.records().add_fixes(vehicle, Origin::Import, &fixes)
    })?;
    store.catch_up()
}

impl Script<'_> {
    fn play(&self, duration: Duration) -> Result<()> {
        self.wait_for("the first fix", |source| source.last_fix.is_some())?;
        self.narrate("Live fixes arrive as NMEA at 4800 baud. The van leaves the depot.")?;
        self.wait_for("the tunnel", |_| self.menu.seconds_driven() > TUNNEL_SECONDS.start)?;
        self.narrate("It enters a tunnel, and the receiver has no fix.")?;
        self.wait_for("the tunnel's end", |_| self.menu.seconds_driven() > TUNNEL_SECONDS.end)?;
        self.narrate(format_args!(
            "Out again: the live log has a gap of {} seconds.",
            TUNNEL_SECONDS.len()
        ))?;
        self.wait_for("the van", |_| self.menu.seconds_driven() > FIRST_DRIVE_S)?;

        self.menu.select_pc_mode(true);
        self.narrate(
            "The driver selects PC mode. The collector notices, and changes to 38400 baud.",
        )?;
        let first = self
            .wait_for("the first pull", |source| source.pulls >= 1)?
            .last_pull
            .unwrap_or_default();
        self.narrate(format_args!("First pull: {first}."))?;
        self.narrate("So the tunnel is filled from the handset's own trace.")?;
        let second = self
            .wait_for("the second pull", |source| source.pulls >= 2)?
            .last_pull
            .unwrap_or_default();
        self.narrate(format_args!("Second pull: {second}."))?;

        self.menu.select_pc_mode(false);
        self.wait_for("live fixes", |source| source.mode == SourceState::Nmea)?;
        self.narrate("Back in NMEA mode, logging goes on by itself.")?;
        self.shutdown.sleep(duration.saturating_sub(self.start.elapsed()));
        Ok(())
    }

    fn run_until_stopped(&self, url: &str) -> Result<()> {
        self.narrate(format_args!("The van drives on. Watch it at {url} and stop with Ctrl-C."))?;
        // Only Ctrl-C ends this sleep.
        self.shutdown.sleep(Duration::MAX);
        Ok(())
    }

    /// Waits until the source's status satisfies `is_reached`, and returns that status.
    fn wait_for(
        &self,
        what: &str,
        is_reached: impl Fn(&SourceStatus) -> bool,
    ) -> Result<SourceStatus> {
        let start = Instant::now();
        let driven_before = self.menu.seconds_driven();
        loop {
            // The demo has only one source.
            if let Some(source) = self.collector.status().sources.pop().filter(&is_reached) {
                return Ok(source);
            }
            // Each simulated second extends the timeout, since a long demo drives in real time.
            let driven_s = (self.menu.seconds_driven() - driven_before).min(FIRST_DRIVE_S);
            let timeout = STEP_TIMEOUT + Duration::from_secs(driven_s as u64);
            if !self.shutdown.sleep(POLL_EVERY) || start.elapsed() > timeout {
                return Err(Error::new(format!("the demo stopped while waiting for {what}")));
            }
        }
    }

    fn narrate(&self, text: impl std::fmt::Display) -> Result<()> {
        print_line(format_args!("{:5.1} s  {text}", self.start.elapsed().as_secs_f64()))
    }
}
