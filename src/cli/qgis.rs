//! `trackbox qgis`: writes a QGIS project for a database file, a PostGIS server or a running
//! `trackbox serve`.

use std::path::PathBuf;

use clap::Args;

use super::flags::Selection;
use super::server_flags::ServerFlags;
use super::{GlobalFlags, Outcome, open_caught_up};
use crate::error::Result;
use crate::qgis::{DataSummary, Provider, write_project, write_remote_project};
use crate::read::LayerReader;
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
    #[command(flatten)]
    server: ServerFlags,
}

impl QgisCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings_allowing_server()?;
        let filter = self.selection.filter(&settings)?;
        let summarise = |reader: &dyn LayerReader| {
            if let Some(vehicle) = &filter.vehicle {
                require_vehicle(reader, vehicle, &settings.expected_vehicles())?;
            }
            DataSummary::of(reader, &filter)
        };
        let write_remote = |provider, summary| {
            write_remote_project(provider, &summary, &filter, &self.output, &settings.database)
        };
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
            write_remote(Provider::Web(server.url()), summary)?;
        } else if let Some(server) = self.server.server(global, &settings)? {
            let (tables, summary) =
                server.read(None, |reader| Ok((reader.table_addresses()?, summarise(reader)?)))?;
            write_remote(Provider::Postgis(tables), summary)?;
        } else {
            let mut store = open_caught_up(&settings)?;
            store.update_styles();
            write_project(store.path(), &summarise(&store)?, &filter, &self.output)?;
        }
        tracing::info!("wrote {}", self.output.display());
        Ok(Outcome::Success)
    }
}
