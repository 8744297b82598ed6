//! `trackbox handset`: the subcommands that talk to a handset once, without a collector.
//!
//! The handset answers only in its *PC mode*. A *pull* reads its stored waypoints, routes and
//! traces into the database, and a *push* sends it those of a file.

use std::fs::File;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use serde_json::json;

use super::flags::DialectFlags;
use super::output::{print_json, print_line, transfer_bar};
use super::summary::{conflict_advice, print_added};
use super::{GlobalFlags, Outcome, open_store};
use crate::error::{Error, Result};
use crate::format::{self, LinesAs};
use crate::handset::{Client, Command, Dialect, NMEA_BAUD, PC_BAUD, Reply};
use crate::model::Vehicle;
use crate::platform::advice::EXAMPLE_PORT;
use crate::plural::{by_count, counted};
use crate::settings::{Settings, Source, SourceKind};
use crate::source::{Address, Capture, MatchedPorts, Mode, NmeaPort, Port, PortSearch, find_mode};
use crate::store::{SharedStore, Store};
use crate::threads::Shutdown;
use crate::transfer::{self, Pull, PullReport, PushInput, PushPlan, with_learned_rollover};

/// The most points that a pushed file may have: ten times what a handset could hold, and few enough
/// to keep in memory.
const MAX_PUSHED_POINTS: usize = 2_000_000;

#[derive(Subcommand)]
pub(super) enum HandsetCommand {
    /// Show the firmware version, and how many records the handset holds
    Info {
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        flags: HandsetFlags,
    },
    /// Store the handset's waypoints, routes and traces; a pull that was cut goes on
    Pull {
        /// Print the summary as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        flags: HandsetFlags,
    },
    /// Find the mode, show one record of each kind byte by byte, and suggest settings
    Probe {
        #[command(flatten)]
        flags: HandsetFlags,
    },
    /// Send waypoints, routes and tracks that the handset does not have yet
    Push {
        /// GPX, or GeoJSON in WGS 84
        file: PathBuf,
        /// Print the plan, and write nothing
        #[arg(long)]
        dry_run: bool,
        /// What GeoJSON lines become [default: routes if their kind or layer says so, else traces]
        #[arg(long)]
        lines_as: Option<LinesAs>,
        #[command(flatten)]
        flags: HandsetFlags,
    },
}

#[derive(Args)]
pub(super) struct HandsetFlags {
    /// The handset's serial port [default: that of the configured handset]
    #[arg(long, value_name = "DEV", env = "TRACKBOX_PORT")]
    port: Option<Address>,
    /// The vehicle that the handset belongs to [default: default]
    #[arg(long, value_name = "NAME", env = "TRACKBOX_VEHICLE")]
    vehicle: Option<Vehicle>,
    /// Record every byte on the port in this file, for a bug report
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    #[command(flatten)]
    dialect: DialectFlags,
}

/// The `()` is the port's sink for live fixes: these commands discard them.
type Connection = Client<NmeaPort<()>>;

impl HandsetFlags {
    /// The handset to talk to. If the flags match exactly one configured source, that supplies
    /// whatever they leave out.
    fn source(&self, settings: &Settings) -> Result<Source> {
        let is_match = |source: &&Source| match &self.port {
            Some(port) => source.port == *port,
            None => {
                source.kind == SourceKind::Handset
                    && self.vehicle.as_ref().is_none_or(|name| source.vehicle == *name)
            }
        };
        let matches: Vec<&Source> = settings.sources.iter().filter(is_match).collect();
        let configured = if let [only] = matches[..] { Some(only) } else { None };
        let port = self.port.as_ref().or(configured.map(|source| &source.port));
        let port = port.ok_or_else(|| {
            Error::usage("which handset?")
                .with_hint(format!("give its port, as in --port {EXAMPLE_PORT}"))
        })?;
        let vehicle = self
            .vehicle
            .as_ref()
            .or(configured.map(|source| &source.vehicle))
            .cloned()
            .unwrap_or_default();
        let mut dialect =
            configured.map_or_else(|| settings.dialect_of(&vehicle), |source| source.dialect);
        dialect.set_all(&self.dialect.overrides())?;
        let capture = self.capture.as_deref().map(Capture::open).transpose()?;
        Ok(Source {
            port: port.clone(),
            vehicle,
            dialect,
            capture,
            ..settings.source_defaults.clone()
        })
    }
}

