//! The formats that can be written, and the file names that go with them.

use std::path::{Path, PathBuf};

use super::formats::{Encoder, csv, geojson, geopackage, gpx, kml};
use crate::layer::{Layer, Members};

/// The formats that can be written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Format {
    #[strum(serialize = "geojson", serialize = "json")]
    Geojson,
    /// One GeoJSON feature a line.
    #[strum(
        serialize = "geojsonl",
        serialize = "ndjson",
        serialize = "geojsonseq",
        serialize = "geojsons",
        serialize = "jsonl"
    )]
    Geojsonl,
    Gpx,
    Kml,
    Csv,
    /// GeoPackage.
    #[strum(serialize = "gpkg", serialize = "geopackage")]
    Gpkg,
}

impl Format {
    /// The encoder for `layer`. Only GPX uses `members`, to look up the points of routes and
    /// traces.
    pub fn encoder<'a>(self, layer: Layer, members: &'a dyn Members) -> Box<dyn Encoder + 'a> {
        match self.sendable_encoder(layer) {
            Some(encoder) => encoder,
            None => Box::new(gpx::Gpx::new(members, layer)),
        }
    }

    /// An encoder that can move to another thread. `None` for GPX, which reads from the store.
    pub fn sendable_encoder(self, layer: Layer) -> Option<Box<dyn Encoder + Send>> {
        Some(match self {
            Self::Geojson => Box::new(geojson::GeoJson::collection(layer)),
            Self::Geojsonl => Box::new(geojson::GeoJson::lines()),
            Self::Gpx => return None,
            Self::Kml => Box::new(kml::Kml { layer }),
            Self::Csv => Box::new(csv::Csv { layer }),
            Self::Gpkg => Box::new(geopackage::GeoPackage::new(layer)),
        })
    }

    /// The format that the extension names. A final `.gz` is ignored.
    pub fn of_path(path: &Path) -> Option<Self> {
        let path = if is_gzip(path) { path.with_extension("") } else { path.to_owned() };
        crate::names::find_name(path.extension()?.to_str()?)
    }
}

/// Inserts `suffix` before the extension: `day.csv.gz` with `-2` becomes `day-2.csv.gz`.
pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let plain = if is_gzip(path) { path.with_extension("") } else { path.to_owned() };
    let mut name = plain.file_stem().unwrap_or_default().to_owned();
    name.push(suffix);
    let gz = path.extension().filter(|_| is_gzip(path));
    for extension in [plain.extension(), gz].into_iter().flatten() {
        name.extend([".".as_ref(), extension]);
    }
    path.with_file_name(name)
}

pub(crate) fn is_gzip(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
}
