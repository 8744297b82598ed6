//! `[inbox]`: a folder whose files the collector imports.

use std::path::PathBuf;

use super::section::Section;
use crate::error::Result;
use crate::model::{Tz, Vehicle};

/// The `[inbox]` table.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct InboxSettings {
    pub folder: PathBuf,
    /// The vehicle of imported rows that name none.
    pub vehicle: Vehicle,
    /// The time zone of imported times that name none.
    pub time_zone: Tz,
    /// The absolute paths of the `[[export]]` jobs, with their placeholders. A job may write inside
    /// the inbox, and its files must not be imported again.
    pub export_paths: Vec<PathBuf>,
}

/// `None` if neither the file nor a variable gives the table. Leaves `export_paths` empty, for the
/// caller to fill in.
pub(super) fn read_inbox(mut table: Section, time_zone: Tz) -> Result<Option<InboxSettings>> {
    let folder = table.path("folder")?;
    let vehicle = table.get("vehicle", str::parse)?;
    table.finish()?;
    if !table.is_given() {
        return Ok(None);
    }
    Ok(Some(InboxSettings {
        folder: table.require("folder", folder)?,
        vehicle: vehicle.unwrap_or_default(),
        time_zone,
        export_paths: Vec::new(),
    }))
}
