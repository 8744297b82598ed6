//! The file formats, each with its reader beside its writer. No format uses another. GPX and KML
//! share `xml`, and GeoJSON shares the input of `json`.

pub(super) mod csv;
pub(super) mod geojson;
pub(super) mod geopackage;
pub(super) mod gpx;
mod interface;
pub(super) mod json;
pub(super) mod kml;
pub(super) mod nmea;
pub(super) mod shapefile;
pub(super) mod xlsx;
pub(super) mod xml;

pub(crate) use interface::Encoder;
pub(super) use interface::FileReader;