/// Connects to a handset in PC mode, calls `work` with its reply to the Connect command, and
/// disconnects.
fn with_connection<T>(
    source: &Source,
    work: impl FnOnce(&mut Connection, Reply) -> Result<T>,
) -> Result<T> {
    let shutdown = Shutdown::on_signals()?;
    let capture = source.capture.clone();
    let port = if source.port.is_pattern() {
        // The name has wildcards, so try each port that matches it.
        let search = PortSearch {
            pattern: &source.port,
            baud: NMEA_BAUD,
            tries_other_bauds: false,
            handset_trailing_comma: Some(source.dialect.trailing_comma),
            capture,
        };
        search.run(&mut MatchedPorts::default(), &shutdown)?.ok_or_else(|| {
            Error::new(format!("no port that {} matches has a handset", source.port))
                .with_hint("check the cable and that it is on, and select PC mode in its menu")
        })?
    } else {
        Port::open(&source.port, PC_BAUD, capture)?
    };
    let mut client =
        Client::new(NmeaPort::new(port, ()), source.dialect.trailing_comma, shutdown.clone());
    let result = find_mode(&mut client, &shutdown).and_then(|mode| match mode {
        Mode::Pc(connect_reply) => {
            let result = work(&mut client, connect_reply);
            client.disconnect();
            result
        }
        Mode::Nmea => Err(Error::new(format!(
            "the handset is in NMEA mode ({NMEA_BAUD} baud); select PC mode in its menu"
        ))
        .with_hint("the communication menu calls it \"HandSet-PC COM\"; no command can switch it")),
        Mode::Unknown => Err(Error::new(format!(
            "the handset does not answer at {PC_BAUD} baud, and sends no NMEA at {NMEA_BAUD}"
        ))
        .with_hint("check the cable and that it is on, and select PC mode in its menu")),
    });
    result.map_err(|error| error.within(&source.port))
}

impl HandsetCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let (Self::Info { flags, .. }
        | Self::Pull { flags, .. }
        | Self::Probe { flags }
        | Self::Push { flags, .. }) = &self;
        let settings = global.settings()?;
        let source = flags.source(&settings)?;
        match self {
            Self::Info { json, .. } => info(&source, json)?,
            Self::Pull { json, .. } => pull(&source, &settings, json)?,
            Self::Probe { .. } => probe(&source)?,
            Self::Push { file, dry_run, lines_as, .. } => {
                let upload = read_upload(&file, lines_as, &source.dialect).map_err(|error| {
                    error.within(format_args!("cannot push {}", file.display()))
                })?;
                push(&source, upload, dry_run)?;
            }
        }
        Ok(Outcome::Success)
    }
}

fn info(source: &Source, as_json: bool) -> Result<()> {
    let (firmware, [waypoints, routes, traces]) =
        with_connection(source, |client, connect_reply| {
            let counts = [
                client.count(Command::CountWaypoints)?,
                client.count(Command::CountRoutes)?,
                client.count(Command::CountTraces)?,
            ];
            Ok((connect_reply.version(), counts))
        })?;
    if as_json {
        return print_json(&json!({
            "firmware": firmware,
            "waypoints": waypoints,
            "routes": routes,
            "traces": traces,
        }));
    }
    print_line(format_args!("firmware: {firmware}"))?;
    print_line(format_args!("waypoints: {waypoints}"))?;
    print_line(format_args!("routes: {routes}"))?;
    print_line(format_args!("traces: {traces}"))
}

