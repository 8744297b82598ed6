//! `trackbox simulate`: runs a simulated handset for other programs to connect to.
//!
//! Like the real one, it has two modes, which are selected in its menu: in NMEA mode it streams
//! fixes, and in PC mode it answers commands.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::{Args, ValueEnum};

use super::Outcome;
use super::flags::DialectFlags;
use super::output::print_line;
use crate::error::{Error, Kind, Result};
use crate::handset::{Dialect, MAX_TRACE_POINTS};
use crate::model::Timestamp;
use crate::names::{name_of, parse_name};
use crate::platform::process;
use crate::settings::parse_duration;
use crate::simulator::{Fault, FaultKind, Menu, Simulator, SimulatorOptions};
use crate::threads::{Shutdown, Worker};

/// A mode that can be selected in the simulated handset's menu.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum MenuChoice {
    Nmea,
    Pc,
}

#[derive(Args)]
#[command(after_help = faults_help())]
pub(super) struct SimulateCommand {
    /// The mode to start in; type pc or nmea, then Enter, to switch
    #[arg(long, default_value = "nmea")]
    mode: MenuChoice,
    /// Also switch the mode by itself, this often
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    switch_every: Option<Duration>,
    /// Make PATH a link to the simulated port, so that the port's name is known beforehand
    #[arg(long, value_name = "PATH")]
    link: Option<PathBuf>,
    /// Listen on this port of 127.0.0.1 in place of a pseudo-terminal; 0 takes a free one
    #[arg(long, value_name = "PORT", conflicts_with = "link")]
    tcp: Option<u16>,
    /// Let bytes take as long as at the real baud rate
    #[arg(long)]
    paced: bool,
    /// Simulated seconds in a real one
    #[arg(long, value_name = "FACTOR", default_value = "1")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=100_000))]
    speed: u32,
    /// How many points the handset's stored trace of yesterday has
    #[arg(long, value_name = "N", default_value = "300")]
    #[arg(value_parser = clap::value_parser!(u32).range(..=i64::from(MAX_TRACE_POINTS)))]
    trace_points: u32,
    /// Record today's trace into a ring buffer of N points, which goes on changing in PC mode
    #[arg(long, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u32).range(2..=i64::from(MAX_TRACE_POINTS)))]
    ring: Option<u32>,
    /// Make a fault strike one request in N [default: 20]; may be given several times
    #[arg(long, value_name = "KIND[=N]", value_delimiter = ',')]
    fault: Vec<Fault>,
    /// The seed of drift and faults
    #[arg(long, value_name = "N", default_value = "1")]
    seed: u64,
    #[command(flatten)]
    dialect: DialectFlags,
}

/// The end of `--help`, which lists the kinds of fault.
fn faults_help() -> String {
    let kinds = FaultKind::value_variants().iter().filter_map(ValueEnum::to_possible_value);
    let lines = kinds.map(|kind| {
        format!("\n  {:<12} {}", kind.get_name(), kind.get_help().cloned().unwrap_or_default())
    });
    format!("The first line printed is the port's name.\n\nFaults:{}", lines.collect::<String>())
}

impl SimulateCommand {
    pub fn run(self) -> Result<Outcome> {
        let shutdown = Shutdown::on_signals()?;
        let mut dialect = Dialect::default();
        dialect.set_all(&self.dialect.overrides())?;
        let simulator = Simulator::new(SimulatorOptions {
            tcp_port: self.tcp,
            dialect,
            faults: self.fault,
            seed: self.seed,
            is_paced: self.paced,
            speed: self.speed.into(),
            start: Timestamp::now(),
            stored_points: self.trace_points,
            ring_points: self.ring,
        })?;
        let port = simulator.cable().name();
        let menu = simulator.menu();
        menu.select_pc_mode(self.mode == MenuChoice::Pc);
        if let Some(link) = &self.link {
            simulator.cable().link(link).map_err(|cause| match cause.kind() {
                ErrorKind::Unsupported => {
                    Error::wrap(cause).of_kind(Kind::Usage).with_hint("choose a port with --tcp")
                }
                _ => Error::file("create", link, cause),
            })?;
        }
        print_line(&port)?;
        tracing::info!(
            "a simulated handset is in {} mode on {port}; type pc or nmea to switch",
            name_of(self.mode)
        );
        tracing::info!(
            "its data is made up, so keep it apart: \
             trackbox run --port {port} --kind handset --db simulated.sqlite"
        );

        let for_input = Arc::clone(&menu);
        // These two threads are kept until the simulator ends.
        let _input_reader = Worker::spawn("menu", move |_| read_mode_commands(&for_input))?;
        let switcher = |every| {
            Worker::spawn("switcher", move |shutdown| {
                while shutdown.sleep(every) {
                    let other = if menu.is_pc_mode() { MenuChoice::Nmea } else { MenuChoice::Pc };
                    select(&menu, other);
                }
            })
        };
        let _switcher = self.switch_every.map(switcher).transpose()?;
        let result = simulator.run(&shutdown);
        if let Some(link) = self.link {
            std::fs::remove_file(link).ok();
        }
        result.map(|()| Outcome::Success)
    }
}

/// Selects the mode that each line of standard input names.
fn read_mode_commands(menu: &Menu) {
    if !process::may_read_input() {
        return;
    }
    for line in std::io::stdin().lines().map_while(std::io::Result::ok) {
        match parse_name(&line) {
            Ok(mode) => select(menu, mode),
            Err(expected) => tracing::warn!("{expected}"),
        }
    }
}

fn select(menu: &Menu, mode: MenuChoice) {
    menu.select_pc_mode(mode == MenuChoice::Pc);
    tracing::info!("now in {} mode", name_of(mode));
}
