//! `trackbox demo`: the real collector against the simulated handset.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::Args;

use super::Outcome;
use super::output::say;
use super::serve::ServeFlags;
use crate::collector::{Collector, ServedFile, SourceState, SourceStatus};
use crate::error::{Error, Result};
use crate::export::{AtomicFile, Export};
use crate::format::Format;
use crate::layer::Layer;
use crate::model::{DAY_MS, Timestamp, Tz, Vehicle};
use crate::serve::Server;
use crate::settings::{ServeSettings, Settings, Source, SourceKind, parse_duration, parse_zone};
use crate::simulator::{self, DAY_SECONDS, Menu, Options, Simulator, TUNNEL_SECONDS, Tour};
use crate::store::{Filter, Origin, Store};
use crate::threads::{Shutdown, Worker};

const VEHICLE: &str = "simulated-van";
const DATABASE: &str = "demo.sqlite";
const PROJECT: &str = "demo.qgz";
/// Marks the files beside it as the demo's own.
const NOTICE: (&str, &str) =
    ("SIMULATED.txt", "`trackbox demo` made up the data here, and replaces it on its next run.\n");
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

/// How far the van drives before PC mode is selected, and the share of the demo that this takes.
const FIRST_DRIVE_S: usize = 160;
const FIRST_DRIVE_SHARE: f64 = 0.35;
/// No step should take nearly this long.
const PATIENCE: Duration = Duration::from_secs(60);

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

/// The demo while it runs.
struct Stage<'a> {
    collector: &'a Collector,
    menu: &'a Menu,
    shutdown: &'a Shutdown,
    start: Instant,
}

impl DemoCommand {
    pub fn run(self) -> Result<Outcome> {
        let (start, shutdown, database) =
            (Instant::now(), Shutdown::on_signals()?, self.dir.join(DATABASE));
        let server = self.serve.then(|| self.bind()).transpose()?;
        self.clear_folder()?;
        say("All data in this demo is simulated; no device is involved.")?;

        let speed = (FIRST_DRIVE_S as f64 / (FIRST_DRIVE_SHARE * self.duration.as_secs_f64()))
            .clamp(1.0, 60.0);
        let ahead_ms = 1000 * (speed * self.duration.as_secs_f64().clamp(15.0, 3600.0)) as i64;
        let today = Timestamp::now().whole_second().plus_ms(-ahead_ms);
        let vehicle: Vehicle = VEHICLE.parse().map_err(Error::new)?;
        write_history(&database, &vehicle, today.plus_ms(-DAY_MS))?;
        say("The file starts with a day of history: a van's delivery round, and three zones.")?;

        let options = Options {
            tcp_port: None,
            dialect: Default::default(),
            faults: vec![],
            seed: 2,
            is_paced: false,
            speed,
            start: today,
            stored_points: 0,
            ring_points: None,
        };
        let simulator = Simulator::new(options)?;
        let (port, menu) = (simulator.cable().name(), simulator.menu());
        say(format_args!(
            "A simulated handset is on {port}, and its time runs {speed:.0} times as fast as yours."
        ))?;
        let address = server.as_ref().map(Server::url);
        address.iter().try_for_each(|url| say(format_args!("The live map is at {url}")))?;
        say("")?;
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
        let stage = Stage { collector: &collector, menu: &menu, shutdown: &shutdown, start };
        let played = match (stage.play(self.duration), &address) {
            // Ctrl-C is the way to end this one, at any step.
            (_, Some(_)) if shutdown.is_requested() => Ok(()),
            (Ok(()), Some(url)) => stage.stay(url),
            (played, _) => played,
        };
        Worker::stop_all(serving, PATIENCE);
        collector.stop().and(played)?;
        self.leave_files(&database)?;
        if !self.serve {
            say("")?;
            say("To watch the van on a live map in your browser, run `trackbox demo --serve`.")?;
        }
        Ok(Outcome::Success)
    }

    fn bind(&self) -> Result<Server> {
        let time_zone = parse_zone("local").unwrap_or(Tz::UTC);
        Server::bind(&self.server.apply_to(ServeSettings::new(time_zone)))
    }

    fn geojson(&self, layer: Layer) -> PathBuf {
        self.dir.join(format!("{layer}.geojson"))
    }

    /// Removes what an earlier demo left, and nothing else.
    fn clear_folder(&self) -> Result<()> {
        let (notice, database) = (self.dir.join(NOTICE.0), self.dir.join(DATABASE));
        let mut files = Vec::from(
            ["-wal", "-shm", ""].map(|suffix| self.dir.join(format!("{DATABASE}{suffix}"))),
        );
        files.extend(
            EXPORTED.map(|layer| self.geojson(layer)).into_iter().chain([self.dir.join(PROJECT)]),
        );
        files.retain(|file| file.symlink_metadata().is_ok());
        let is_made_up = |store: Store| {
            store.vehicles().is_ok_and(|all| all.iter().all(|vehicle| vehicle.as_str() == VEHICLE))
        };
        let are_ours = notice.exists()
            && (!database.exists() || Store::open_unchanged(&database).is_ok_and(is_made_up));
        if let Some(file) = files.first().filter(|_| !are_ours) {
            return Err(Error::new(format!("{} is not the demo's to replace", file.display()))
                .with_hint("choose another folder with --dir"));
        }
        if crate::collector::ask_collector(&database)?.is_some() {
            return Err(Error::new(format!("{} is in use", database.display()))
                .with_hint("choose another folder with --dir"));
        }
        // Looking at the database may have removed the files beside it.
        for file in files.iter().filter(|file| file.symlink_metadata().is_ok()) {
            std::fs::remove_file(file).map_err(|cause| Error::file("replace", file, cause))?;
        }
        std::fs::create_dir_all(&self.dir)
            .and_then(|()| std::fs::write(&notice, NOTICE.1))
            .map_err(|cause| Error::file("write", &notice, cause))
    }

