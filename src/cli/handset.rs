//! `trackbox handset`

use std::fs::File;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use serde_json::json;

use super::flags::DialectFlags;
use super::output::{say, say_json, transfer_bar};
use super::summary::{conflict_advice, say_added};
use super::{Global, Outcome, open_store};
use crate::error::{Error, Result};
use crate::format::{self, LinesAs};
use crate::handset::{Client, Command, Dialect, NMEA_BAUD, PC_BAUD, Reply};
use crate::model::Vehicle;
use crate::platform::advice::EXAMPLE_PORT;
use crate::settings::{Settings, Source, SourceKind};
use crate::source::{Address, Capture, Line, Mode, Port, Search, find_mode};
use crate::store::{SharedStore, Store};
use crate::threads::Shutdown;
use crate::transfer::{self, Plan, Pull, Upload, with_learned_rollover};

/// Ten times what a handset could hold, and little enough to hold in memory.
const MAX_PUSHED_POINTS: usize = 2_000_000;

#[derive(Subcommand)]
pub(super) enum HandsetCommand {
    /// Show the firmware version, and how many records the handset holds
    Info {
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        link: Link,
    },
    /// Store the handset's waypoints, routes and traces; a pull that was cut goes on
    Pull {
        /// Print the summary as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        link: Link,
    },
    /// Find the mode, show one record of each kind byte by byte, and suggest settings
    Probe {
        #[command(flatten)]
        link: Link,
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
        link: Link,
    },
}

