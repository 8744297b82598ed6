//! How the commands that can work on a PostGIS server get to the one that `--db` names.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::GlobalFlags;
use crate::error::Result;
use crate::read::{LayerReader, describe_partial_zones};
use crate::settings::{Secret, Settings, SyncSettings, parse_duration};
use crate::sync::{ReadOnlyServer, Target};

#[derive(Args)]
#[command(next_help_heading = "With --db postgres://user@host/database")]
pub(super) struct ServerFlags {
    /// A file whose first line is the password [default: PGPASSWORD, else ~/.pgpass]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// How long to wait for each of the server's answers [default: 1m, and 20s for serve]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    pub timeout: Option<Duration>,
}

impl ServerFlags {
    /// The server, if `--db` is a URL. If the settings sync to the same URL, their password file
    /// and timeout apply.
    pub fn target(&self, global: &GlobalFlags, settings: &Settings) -> Result<Option<Target>> {
        let Some(url) = global.server_url().map(|url| Secret(url.into())) else { return Ok(None) };
        let configured = settings.sync.clone().filter(|sync| sync.url == url);
        let mut sync = configured.unwrap_or_else(|| SyncSettings::new(url));
        sync.password_file = self.password_file.clone().or(sync.password_file);
        sync.timeout = self.timeout.unwrap_or(sync.timeout);
        Target::new(&sync).map(Some)
    }

    /// Like [`target`](Self::target), for reading.
    pub fn server(
        &self,
        global: &GlobalFlags,
        settings: &Settings,
    ) -> Result<Option<ReadOnlyServer>> {
        let thresholds = settings.thresholds.unwrap_or_default();
        Ok(self.target(global, settings)?.map(|target| ReadOnlyServer::new(target, thresholds)))
    }
}

/// Warns if trips, stops and events were not all worked out with the same zones.
pub(super) fn warn_of_partial_zones(reader: &dyn LayerReader) -> Result<()> {
    if let Some(problem) = describe_partial_zones(reader)? {
        tracing::warn!("{}", problem.on_one_line());
    }
    Ok(())
}
