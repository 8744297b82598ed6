//! The command line: one file a command, which parses, calls the library, and prints.

mod backup;
mod config;
mod corrections;
mod db;
mod demo;
mod erase;
mod export;
mod flags;
mod handset;
mod import;
mod manual;
mod merge;
mod output;
mod ports;
mod prune;
mod qgis;
mod report;
mod run;
mod serve;
mod simulate;
mod status;
mod summary;
mod sync;
mod value_enums;
mod vehicles;
mod zones;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

use crate::error::{Error, Kind, Result};
use crate::platform::advice::EXAMPLE_PORT;
use crate::platform::{paths, process};
use crate::settings::Settings;
use crate::store::Store;

/// Read without being named, if it is in the current folder.
const DEFAULT_CONFIG: &str = "trackbox.toml";

/// Collects what a GPS receiver or handset knows into one SpatiaLite file.
#[derive(Parser)]
#[command(
    name = "trackbox",
    version,
    after_help = format!("Start with `trackbox demo`, or `trackbox run --port {EXAMPLE_PORT}`.")
)]
struct Cli {
    #[command(flatten)]
    global: Global,
    #[command(subcommand)]
    command: AnyCommand,
}

#[derive(Args)]
#[command(next_help_heading = "Options of every command")]
struct Global {
    /// The database [default: trackbox.sqlite]
    #[arg(long, global = true, value_name = "FILE", env = "TRACKBOX_DB")]
    db: Option<PathBuf>,
    /// The settings [default: trackbox.toml, if it is there]
    #[arg(long, global = true, value_name = "FILE", env = "TRACKBOX_CONFIG")]
    config: Option<PathBuf>,
    /// Log only warnings and errors, and show no progress
    #[arg(long, short, global = true)]
    quiet: bool,
}

#[derive(Subcommand)]
enum AnyCommand {
    /// Run the collector against a simulated handset, and leave a database to look at
    Demo(demo::DemoCommand),
    /// Log from receivers and handsets until stopped
    Run(run::RunCommand),
    /// List the serial ports, and listen for the one that sends NMEA
    Ports(ports::PortsCommand),
    /// Read NMEA, GPX, CSV, KML, GeoJSON, Shapefile or GeoPackage, also from archives
    Import(import::ImportCommand),
    /// Write a layer as GeoJSON, GeoPackage, GPX, KML or CSV
    Export(export::ExportCommand),
    /// Talk to a handset that is in PC mode
    #[command(subcommand)]
    Handset(handset::HandsetCommand),
    /// Play a handset on a pseudo-terminal or a local TCP port
    Simulate(simulate::SimulateCommand),
    /// Show what the collector is doing; exits 0 only if it is alive and receiving
    Status(status::StatusCommand),
    /// Answer a question: vehicles, trips, stops, days, months, zones or events
    Report(report::ReportCommand),
    /// Write a styled QGIS project for the database
    Qgis(qgis::QgisCommand),
    /// List the vehicles, or rename one
    #[command(subcommand)]
    Vehicle(vehicles::VehicleCommand),
    /// List the zones, or remove some
    #[command(subcommand)]
    Zone(zones::ZoneCommand),
    /// Remove a vehicle's period for good, as for a private trip
    Erase(erase::EraseCommand),
    /// List the erasures, renames and undone imports, and the copies that each has yet to reach
    Corrections(corrections::CorrectionsCommand),
    /// Show a live map in the browser, and offer the layers to QGIS over the network
    Serve(serve::ServeCommand),
    /// Bring other trackbox files into this one
    Merge(merge::MergeCommand),
    /// Send every layer to PostgreSQL with PostGIS
    Sync(sync::SyncCommand),
    /// Look after the database
    #[command(subcommand)]
    Db(db::DbCommand),
    /// Write or check the settings
    #[command(subcommand)]
    Config(config::ConfigCommand),
    /// Print completions for a shell
    Completions(manual::CompletionsCommand),
    /// Print the manual page, or write all pages to a folder
    Man(manual::ManCommand),
}

/// How a command ended that has said all there is to say.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Success,
    Failure,
}

