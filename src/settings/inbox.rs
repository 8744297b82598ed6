//! `[inbox]`: a folder whose files the collector imports.

use std::path::PathBuf;

use super::section::Section;
use crate::error::Result;
use crate::model::{Tz, Vehicle};

/// The `[inbox]` table.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct InboxSettings {
    pub folder: PathBuf,
    pub vehicle: Vehicle,
    pub time_zone: Tz,
    /// The export jobs' absolute paths, with their placeholders. A job may write inside the inbox,
    /// and its files must not be imported again.
    pub export_paths: Vec<PathBuf>,
}

/// Leaves the export jobs' paths empty, for the caller to fill in.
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
