//! A `[[source]]` table of the settings: a port, and the GPS receiver on it.
//!
//! The *handset* is the one model of receiver that has two modes: it sends NMEA, or speaks a binary
//! protocol. To *pull* is to copy its stored tracks, routes and waypoints by that protocol.

use std::time::Duration;

use super::section::Section;
use super::values::{parse_baud, parse_bool, parse_duration};
use crate::error::Result;
use crate::handset::Dialect;
use crate::model::Vehicle;
use crate::names::parse_name;
use crate::source::{Address, Capture};

/// What is on a port. The variants' comments are also their help text.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum SourceKind {
    /// Follow the handset between its two modes, and pull its records.
    #[default]
    Handset,
    /// Listen only, and never write to the device.
    Nmea,
}

impl SourceKind {
    /// The kind of a source that names none. A handset's two modes may differ in baud rate, which
    /// only a serial port can change.
    pub fn default_for(port: &Address) -> Self {
        if port.is_serial() { Self::Handset } else { Self::Nmea }
    }
}

/// One `[[source]]` table, or the same from the command line.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Source {
    pub vehicle: Vehicle,
    pub kind: SourceKind,
    pub port: Address,
    /// The rate of the NMEA stream.
    pub baud: Option<u32>,
    /// The time between two pulls from a handset.
    pub pull_interval: Duration,
    /// Whether a pull is tried even while fixes arrive, which interrupts them.
    pub pull_while_live: bool,
    /// What the handset's binary protocol leaves open, such as units.
    pub dialect: Dialect,
    /// Where the port's raw bytes are copied to. Only a command-line flag sets this.
    pub capture: Option<Capture>,
}

/// Returns `dialect`, with each of its settings that `table` gives overridden.
pub(super) fn read_dialect(table: &mut Section, mut dialect: Dialect) -> Result<Dialect> {
    for (key, _) in dialect.settings() {
        table.get(key, |value| dialect.set(key, value))?;
    }
    Ok(dialect)
}

pub(super) fn read_source(mut table: Section, defaults: &Source) -> Result<Source> {
    let port =
        table.get("port", str::parse::<Address>)?.map(|port| port.relative_to(table.folder()));
    let vehicle = table.get("vehicle", str::parse)?;
    let kind = table.get("kind", parse_name)?;
    let source = Source {
        baud: table.get("baud", parse_baud)?,
        pull_interval: table
            .get("pull_interval", parse_duration)?
            .unwrap_or(defaults.pull_interval),
        pull_while_live: table.get("pull_while_live", parse_bool)?.unwrap_or(false),
        dialect: read_dialect(&mut table, defaults.dialect)?,
        ..defaults.clone()
    };
    table.finish()?;
    let port = table.require("port", port)?;
    let kind = kind.unwrap_or(SourceKind::default_for(&port));
    Ok(Source { vehicle: vehicle.unwrap_or_default(), kind, port, ..source })
}
