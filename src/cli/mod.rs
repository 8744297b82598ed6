//! The command line. Each command has a file, which parses its flags, calls the library, and
//! prints. Doc comments on the items that derive from clap are the `--help` text.

mod backup;
mod config;
mod corrections;
mod db;
mod demo;
mod dry_run;
mod erase;
mod export;
mod flags;
mod global;
mod handset;
mod import;
mod manual;
mod merge;
mod outbox;
mod outcome;
mod output;
mod ports;
mod prune;
mod qgis;
mod report;
mod roads;
mod run;
mod serve;
mod server_flags;
mod simulate;
mod status;
mod summary;
mod sync;
mod value_enums;
mod vehicles;
mod zones;

use std::process::ExitCode;
use std::sync::LazyLock;

use clap::{CommandFactory, Parser, Subcommand};

use self::flags::expand_wildcards;
use self::global::GlobalFlags;
use self::outcome::Outcome;
use crate::error::Kind;
use crate::maintenance::open::{open_caught_up, open_store};
use crate::platform::advice::EXAMPLE_PORT;
use crate::platform::process;
use crate::store::Store;

/// The exit code for a wrong command line, the same as clap's own.
const USAGE_EXIT_CODE: u8 = 2;

/// What `--version` prints after the program's name.
static VERSION: LazyLock<String> =
    LazyLock::new(|| format!("{} (file format {})", env!("CARGO_PKG_VERSION"), Store::FORMAT));

/// Collects what a GPS receiver or handset knows into one SpatiaLite file.
#[derive(Parser)]
#[command(
    name = "trackbox",
    version = VERSION.as_str(),
    after_help = format!("Start with `trackbox demo`, or `trackbox run --port {EXAMPLE_PORT}`.")
)]
struct Cli {
    #[command(flatten)]
    global: GlobalFlags,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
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
    /// Add, list or remove zones, such as a depot
    #[command(subcommand)]
    Zone(zones::ZoneCommand),
    /// Use an OpenStreetMap extract for true mileage from sparse logs, addresses and a base map
    #[command(subcommand)]
    Roads(roads::RoadsCommand),
    /// Remove a vehicle's period for good, as for a private trip
    Erase(erase::EraseCommand),
    /// List the erasures, renames and undone imports, and the copies that each has yet to reach
    Corrections(corrections::CorrectionsCommand),
    /// List, retry or drop the messages that forwarding has set aside
    #[command(subcommand)]
    Outbox(outbox::OutboxCommand),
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

/// Runs the `trackbox` program with this process's arguments.
pub fn main() -> ExitCode {
    let Cli { global, command } = Cli::parse();
    // The demo narrates its own steps, which the collector's log would interrupt.
    let is_quiet = global.quiet || matches!(command, Command::Demo(_));
    let is_long_running = matches!(command, Command::Run(_) | Command::Serve(_));
    output::start_logging(is_quiet, is_long_running);
    process::prepare();
    let result = match command {
        Command::Demo(command) => command.run(),
        Command::Run(command) => command.run(&global),
        Command::Ports(command) => command.run(&global),
        Command::Import(command) => command.run(&global),
        Command::Export(command) => command.run(&global),
        Command::Handset(command) => command.run(&global),
        Command::Simulate(command) => command.run(),
        Command::Status(command) => command.run(&global),
        Command::Report(command) => command.run(&global),
        Command::Qgis(command) => command.run(&global),
        Command::Vehicle(command) => command.run(&global),
        Command::Zone(command) => command.run(&global),
        Command::Roads(command) => command.run(&global),
        Command::Erase(command) => command.run(&global),
        Command::Corrections(command) => command.run(&global),
        Command::Outbox(command) => command.run(&global),
        Command::Serve(command) => command.run(&global),
        Command::Merge(command) => command.run(&global),
        Command::Sync(command) => command.run(&global),
        Command::Db(command) => command.run(&global),
        Command::Config(command) => command.run(&global),
        Command::Completions(command) => command.run(Cli::command()),
        Command::Man(command) => command.run(Cli::command()),
    };
    match result {
        Ok(Outcome::Success) => ExitCode::SUCCESS,
        Ok(Outcome::Failure) => ExitCode::FAILURE,
        Err(error) => {
            output::print_error(&error);
            if error.kind() == Kind::Usage {
                ExitCode::from(USAGE_EXIT_CODE)
            } else {
                ExitCode::FAILURE
            }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_version_names_the_file_format() {
        let printed = <super::Cli as clap::CommandFactory>::command().render_version();
        assert_eq!(printed, format!("trackbox {} (file format 10)\n", env!("CARGO_PKG_VERSION")));
    }

    #[test]
    fn the_flags_do_not_clash() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }
}
