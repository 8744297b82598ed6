//! `trackbox qgis`: writes a QGIS project for a database, or for a running `trackbox serve`.

use std::path::PathBuf;

use clap::Args;

use super::flags::Selection;
use super::{GlobalFlags, Outcome, open_caught_up};
use crate::error::Result;
use crate::qgis::{write_project, write_remote_project};
use crate::report::require_vehicle;
use crate::serve::{RemoteServer, read_token};

#[derive(Args)]
pub(super) struct QgisCommand {
    /// The project to write; it finds the database by a relative path
    #[arg(long, short, value_name = "FILE.qgz", default_value = "trackbox.qgz")]
    output: PathBuf,
    /// Take the layers from `trackbox serve` at this address, not from a file
    #[arg(long, value_name = "URL")]
    url: Option<RemoteServer>,
    /// A file with that server's token. It does not go into the project: QGIS asks for it
    #[arg(long, value_name = "FILE", requires = "url")]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    selection: Selection,
}

impl QgisCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        let filter = self.selection.filter(&settings)?;
        if let Some(server) = &self.url {
            let token = self.token_file.as_deref().map(read_token).transpose()?;
            // The summary gives the project its vehicles and its first view. The server may be in a
            // vehicle that is offline just now, and a project without them is still of use.
            let summary = server.summary(&filter, token.as_deref()).unwrap_or_else(|error| {
                let consequence =
                    "so the project shows all vehicles in grey, on a map of the world";
                tracing::warn!("{}; {consequence}", error.on_one_line());
                Default::default()
            });
            write_remote_project(
                (&server.url(), &summary),
                &filter,
                &self.output,
                &settings.database,
            )?;
        } else {
            let mut store = open_caught_up(&settings)?;
            store.update_styles();
            if let Some(vehicle) = &filter.vehicle {
                require_vehicle(&store, vehicle, &settings.expected_vehicles())?;
            }
            write_project(&store, &filter, &self.output)?;
        }
        tracing::info!("wrote {}", self.output.display());
        Ok(Outcome::Success)
    }
}
