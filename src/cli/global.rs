//! The flags that every command takes, and the settings that they lead to.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::error::{Error, Result};
use crate::settings::{Settings, is_server_url};

/// The settings file that is read without `--config`, if it is in the current folder.
pub(super) const DEFAULT_CONFIG: &str = "trackbox.toml";

#[derive(Args)]
#[command(next_help_heading = "Options of every command")]
pub(super) struct GlobalFlags {
    /// The database; report, export, serve, qgis and erase also take a postgres:// URL
    /// [default: trackbox.sqlite]
    #[arg(long, global = true, value_name = "FILE", env = "TRACKBOX_DB", hide_env_values = true)]
    db: Option<PathBuf>,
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

    /// `--db`, if it names a PostGIS server. It may hold a password, so it must not be printed.
    pub fn server_url(&self) -> Option<&str> {
        self.db.as_deref().and_then(Path::to_str).filter(|db| is_server_url(db))
    }

    /// `--db`, for a command that cannot work on a server.
    pub fn database_file(&self) -> Result<Option<&Path>> {
        if self.server_url().is_none() {
            return Ok(self.db.as_deref());
        }
        Err(Error::usage("this command works on a database file, but --db names a server").with_hint(
            "report, export, serve, qgis and erase work on a server; to change anything else there, \
             do it in a box's file, and run `trackbox sync --db FILE --to URL`",
        ))
    }

    /// Loads the settings, with `--db` in place of the configured database. Fails if that names a
    /// server.
    pub fn settings(&self) -> Result<Settings> {
        self.database_file()?;
        self.settings_allowing_server()
    }

    /// Like [`settings`](Self::settings), but with a server, `database` stays the configured file.
    pub fn settings_allowing_server(&self) -> Result<Settings> {
        let settings = Settings::load(self.config_file())?;
        let file = self.db.clone().filter(|_| self.server_url().is_none());
        Ok(Settings { database: file.unwrap_or(settings.database), ..settings })
    }
}
