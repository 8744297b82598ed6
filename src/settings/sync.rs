//! `[sync]`: the PostGIS server, and how long to wait for it.

use std::path::PathBuf;
use std::time::Duration;

use super::Secret;
use super::section::Section;
use super::values::{parse_duration, parse_text};
use crate::error::Result;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SyncSettings {
    pub url: Secret,
    pub every: Duration,
    pub password_file: Option<PathBuf>,
    /// For each step.
    pub timeout: Duration,
    /// After so long without a success, the data counts as at risk.
    pub overdue: Option<Duration>,
}

impl SyncSettings {
    pub fn new(url: Secret) -> Self {
        let minute = Duration::from_secs(60);
        Self { url, every: minute, password_file: None, timeout: minute, overdue: None }
    }
}

pub(super) fn read_sync(mut table: Section) -> Result<Option<SyncSettings>> {
    let url = table.get("url", parse_text)?.map(Secret);
    let every = table.get("every", parse_duration)?;
    let password_file = table.path("password_file")?;
    let timeout = table.get("timeout", parse_duration)?;
    let overdue = table.get("overdue", parse_duration)?;
    table.finish()?;
    let sync = || {
        let usual = SyncSettings::new(table.require("url", url)?);
        let (every, timeout) = (every.unwrap_or(usual.every), timeout.unwrap_or(usual.timeout));
        Ok(SyncSettings { every, password_file, timeout, overdue, ..usual })
    };
    table.is_given().then(sync).transpose()
}