#[derive(Args)]
pub(super) struct Link {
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

type Connection = Client<Line<()>>;

impl Link {
    /// The configured source that the flags point at, if any, with the flags on top.
    fn source(&self, settings: &Settings) -> Result<Source> {
        let mut handsets = settings.sources.iter().filter(|source| match &self.port {
            Some(port) => source.port == *port,
            None => {
                source.kind == SourceKind::Handset
                    && self.vehicle.as_ref().is_none_or(|name| source.vehicle == *name)
            }
        });
        let configured = handsets.next().filter(|_| handsets.next().is_none());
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
        dialect.set_all(&self.dialect.settings())?;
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

/// Connects, does `work` with the reply to Connect, and disconnects.
fn connected<T>(
    source: &Source,
    work: impl FnOnce(&mut Connection, Reply) -> Result<T>,
) -> Result<T> {
    let (shutdown, capture) = (Shutdown::on_signals()?, source.capture.clone());
    let port = if source.port.is_pattern() {
        let knocks = Some(source.dialect.trailing_comma);
        let search = Search {
            pattern: &source.port,
            baud: NMEA_BAUD,
            tries_other_bauds: false,
            knocks,
            capture,
        };
        search.run(&shutdown)?.ok_or_else(|| {
            Error::new(format!("no port that {} matches has a handset", source.port))
                .with_hint("check the cable and that it is on, and select PC mode in its menu")
        })?
    } else {
        Port::open(&source.port, PC_BAUD, capture)?
    };
    let mut client =
        Client::new(Line::new(port, ()), source.dialect.trailing_comma, shutdown.clone());
    let result = find_mode(&mut client, &shutdown).and_then(|mode| match mode {
        Mode::Pc(greeting) => {
            let result = work(&mut client, greeting);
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
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let (Self::Info { link, .. }
        | Self::Pull { link, .. }
        | Self::Probe { link }
        | Self::Push { link, .. }) = &self;
        let settings = global.settings()?;
        let source = link.source(&settings)?;
        match self {
            Self::Info { json, .. } => info(&source, json),
            Self::Pull { json, .. } => pull(&source, &settings, json),
            Self::Probe { .. } => probe(&source),
            Self::Push { file, dry_run, lines_as, .. } => {
                let upload = read_upload(&file, lines_as, &source.dialect);
                push(
                    &source,
                    upload.map_err(|error| {
                        error.within(format_args!("cannot push {}", file.display()))
                    })?,
                    dry_run,
                )
            }
        }
        .map(|()| Outcome::Success)
    }
}

fn info(source: &Source, as_json: bool) -> Result<()> {
    let counts = [Command::CountWaypoints, Command::CountRoutes, Command::CountTraces];
    let (firmware, counts) = connected(source, |client, greeting| {
        Ok((
            greeting.version(),
            counts.into_iter().map(|count| client.count(count)).collect::<Result<Vec<_>>>()?,
        ))
    })?;
    if as_json {
        return say_json(&json!({
            "firmware": firmware,
            "waypoints": counts[0],
            "routes": counts[1],
            "traces": counts[2],
        }));
    }
    say(format_args!("firmware: {firmware}"))?;
    ["waypoints", "routes", "traces"]
        .iter()
        .zip(counts)
        .try_for_each(|(kind, count)| say(format_args!("{kind}: {count}")))
}

fn pull(source: &Source, settings: &Settings, as_json: bool) -> Result<()> {
    let (vehicle, store) = (&source.vehicle, SharedStore::new(open_store(settings, Store::open)?));
    let dialect = with_learned_rollover(&store.lock(), vehicle, source.dialect)?;
    let (report, failure) = connected(source, |client, _| {
        Ok(Pull::new(client, &store, vehicle, &dialect, &mut transfer_bar()).run())
    })?;
    report.problems.iter().for_each(|problem| tracing::warn!("{problem}"));
    if as_json {
        say_json(&report)?;
    } else {
        say(format_args!("{vehicle}: {report}"))?;
        say_added(&report.added)?;
        let others = [
            ("no longer on the handset", report.gone),
            ("unreadable", report.unreadable),
            (
                if report.other_vehicles.is_empty() { "left out as pruned" } else { "left out" },
                report.pruned,
            ),
        ];
        others
            .iter()
            .filter(|(_, count)| *count > 0)
            .try_for_each(|(what, count)| say(format_args!("  {what}: {count}")))?;
        for other in &report.other_vehicles {
            say(format_args!(
                "  the points that were pulled for \"{other}\" before stay with it; if that is this \
                 vehicle, run `trackbox vehicle rename \"{other}\" \"{vehicle}\"`"
            ))?;
        }
        conflict_advice(&report.added, "--vehicle").iter().try_for_each(say)?;
    }
    let caught_up = store.catch_up();
    failure.map_or(caught_up, |error| {
        let hint = format!(
            "{}what was read is stored, and the next pull goes on from there",
            error.hint().map(|hint| format!("{hint}; ")).unwrap_or_default()
        );
        Err(error.within(&source.port).with_hint(hint))
    })
}

fn probe(source: &Source) -> Result<()> {
    let advice = connected(source, |client, _| {
        say(format_args!("the handset is in PC mode ({PC_BAUD} baud)"))?;
        transfer::probe(client, &source.dialect, &mut |line| say(line))
    })?;
    if advice.is_empty() {
        return say(
            "nothing looks wrong; compare the positions and times above with the handset's display",
        );
    }
    advice.iter().try_for_each(|advice| say(format_args!("suggestion: {advice}")))?;
    say("settings go under [handset] in the configuration, or are flags, as in --coordinates ddmm")
}

fn read_upload(path: &Path, lines_as: Option<LinesAs>, dialect: &Dialect) -> Result<Upload> {
    let items =
        format::read_for_handset(format::open(File::open(path)?)?, lines_as, MAX_PUSHED_POINTS)?;
    Upload::new(items, dialect)
}

fn push(source: &Source, upload: Upload, is_dry_run: bool) -> Result<()> {
    connected(source, |client, _| {
        let plan = Plan::new(upload, client, &source.dialect, &mut transfer_bar())?;
        let (steps, known) = (plan.describe(), plan.skipped);
        plan.notes.iter().try_for_each(say)?;
        steps.iter().try_for_each(say)?;
        if is_dry_run {
            return say(format_args!(
                "would send {} records; the handset has {known} already; nothing was written",
                steps.len()
            ));
        }
        transfer::push(&plan, client, &source.dialect, &mut transfer_bar())?
            .iter()
            .for_each(|change| tracing::warn!("{change}"));
        say(format_args!(
            "sent {} records and read them back; the handset had {known} already",
            steps.len()
        ))
    })
}
