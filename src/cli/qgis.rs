//! `trackbox qgis`

use std::path::PathBuf;

use clap::Args;

use super::{Global, Outcome, open_caught_up};
use crate::error::Result;

#[derive(Args)]
pub(super) struct QgisCommand {
    /// The project to write; it finds the database by a relative path
    #[arg(long, short, value_name = "FILE.qgz", default_value = "trackbox.qgz")]
    output: PathBuf,
}

impl QgisCommand {
    pub fn run(self, global: &Global) -> Result<Outcome> {
        crate::qgis::write_project(&open_caught_up(&global.settings()?)?, &self.output)?;
        tracing::info!("wrote {}", self.output.display());
        Ok(Outcome::Success)
    }
}
