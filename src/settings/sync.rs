//! The `[sync]` table of the settings: the PostGIS server that the database is copied to, how
//! often, and how long to wait for the server.

use std::path::PathBuf;
use std::time::Duration;

use super::secret::Secret;
use super::section::Section;
use super::values::{parse_duration, parse_text};
use crate::error::Result;

/// The `[sync]` table, or the same from the command line.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SyncSettings {
    pub url: Secret,
    /// The time between two syncs.
    pub every: Duration,
    pub password_file: Option<PathBuf>,
    /// How long each step of a sync may wait for the server. It does not limit the whole sync.
    pub timeout: Duration,
    /// Once the sync has been failing for this long, `status` reports the data as at risk.
    pub overdue: Option<Duration>,
}

impl SyncSettings {
    /// The default settings for the server at `url`.
    pub fn new(url: Secret) -> Self {
        let minute = Duration::from_secs(60);
        Self { url, every: minute, password_file: None, timeout: minute, overdue: None }
    }
}

/// `None` if neither the file nor a variable gives the table.
pub(super) fn read_sync(mut table: Section) -> Result<Option<SyncSettings>> {
    let url = table.get("url", parse_text)?.map(Secret);
    let every = table.get("every", parse_duration)?;
    let password_file = table.path("password_file")?;
    let timeout = table.get("timeout", parse_duration)?;
    let overdue = table.get("overdue", parse_duration)?;
    table.finish()?;
    if !table.is_given() {
        return Ok(None);
    }
    let default = SyncSettings::new(table.require("url", url)?);
    Ok(Some(SyncSettings {
        url: default.url,
        every: every.unwrap_or(default.every),
        password_file,
        timeout: timeout.unwrap_or(default.timeout),
        overdue,
    }))
}

/// Whether what a user gave as the database is the URL of a server, and not a file's name.
pub(crate) fn is_server_url(database: &str) -> bool {
    let scheme = database.trim_start().split_once(':').map(|(scheme, _)| scheme.to_lowercase());
    matches!(scheme.as_deref(), Some("postgres" | "postgresql"))
}