/// Pulls, and prints what was stored even if the pull was cut short.
fn pull(source: &Source, settings: &Settings, as_json: bool) -> Result<()> {
    let vehicle = &source.vehicle;
    let store = SharedStore::new(open_store(settings, Store::open)?);
    let dialect = with_learned_rollover(&store.lock(), vehicle, source.dialect)?;
    let (report, failure) = with_connection(source, |client, _connect_reply| {
        Ok(Pull::new(client, &store, vehicle, &dialect, &mut transfer_bar()).run())
    })?;
    for problem in &report.problems {
        tracing::warn!("{problem}");
    }
    if as_json {
        print_json(&report)?;
    } else {
        print_pull(vehicle, &report)?;
    }
    // Trips are worked out from what was stored even after a failed pull.
    let caught_up = store.catch_up();
    let Some(error) = failure else { return caught_up };
    let hint = format!(
        "{}what was read is stored, and the next pull goes on from there",
        error.hint().map(|hint| format!("{hint}; ")).unwrap_or_default()
    );
    Err(error.within(&source.port).with_hint(hint))
}

fn print_pull(vehicle: &Vehicle, report: &PullReport) -> Result<()> {
    print_line(format_args!("{vehicle}: {report}"))?;
    print_added(&report.added)?;
    // `report.pruned` also counts points that were left out because another vehicle has them.
    let left_out = if report.other_vehicles.is_empty() { "left out as pruned" } else { "left out" };
    let counts = [
        ("no longer on the handset", report.gone),
        ("unreadable", report.unreadable),
        (left_out, report.pruned),
    ];
    for (label, count) in counts {
        if count > 0 {
            print_line(format_args!("  {label}: {count}"))?;
        }
    }
    for other in &report.other_vehicles {
        print_line(format_args!(
            "  the points that were pulled for \"{other}\" before stay with it; if that is this \
             vehicle, run `trackbox vehicle rename \"{other}\" \"{vehicle}\"`"
        ))?;
    }
    if let Some(advice) = conflict_advice(&report.added, "--vehicle") {
        print_line(advice)?;
    }
    Ok(())
}

fn probe(source: &Source) -> Result<()> {
    let advice = with_connection(source, |client, _connect_reply| {
        print_line(format_args!("the handset is in PC mode ({PC_BAUD} baud)"))?;
        transfer::probe(client, &source.dialect, &mut |line| print_line(line))
    })?;
    if advice.is_empty() {
        return print_line(
            "nothing looks wrong; compare the positions and times above with the handset's display",
        );
    }
    advice.iter().try_for_each(|advice| print_line(format_args!("suggestion: {advice}")))?;
    print_line(
        "settings go under [handset] in the configuration, or are flags, as in --coordinates ddmm",
    )
}

/// Reads the file that is to be pushed.
fn read_upload(path: &Path, lines_as: Option<LinesAs>, dialect: &Dialect) -> Result<PushInput> {
    let items =
        format::read_for_handset(format::open(File::open(path)?)?, lines_as, MAX_PUSHED_POINTS)?;
    PushInput::new(items, dialect)
}

fn push(source: &Source, upload: PushInput, is_dry_run: bool) -> Result<()> {
    with_connection(source, |client, _connect_reply| {
        let plan = PushPlan::new(upload, client, &source.dialect, &mut transfer_bar())?;
        let steps = plan.describe();
        // The records that the handset has already.
        let known = plan.skipped;
        plan.notes.iter().try_for_each(print_line)?;
        steps.iter().try_for_each(print_line)?;
        if is_dry_run {
            return print_line(format_args!(
                "would send {}; the handset has {known} already; nothing was written",
                counted(steps.len(), "record")
            ));
        }
        // The records are read back, and each change that the handset has made to one is shown.
        let changes = transfer::push(&plan, client, &source.dialect, &mut transfer_bar())?;
        for change in changes {
            tracing::warn!("{change}");
        }
        print_line(format_args!(
            "sent {} and read {them} back; the handset had {known} already",
            counted(steps.len(), "record"),
            them = by_count(steps.len(), "it", "them")
        ))
    })
}