impl Outcome {
    fn of(is_success: bool) -> Self {
        if is_success { Self::Success } else { Self::Failure }
    }
}

impl Global {
    fn config_file(&self) -> Option<&Path> {
        self.config.as_deref().or(Some(Path::new(DEFAULT_CONFIG)).filter(|path| path.exists()))
    }

    fn settings(&self) -> Result<Settings> {
        let settings = Settings::load(self.config_file())?;
        Ok(Settings { database: self.db.clone().unwrap_or(settings.database), ..settings })
    }
}

/// The files that arguments stand for, where the shell has left their wildcards to us.
fn expanded(arguments: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let expand = |path: &PathBuf| {
        paths::expand(path).map_err(|cause| Error::from(cause).within(path.display()))
    };
    Ok(arguments.iter().map(expand).collect::<Result<Vec<_>>>()?.concat())
}

/// Opens the database with `open`, under the configured thresholds, and finishes any correction that
/// was cut off.
fn open_store(settings: &Settings, open: fn(&Path) -> Result<Store>) -> Result<Store> {
    let mut store = open(&settings.database)?;
    store.set_thresholds(settings.thresholds);
    // The command may be the very one that mends a damaged file or makes room on a full disk.
    if let Err(error) = store.finish_corrections() {
        tracing::warn!("a correction is unfinished: {}", error.on_one_line());
    }
    Ok(store)
}

/// Opens the database to read trips, stops or events, which edited zones may have outdated. A
/// reader that cannot write still gets what is there.
fn open_caught_up(settings: &Settings) -> Result<Store> {
    let mut store = Store::open_existing(&settings.database)?;
    store.set_patience(std::time::Duration::from_secs(2))?;
    if let Err(error) = store.catch_up() {
        tracing::warn!("trips, stops and events may lag behind the latest changes: {error}");
    }
    check_corrected(&store).map(|()| store)
}

/// Fails if the rows are half corrected, and this user cannot finish that.
fn check_corrected(store: &Store) -> Result<()> {
    if !store.has_pending_corrections()? {
        return Ok(());
    }
    Err(Error::new(format!("a correction of {} is unfinished", store.path().display())).with_hint(
        "wait for it, or run this as a user who may write to the file; `trackbox status` shows it",
    ))
}

/// Runs the `trackbox` program with this process's arguments.
pub fn main() -> ExitCode {
    let Cli { global, command } = Cli::parse();
    output::start_logging(
        global.quiet || matches!(command, AnyCommand::Demo(_)),
        matches!(command, AnyCommand::Run(_) | AnyCommand::Serve(_)),
    );
    process::prepare();
    let result = match command {
        AnyCommand::Demo(command) => command.run(),
        AnyCommand::Run(command) => command.run(&global),
        AnyCommand::Ports(command) => command.run(&global),
        AnyCommand::Import(command) => command.run(&global),
        AnyCommand::Export(command) => command.run(&global),
        AnyCommand::Handset(command) => command.run(&global),
        AnyCommand::Simulate(command) => command.run(),
        AnyCommand::Status(command) => command.run(&global),
        AnyCommand::Report(command) => command.run(&global),
        AnyCommand::Qgis(command) => command.run(&global),
        AnyCommand::Vehicle(command) => command.run(&global),
        AnyCommand::Zone(command) => command.run(&global),
        AnyCommand::Erase(command) => command.run(&global),
        AnyCommand::Corrections(command) => command.run(&global),
        AnyCommand::Serve(command) => command.run(&global),
        AnyCommand::Merge(command) => command.run(&global),
        AnyCommand::Sync(command) => command.run(&global),
        AnyCommand::Db(command) => command.run(&global),
        AnyCommand::Config(command) => command.run(&global),
        AnyCommand::Completions(command) => command.run(),
        AnyCommand::Man(command) => command.run(),
    };
    match result {
        Ok(Outcome::Success) => ExitCode::SUCCESS,
        Ok(Outcome::Failure) => ExitCode::FAILURE,
        Err(error) => {
            output::complain(&error);
            ExitCode::from(if error.kind() == Kind::Usage { 2 } else { 1 })
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_flags_do_not_clash() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }
}
