//! `trackbox serve`: runs the web server on a database, apart from any collector.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;

use super::flags::{TimeZoneFlag, UnitsFlag};
use super::server_flags::ServerFlags;
use super::{GlobalFlags, Outcome};
use crate::collector::ServedFile;
use crate::error::Result;
use crate::serve::{READ_TIMEOUT, ServedPostgis, Server};
use crate::settings::{ServeSettings, Tiles, parse_listen};
use crate::store::Store;
use crate::threads::Shutdown;

#[derive(Args)]
pub(super) struct ServeCommand {
    #[command(flatten)]
    web: ServeFlags,
    #[command(flatten)]
    zone: TimeZoneFlag,
    #[command(flatten)]
    units: UnitsFlag,
    #[command(flatten)]
    server: ServerFlags,
}

// Shared with `trackbox demo --serve`.
#[derive(Args)]
pub(super) struct ServeFlags {
    /// Any address but this computer's own needs a token [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS:PORT", env = "TRACKBOX_SERVE__LISTEN")]
    #[arg(value_parser = parse_listen)]
    listen: Option<SocketAddr>,
    /// A file with the token that every visitor must give
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The base map: an address with {z}, {x} and {y}, or off [default: OpenStreetMap]
    #[arg(long, value_name = "URL", env = "TRACKBOX_SERVE__TILES", hide_env_values = true)]
    tiles: Option<Tiles>,
    /// Whom the page names as the maker of that map
    #[arg(long, value_name = "TEXT")]
    tiles_credit: Option<String>,
}

impl ServeFlags {
    /// `settings`, overridden by the flags that were given.
    pub fn apply_to(&self, settings: ServeSettings) -> ServeSettings {
        ServeSettings {
            listen: self.listen.unwrap_or(settings.listen),
            token_file: self.token_file.clone().or(settings.token_file),
            tiles: self.tiles.clone().unwrap_or(settings.tiles),
            tiles_credit: self.tiles_credit.clone().or(settings.tiles_credit),
            ..settings
        }
    }
}

impl ServeCommand {
    pub fn run(mut self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings_allowing_server()?;
        self.server.timeout.get_or_insert(READ_TIMEOUT);
        let postgis = self.server.server(global, &settings)?;
        let shutdown = Shutdown::on_signals()?;
        let time_zone = self.zone.or_configured(&settings);
        let units = self.units.or_configured(&settings);
        let configured = settings.serve.unwrap_or_else(|| ServeSettings::new(time_zone));
        let web =
            Server::bind(&self.web.apply_to(ServeSettings { time_zone, units, ..configured }))?;
        // Both ways fail now if the database cannot be opened, rather than on each request.
        if let Some(postgis) = postgis {
            let name = postgis.target().name();
            let source = ServedPostgis::open(postgis)?;
            tracing::info!("serving {name} at {}", web.url());
            web.run(source, &shutdown)?;
        } else {
            drop(Store::open_read_only(&settings.database)?);
            tracing::info!("serving {} at {}", settings.database.display(), web.url());
            web.run(ServedFile::at(&settings.database), &shutdown)?;
        }
        Ok(Outcome::Success)
    }
}
