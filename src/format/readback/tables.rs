//! Reads back the exported formats that name every column: GeoJSON, CSV and GeoPackage.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, Read};

use geozero::ToGeo;
use rusqlite::Connection;
use rusqlite::types::ValueRef;
use serde::Deserialize;
use serde::de::{self, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess};
use serde_json::Value;

use super::row::{ExportedRow, Visit};
use crate::error::{Error, Result};
use crate::format::formats::geopackage::parse_geometry;
use crate::format::value::formula::without_formula_guard;
use crate::layer::Layer;

/// A feature with exactly the members that trackbox writes.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct JsonFeature {
    #[serde(rename = "type")]
    _kind: IgnoredAny,
    id: i64,
    geometry: Option<geojson::Geometry>,
    properties: BTreeMap<String, Value>,
}

impl JsonFeature {
    fn into_row(self, layer: Layer) -> Result<ExportedRow> {
        let geometry = self.geometry.map(TryInto::try_into).transpose().map_err(Error::wrap)?;
        let mut row = ExportedRow::new(layer);
        row.id = self.id;
        row.geometry = geometry;
        for (column, value) in &self.properties {
            match value {
                Value::Null => {}
                Value::String(text) => row.set(column, text)?,
                number => row.set(column, &number.to_string())?,
            }
        }
        Ok(row)
    }
}

/// Reads GeoJSON that has a feature a line.
pub(super) fn read_features(input: impl Read, layer: Layer, visit: Visit) -> Result<()> {
    for feature in serde_json::Deserializer::from_reader(input).into_iter::<JsonFeature>() {
        visit(feature?.into_row(layer)?)?;
    }
    Ok(())
}

/// Reads GeoJSON that is one `FeatureCollection`.
pub(super) fn read_collection(input: impl Read, layer: Layer, visit: Visit) -> Result<()> {
    let mut collection = Collection { layer, visit, failure: None };
    let mut json = serde_json::Deserializer::from_reader(input);
    let parsed = (&mut collection).deserialize(&mut json).and_then(|()| json.end());
    match collection.failure {
        Some(error) => Err(error),
        None => Ok(parsed?),
    }
}

/// Passes on the features of a collection as they are parsed, so that it may be of any size.
struct Collection<'a> {
    layer: Layer,
    visit: Visit<'a>,
    /// The error that made the visitor stop, since serde can carry only its text.
    failure: Option<Error>,
}

impl<'de> DeserializeSeed<'de> for &mut Collection<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, input: D) -> Result<(), D::Error> {
        input.deserialize_any(self)
    }
}

impl<'de> de::Visitor<'de> for &mut Collection<'_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a collection of features")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        while let Some(key) = members.next_key::<String>()? {
            match key.as_str() {
                "features" => members.next_value_seed(&mut *self)?,
                "type" | "name" => members.next_value::<IgnoredAny>().map(drop)?,
                other => return Err(de::Error::unknown_field(other, &["features"])),
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut features: A) -> Result<(), A::Error> {
        while let Some(feature) = features.next_element::<JsonFeature>()? {
            if let Err(error) = feature.into_row(self.layer).and_then(&mut self.visit) {
                self.failure = Some(error);
                return Err(de::Error::custom("stopped"));
            }
        }
        Ok(())
    }
}

pub(super) fn read_csv(input: impl Read, layer: Layer, visit: Visit) -> Result<()> {
    let mut source_rows = csv::Reader::from_reader(input);
    let headers = source_rows.headers().map_err(Error::wrap)?.clone();
    for source_row in source_rows.records() {
        let source_row = source_row.map_err(Error::wrap)?;
        let mut row = ExportedRow::new(layer);
        for (column, cell) in headers.iter().zip(&source_row).filter(|(_, cell)| !cell.is_empty()) {
            match column {
                "id" => row.id = cell.parse().map_err(Error::wrap)?,
                "WKT" => {
                    row.geometry = Some(geozero::wkt::Wkt(cell).to_geo().map_err(Error::wrap)?);
                }
                // The WKT has the same numbers.
                "longitude" | "latitude" => {}
                _ => row.set(column, without_formula_guard(cell))?,
            }
        }
        visit(row)?;
    }
    Ok(())
}

pub(super) fn read_geopackage(mut input: impl Read, layer: Layer, visit: Visit) -> Result<()> {
    // `Error::from` would blame trackbox's own database.
    let damaged =
        |cause: rusqlite::Error| Error::new(format!("it is damaged ({cause})")).with_cause(cause);
    // SQLite needs a file, and `input` may be coming out of gzip.
    let mut copy = tempfile::NamedTempFile::with_prefix("trackbox-")?;
    io::copy(&mut input, &mut copy)?;
    let db = Connection::open(copy.path()).map_err(damaged)?;
    let layers = db.query_row("SELECT count(*) FROM gpkg_contents", [], |source_row| {
        source_row.get::<_, i64>(0)
    });
    if layers.map_err(damaged)? != 1 {
        return Err(Error::new("it has other layers too"));
    }
    // Each vehicle's rows together and in order, as they were written.
    let sql = format!("SELECT * FROM {layer} ORDER BY {}", layer.describe().order);
    let mut statement = db.prepare(&sql).map_err(damaged)?;
    let columns = Vec::from_iter(statement.column_names().map(String::from));
    let mut source_rows = statement.query([]).map_err(damaged)?;
    while let Some(source_row) = source_rows.next().map_err(damaged)? {
        let mut row = ExportedRow::new(layer);
        for (index, column) in columns.iter().enumerate() {
            match source_row.get_ref(index).map_err(damaged)? {
                ValueRef::Null => {}
                ValueRef::Integer(id) if column == "id" => row.id = id,
                ValueRef::Integer(number) => row.set(column, &number.to_string())?,
                ValueRef::Real(number) => row.set(column, &number.to_string())?,
                ValueRef::Text(text) => {
                    row.set(column, str::from_utf8(text).map_err(Error::wrap)?)?
                }
                ValueRef::Blob(blob) => {
                    let unreadable = || Error::new("it has a damaged geometry");
                    row.geometry = Some(parse_geometry(blob).ok_or_else(unreadable)?);
                }
            }
        }
        visit(row)?;
    }
    Ok(())
}
