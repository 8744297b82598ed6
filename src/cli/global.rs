//! The flags that every command takes, and the settings that they lead to.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::error::Result;
use crate::settings::Settings;

/// The settings file that is read without `--config`, if it is in the current folder.
pub(super) const DEFAULT_CONFIG: &str = "trackbox.toml";

#[derive(Args)]
#[command(next_help_heading = "Options of every command")]
pub(super) struct GlobalFlags {
    /// The database [default: trackbox.sqlite]
    #[arg(long, global = true, value_name = "FILE", env = "TRACKBOX_DB")]
    pub db: Option<PathBuf>,
    /// The settings [default: trackbox.toml, if it is there]
    #[arg(long, global = true, value_name = "FILE", env = "TRACKBOX_CONFIG")]
    pub config: Option<PathBuf>,
    /// Log only warnings and errors, and show no progress
    #[arg(long, short, global = true)]
    pub quiet: bool,
}

impl GlobalFlags {
    pub fn config_file(&self) -> Option<&Path> {
        let default = Path::new(DEFAULT_CONFIG);
        self.config.as_deref().or_else(|| default.exists().then_some(default))
    }

    /// Loads the settings, with `--db` in place of the configured database.
    pub fn settings(&self) -> Result<Settings> {
        let settings = Settings::load(self.config_file())?;
        Ok(Settings { database: self.db.clone().unwrap_or(settings.database), ..settings })
    }
}
