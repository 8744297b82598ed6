//! `trackbox export`: writes one layer to a file or to standard output.

use std::path::{Path, PathBuf};

use clap::Args;

use super::flags::{PeriodFlags, VehiclesFlag};
use super::output::write_stdout;
use super::server_flags::{ServerFlags, warn_of_partial_zones};
use super::{GlobalFlags, Outcome, open_caught_up};
use crate::error::{Error, Result};
use crate::export::{AtomicFile, Export};
use crate::format::Format;
use crate::layer::Layer;
use crate::model::BoundingBox;
use crate::plural::counted;
use crate::read::LayerReader;
use crate::report::{filter_for_each, require_vehicle};
use crate::settings::Settings;
use crate::store::{Filter, Store};

#[derive(Args)]
pub(super) struct ExportCommand {
    layer: Layer,
    /// The file to replace; a name that ends in .gz is compressed [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// [default: by the file's extension, else geojson]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// Only what touches this box, in degrees
    #[arg(long, value_name = "W,S,E,N", allow_hyphen_values = true)]
    bbox: Option<BoundingBox>,
    #[command(flatten)]
    vehicles: VehiclesFlag,
    #[command(flatten)]
    period: PeriodFlags,
    #[command(flatten)]
    server: ServerFlags,
}

impl ExportCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings_allowing_server()?;
        // Zones belong to no vehicle, so naming one does not filter them.
        let vehicles = if self.layer == Layer::Zones { &[][..] } else { &self.vehicles.names };
        let filter = Filter { area: self.bbox, ..self.period.filter(&settings)? };
        let format = self.format(self.path())?;
        let export =
            Export { layer: self.layer, filters: filter_for_each(vehicles, filter), format };
        match self.server.server(global, &settings)? {
            Some(server) => server.read(None, |reader| self.write(&export, reader, &settings))?,
            None => self.write(&export, &self.open_file(&settings)?, &settings)?,
        }
        Ok(Outcome::Success)
    }

    /// `None` stands for standard output.
    fn path(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != Path::new("-"))
    }

    fn open_file(&self, settings: &Settings) -> Result<Store> {
        let store = Store::open_existing(&settings.database)?;
        // Trips, stops and events may be out of date, and so may any layer while an erasure or a
        // rename is unfinished. Only then is the write lock needed, to bring them up to date.
        if self.layer.is_derived() || store.corrections().has_pending()? {
            return open_caught_up(settings);
        }
        Ok(store)
    }

    fn write(&self, export: &Export, reader: &dyn LayerReader, settings: &Settings) -> Result<()> {
        for vehicle in export.filters.iter().flat_map(|filter| &filter.vehicle) {
            require_vehicle(reader, vehicle, &settings.expected_vehicles())?;
        }
        if self.layer.is_derived() {
            warn_of_partial_zones(reader)?;
        }
        let Some(path) = self.path() else {
            return write_stdout(|out| export.write(reader, out).map(drop)).map(drop);
        };
        let mut file = AtomicFile::create(path, &settings.database)?;
        let count = export.write_file(reader, &mut file)?;
        file.commit()?;
        tracing::info!("wrote {} to {}", counted(count, "feature"), path.display());
        Ok(())
    }

    /// The format that `--format` names, or else the extension of `path`, or else GeoJSON.
    fn format(&self, path: Option<&Path>) -> Result<Format> {
        match (self.format, path) {
            (Some(format), _) => Ok(format),
            (None, Some(path)) if path.extension().is_some() => {
                Format::of_path(path).ok_or_else(|| {
                    let message = format!("the extension of {} names no format", path.display());
                    let hint = "end it in .geojson, .geojsonl, .gpx, .kml, .csv or .gpkg, or give \
                                --format";
                    Error::usage(message).with_hint(hint)
                })
            }
            (None, _) => Ok(Format::Geojson),
        }
    }
}
