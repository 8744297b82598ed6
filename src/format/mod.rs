//! The file formats, each with its reader beside its writer. Files are recognised by their
//! content, and nothing here knows the store.

mod csv;
mod geojson;
mod gpx;
mod item;
mod kml;
mod nmea;
mod open;
mod redact;
mod sniff;
mod xml;

use std::path::{Path, PathBuf};

pub(crate) use self::csv::spreadsheet_safe;
pub(crate) use self::geojson::{LinesAs, read_geojson};
pub(crate) use gpx::read_gpx;
pub(crate) use item::Item;
pub(crate) use nmea::{BATCH, Parsed, judge, parse_nmea};
pub(crate) use open::{Opened, open, read_text};
pub(crate) use redact::redact;
pub(crate) use sniff::Content;
pub(crate) use xml::escaped;

use crate::error::Result;
use crate::layer::{Feature, Layer, Members};

/// The formats that can be written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    #[value(alias = "json")]
    Geojson,
    /// One GeoJSON feature a line.
    #[value(aliases = ["ndjson", "geojsonseq", "geojsons", "jsonl"])]
    Geojsonl,
    Gpx,
    Kml,
    Csv,
}

impl Format {
    pub fn encoder<'a>(self, layer: Layer, members: &'a dyn Members) -> Box<dyn Encoder + 'a> {
        match self {
            Self::Geojson => Box::new(geojson::GeoJson::collection(layer)),
            Self::Geojsonl => Box::new(geojson::GeoJson::lines()),
            Self::Gpx => Box::new(gpx::Gpx::new(members, layer)),
            Self::Kml => Box::new(kml::Kml(layer)),
            Self::Csv => Box::new(csv::Csv(layer)),
        }
    }

    /// The format that the extension names, behind a `.gz` if there is one.
    pub fn of_path(path: &Path) -> Option<Self> {
        let path = if is_gzip(path) { path.with_extension("") } else { path.to_owned() };
        clap::ValueEnum::from_str(path.extension()?.to_str()?, true).ok()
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
}
