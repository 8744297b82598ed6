//! `trackbox run`: applies its flags to the settings, and runs the collector.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::flags::DialectFlags;
use super::{GlobalFlags, Outcome};
use crate::collector::Collector;
use crate::error::{Error, Result};
use crate::model::Vehicle;
use crate::settings::{Settings, Source, SourceKind, parse_baud, parse_duration};
use crate::source::{Address, Capture};
use crate::threads::Shutdown;

#[derive(Args)]
pub(super) struct RunCommand {
    /// A serial port, tcp://host:port or gpsd://host:port, in place of the configured sources
    #[arg(long, value_name = "DEV", env = "TRACKBOX_PORT")]
    port: Option<Address>,
    /// What is on the port [default: handset on a serial port, else nmea]
    #[arg(long, env = "TRACKBOX_KIND")]
    kind: Option<SourceKind>,
    /// The rate of the NMEA stream [default: 4800 for a handset, else found by trying]
    #[arg(long, value_name = "N", env = "TRACKBOX_BAUD", value_parser = parse_baud)]
    baud: Option<u32>,
    /// The name to store the data under [default: default]
    #[arg(long, value_name = "NAME", env = "TRACKBOX_VEHICLE")]
    vehicle: Option<Vehicle>,
    /// How often to pull while the handset is in PC mode [default: 15m]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    pull_interval: Option<Duration>,
    /// The most that a power cut can lose [default: 2s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    commit_interval: Option<Duration>,
    /// Record every byte on the port in this file, for a bug report
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    #[command(flatten)]
    dialect: DialectFlags,
}

impl RunCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let shutdown = Shutdown::on_signals()?;
        let load = || self.apply_to(global.settings()?);
        let settings = load()?;
        // The collector calls `load` again whenever it reloads the settings.
        Collector::run(settings, load, &shutdown).map(|()| Outcome::Success)
    }

    /// `settings`, overridden by the flags that were given. Called again at each reload.
    fn apply_to(&self, mut settings: Settings) -> Result<Settings> {
        if let Some(port) = &self.port {
            // `--port` replaces all sources by one, which keeps its settings if it is configured.
            let configured = settings.sources.iter().find(|source| source.port == *port).cloned();
            let unconfigured = Source {
                port: port.clone(),
                kind: SourceKind::default_for(port),
                ..settings.source_defaults.clone()
            };
            settings.sources = vec![configured.unwrap_or(unconfigured)];
        }
        let has_single_source_flag = self.kind.is_some()
            || self.baud.is_some()
            || self.vehicle.is_some()
            || self.capture.is_some();
        if has_single_source_flag && settings.sources.len() > 1 {
            return Err(Error::usage(
                "--kind, --baud, --vehicle and --capture are for one source, \
                 but several are configured",
            )
            .with_hint("choose one with --port"));
        }
        for source in &mut settings.sources {
            source.kind = self.kind.unwrap_or(source.kind);
            source.baud = self.baud.or(source.baud);
            source.vehicle = self.vehicle.as_ref().unwrap_or(&source.vehicle).clone();
            source.pull_interval = self.pull_interval.unwrap_or(source.pull_interval);
            source.capture = self.capture.as_deref().map(Capture::open).transpose()?;
            if source.kind == SourceKind::Handset && matches!(source.port, Address::Gpsd(..)) {
                return Err(Error::usage(format!(
                    "a handset cannot be pulled through {}",
                    source.port
                ))
                .with_hint("use kind nmea, or give the handset's own port"));
            }
        }
        settings.commit_interval = self.commit_interval.unwrap_or(settings.commit_interval);
        settings.apply_to_dialects(&self.dialect.overrides())?;
        Ok(settings)
    }
}