    fn leave_files(&self, database: &Path) -> Result<()> {
        let mut store = Store::open(database)?;
        store.catch_up()?;
        say("")?;
        say(format_args!("Simulated data is in {}:", self.dir.display()))?;
        for layer in EXPORTED {
            let mut file = AtomicFile::create(&self.geojson(layer), database)?;
            let count = Export { layer, filter: Filter::default(), format: Format::Geojson }
                .write_file(&store, &mut file)?;
            file.commit()?;
            say(format_args!(
                "  {:<19}{count} {}",
                format!("{layer}.geojson"),
                if count == 1 { "feature" } else { "features" }
            ))?;
        }
        crate::qgis::write_project(&store, &Filter::default(), &self.dir.join(PROJECT))?;
        say(format_args!(
            "  {DATABASE:<19}the SpatiaLite file; try `trackbox report trips --db {}`",
            database.display()
        ))?;
        say(format_args!("  {PROJECT:<19}open this in QGIS"))
    }
}

fn write_history(database: &Path, vehicle: &Vehicle, start: Timestamp) -> Result<()> {
    let mut tour = Tour::new(1);
    // All night, a fix every half minute is enough to show the van standing.
    let mut last_moved = 0;
    let fixes = (0..DAY_SECONDS).filter_map(|second| {
        let (fix, sees_sky) = tour.advance(start.plus_ms(1000 * second as i64))?;
        last_moved = if fix.speed_mps > Some(0.4) { second } else { last_moved };
        (sees_sky && (second - last_moved < 600 || second % 30 == 29)).then_some(fix)
    });
    let (fixes, mut store) = (Vec::from_iter(fixes), Store::open(database)?);
    store.write(|writer| {
        writer
            .put_zones(&simulator::zones())
            .and_then(|_| writer.add_fixes(vehicle, Origin::Import, &fixes))
    })?;
    store.catch_up()
}

impl Stage<'_> {
    fn play(&self, duration: Duration) -> Result<()> {
        self.wait_for("the first fix", |source| source.last_fix.is_some())?;
        self.tell("Live fixes arrive as NMEA at 4800 baud. The van leaves the depot.")?;
        self.wait_for("the tunnel", |_| self.menu.seconds_driven() > TUNNEL_SECONDS.start)?;
        self.tell("It enters a tunnel, and the receiver has no fix.")?;
        self.wait_for("the tunnel's end", |_| self.menu.seconds_driven() > TUNNEL_SECONDS.end)?;
        self.tell(format_args!(
            "Out again: the live log has a gap of {} seconds.",
            TUNNEL_SECONDS.len()
        ))?;
        self.wait_for("the van", |_| self.menu.seconds_driven() > FIRST_DRIVE_S)?;

        self.menu.select_pc_mode(true);
        self.tell("The driver selects PC mode. The collector notices, and changes to 38400 baud.")?;
        let first = self
            .wait_for("the first pull", |source| source.pulls >= 1)?
            .last_pull
            .unwrap_or_default();
        self.tell(format_args!("First pull: {first}."))?;
        self.tell("So the tunnel is filled from the handset's own trace.")?;
        let second = self
            .wait_for("the second pull", |source| source.pulls >= 2)?
            .last_pull
            .unwrap_or_default();
        self.tell(format_args!("Second pull: {second}."))?;

        self.menu.select_pc_mode(false);
        self.wait_for("live fixes", |source| source.mode == SourceState::Nmea)?;
        self.tell("Back in NMEA mode, logging goes on by itself.")?;
        self.shutdown.sleep(duration.saturating_sub(self.start.elapsed()));
        Ok(())
    }

    fn stay(&self, url: &str) -> Result<()> {
        self.tell(format_args!("The van drives on. Watch it at {url} and stop with Ctrl-C."))?;
        self.shutdown.sleep(Duration::MAX);
        Ok(())
    }

    fn wait_for(
        &self,
        what: &str,
        has_come: impl Fn(&SourceStatus) -> bool,
    ) -> Result<SourceStatus> {
        let (start, driven) = (Instant::now(), self.menu.seconds_driven());
        loop {
            if let Some(source) = self.collector.status().sources.pop().filter(&has_come) {
                return Ok(source);
            }
            let allowance = PATIENCE
                + Duration::from_secs(
                    (self.menu.seconds_driven() - driven).min(FIRST_DRIVE_S) as u64
                );
            if !self.shutdown.sleep(Duration::from_millis(20)) || start.elapsed() > allowance {
                return Err(Error::new(format!("the demo stopped while waiting for {what}")));
            }
        }
    }

    fn tell(&self, news: impl std::fmt::Display) -> Result<()> {
        say(format_args!("{:5.1} s  {news}", self.start.elapsed().as_secs_f64()))
    }
}
