//! Reads back a file that trackbox exported, column for column.
//!
//! An import guesses what another program's file means. This guesses nothing: writing the records
//! again in the same format gives the same bytes, and a file with anything that such a copy would
//! lose, such as a column that a user has added, is an error.

mod tables;
mod xml;

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;
use geo::Geometry;

use super::Format;
use super::sniff::{self, SQLITE};
use crate::error::{Error, Result, quoted};
use crate::layer::{Feature, Layer, Type, Value};
use crate::model::{Timestamp, TracePoint, Waypoint};

/// Enough of a file's start to tell its format by.
const HEAD_BYTES: u64 = 256;

#[derive(Debug, Clone, PartialEq)]
enum Field {
    Null,
    Integer(i64),
    Real(f64),
    Text(String),
}

/// One row of an exported layer.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Record {
    layer: Layer,
    /// 0 in GPX and KML, which have no ids.
    id: i64,
    pub geometry: Option<Geometry>,
    /// One for each of the layer's columns.
    fields: Vec<Field>,
    /// A route's members, which only GPX has.
    pub members: Vec<Waypoint>,
    /// A trace's points, which only GPX has.
    pub points: Vec<TracePoint>,
}

type Visit<'a> = &'a mut dyn FnMut(Record) -> Result<()>;

impl Record {
    fn new(layer: Layer) -> Self {
        let fields = vec![Field::Null; layer.describe().columns.len()];
        Self { layer, id: 0, geometry: None, fields, members: Vec::new(), points: Vec::new() }
    }

    fn index_of(&self, column: &str) -> Option<usize> {
        self.layer.describe().columns.iter().position(|known| known.name == column)
    }

    /// Sets a column from its text. Fails if the layer has no such column, or the text is not of
    /// the column's type.
    pub fn set(&mut self, column: &str, text: &str) -> Result<()> {
        let unknown = || Error::new(format!("{} has no column {}", self.layer, quoted(column)));
        let index = self.index_of(column).ok_or_else(unknown)?;
        let field = match self.layer.describe().columns[index].kind {
            Type::Text => Some(Field::Text(text.into())),
            Type::Time => Timestamp::from_text(text.as_bytes()).map(|_| Field::Text(text.into())),
            Type::Integer | Type::LocalId => text.parse().ok().map(Field::Integer),
            Type::Real => text.parse().ok().map(Field::Real),
        };
        let invalid = || Error::new(format!("{} is no valid {column}", quoted(text)));
        self.fields[index] = field.ok_or_else(invalid)?;
        Ok(())
    }

    /// The value of a text or time column.
    pub fn text(&self, column: &str) -> Option<&str> {
        match &self.fields[self.index_of(column)?] {
            Field::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn time(&self, column: &str) -> Option<Timestamp> {
        Timestamp::from_text(self.text(column)?.as_bytes())
    }

    pub fn is_ongoing(&self) -> bool {
        self.index_of("ongoing").is_some_and(|index| self.fields[index] == Field::Integer(1))
    }

    /// Lends the record to `work` in the form that encoders take.
    pub fn as_feature<T>(&self, work: impl FnOnce(&Feature) -> T) -> T {
        let values = self.fields.iter().map(|field| match field {
            Field::Null => Value::Null,
            Field::Integer(number) => Value::Integer(*number),
            Field::Real(number) => Value::Real(*number),
            Field::Text(text) => Value::Text(text),
        });
        let values = Vec::from_iter(values);
        work(&Feature::new(self.id, self.geometry.clone(), self.layer.describe().columns, &values))
    }
}

/// An exported file that is open for reading.
pub(crate) struct OwnFile {
    pub format: Format,
    input: Box<dyn BufRead>,
}

impl OwnFile {
    /// The format is told from the content, since a job's `format` need not match the extension.
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = BufReader::new(File::open(path)?);
        let is_packed = file.fill_buf()?.starts_with(&[0x1F, 0x8B]);
        let mut input: Box<dyn Read> =
            if is_packed { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
        let mut head = Vec::new();
        input.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        let format = match &head[..] {
            head if head.starts_with(SQLITE) => Format::Gpkg,
            head if head.starts_with(br#"{"type":"FeatureCollection""#) => Format::Geojson,
            [] | [b'{', ..] => Format::Geojsonl,
            head @ [b'<', ..] if sniff::has(head, "<gpx ") => Format::Gpx,
            head @ [b'<', ..] if sniff::has(head, "<kml ") => Format::Kml,
            head if head.starts_with(b"id,") => Format::Csv,
            _ => return Err(Error::new("it is not as trackbox writes it")),
        };
        let input = Box::new(BufReader::new(std::io::Cursor::new(head).chain(input)));
        Ok(Self { format, input })
    }

    /// Gives `visit` each row, in the file's order.
    pub fn read(self, layer: Layer, mut visit: impl FnMut(Record) -> Result<()>) -> Result<()> {
        match self.format {
            Format::Geojson => tables::read_collection(self.input, layer, &mut visit),
            Format::Geojsonl => tables::read_features(self.input, layer, &mut visit),
            Format::Csv => tables::read_csv(self.input, layer, &mut visit),
            Format::Gpkg => tables::read_geopackage(self.input, layer, &mut visit),
            Format::Gpx | Format::Kml => xml::read(self.input, layer, &mut visit),
        }
    }
}
