//! The file formats, each with its reader beside its writer. Files are recognised by their
//! content, and nothing here knows the store.

mod archive;
mod clock;
mod crs;
mod csv;
mod expansion;
mod figure;
mod geojson;
mod geopackage;
mod gpx;
mod intake;
mod item;
mod kml;
mod nmea;
mod numbers;
mod open;
mod options;
mod own;
mod readers;
mod remarks;
mod shapefile;
mod sniff;
mod speed;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod times;
mod track;
mod xml;

use std::io::Write;
use std::path::{Path, PathBuf};

pub(crate) use self::csv::spreadsheet_safe;
pub(crate) use self::shapefile::shapefile_parts;
pub(crate) use archive::{Unpacked, unpack};
pub(crate) use crs::Crs;
pub(crate) use intake::{BATCH, Haul, read, read_for_handset};
pub(crate) use item::Item;
pub(crate) use open::{Opened, open, read_text};
pub(crate) use options::{ColumnChoice, LinesAs, ReadOptions, parse_encoding};
pub(crate) use own::{OwnFile, Record};
pub(crate) use remarks::Remarks;
pub(crate) use speed::SpeedScale;
pub(crate) use times::DateOrder;
pub(crate) use xml::escaped;

use crate::error::Result;
use crate::layer::{Feature, Layer, Members};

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
    pub fn encoder<'a>(self, layer: Layer, members: &'a dyn Members) -> Box<dyn Encoder + 'a> {
        match self.plain_encoder(layer) {
            Some(encoder) => encoder,
            None => Box::new(gpx::Gpx::new(members, layer)),
        }
    }

    /// The encoder, unless it needs more than the features and so must stay with their reader.
    pub fn plain_encoder(self, layer: Layer) -> Option<Box<dyn Encoder + Send>> {
        Some(match self {
            Self::Geojson => Box::new(geojson::GeoJson::collection(layer)),
            Self::Geojsonl => Box::new(geojson::GeoJson::lines()),
            Self::Gpx => return None,
            Self::Kml => Box::new(kml::Kml(layer)),
            Self::Csv => Box::new(csv::Csv(layer)),
            Self::Gpkg => Box::new(geopackage::GeoPackage::new(layer)),
        })
    }

    /// The format that the extension names, behind a `.gz` if there is one.
    pub fn of_path(path: &Path) -> Option<Self> {
        let path = if is_gzip(path) { path.with_extension("") } else { path.to_owned() };
        crate::names::find_name(path.extension()?.to_str()?)
    }
}

/// `path` with `suffix` in front of its extension, and of a `.gz` behind that.
pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let plain = if is_gzip(path) { path.with_extension("") } else { path.to_owned() };
    let mut name = plain.file_stem().unwrap_or_default().to_owned();
    name.push(suffix);
    for extension in plain.extension().into_iter().chain(path.extension().filter(|_| is_gzip(path)))
    {
        name.extend([".".as_ref(), extension]);
    }
    path.with_file_name(name)
}

pub(crate) fn is_gzip(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
}

/// Turns features into one format's bytes. `begin` comes once before all features, and `end`
/// once after them.
pub(crate) trait Encoder {
    fn begin(&mut self, out: &mut Vec<u8>) -> Result<()>;
    fn feature(&mut self, out: &mut Vec<u8>, feature: &Feature) -> Result<()>;
    fn end(&mut self, out: &mut Vec<u8>) -> Result<()>;

    /// After `end`, writes what a format that cannot be streamed has kept elsewhere.
    fn hand_over(&mut self, _out: &mut dyn Write) -> Result<()> {
        Ok(())
    }
}
