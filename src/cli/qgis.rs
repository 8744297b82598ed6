//! `trackbox qgis`

use std::path::PathBuf;

use clap::Args;

use super::flags::{Selection, warn_if_unknown};
use super::{Global, Outcome, open_caught_up};
use crate::error::Result;

#[derive(Args)]
pub(super) struct QgisCommand {
    /// The project to write; it finds the database by a relative path
    #[arg(long, short, value_name = "FILE.qgz", default_value = "trackbox.qgz")]
    output: PathBuf,
    #[command(flatten)]
    selection: Selection,
}

impl QgisCommand {
    pub fn run(self, global: &Global) -> Result<Outcome> {
        let settings = global.settings()?;
        let (filter, store) = (self.selection.filter(&settings)?, open_caught_up(&settings)?);
        warn_if_unknown(&store, filter.vehicle.as_ref())?;
        crate::qgis::write_project(&store, &filter, &self.output)?;
        tracing::info!("wrote {}", self.output.display());
        Ok(Outcome::Success)
    }
}
