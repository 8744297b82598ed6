//! Writes a layer as a GeoPackage with a spatial index. SQLite needs a file, so it is built in a
//! temporary one, which is copied to the output at the end.

use std::io::{self, Write};

use geo::{BoundingRect, Geometry, Rect};
use geozero::{CoordDimensions, ToWkb};
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, params_from_iter};
use tempfile::NamedTempFile;

use super::index::IndexBuilder;
use crate::error::{Error, Result};
use crate::format::formats::interface::Encoder;
use crate::layer::{Feature, Layer, Shape, Type, Value};
use crate::platform::advice::TEMP_VARIABLE;

/// A fixed time, so that the same rows always make the same bytes.
const LAST_CHANGE: &str = "2000-01-01T00:00:00.000Z";

/// The EPSG code of WGS 84, which is also the `srs_id` in the statements below.
const WGS84_SRS_ID: i32 = 4326;
const COPY_BUFFER_BYTES: usize = 1 << 20;

/// Registers the layer, with its extent.
const INSERT_CONTENTS: &str = "
    INSERT INTO gpkg_contents (
        table_name, data_type, identifier, description, last_change,
        min_x, min_y, max_x, max_y, srs_id
    )
    VALUES (?1, 'features', ?1, '', ?2, ?3, ?4, ?5, ?6, 4326)";

/// Registers the layer's geometry column, which has neither Z nor M.
const INSERT_GEOMETRY_COLUMN: &str = "
    INSERT INTO gpkg_geometry_columns (table_name, column_name, geometry_type_name, srs_id, z, m)
    VALUES (?1, 'geom', ?2, 4326, 0, 0)";

/// Writes one layer as the only table of features in a new file.
pub(crate) struct GeoPackage {
    layer: Layer,
    /// The statement that adds one feature.
    insert: String,
    /// The temporary file, from `begin` until it is copied out. One transaction is open until
    /// `end`.
    draft: Option<(Connection, NamedTempFile)>,
    /// The bounding box of the features so far.
    extent: Option<Rect>,
    index: IndexBuilder,
}

/// The error for a failure to write the temporary file. `Error::from` would blame trackbox's own
/// database.
fn unwritable(cause: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::new(format!("cannot build the GeoPackage in a temporary file: {cause}"))
        .with_hint(format!("set {TEMP_VARIABLE} to a folder with room for it"))
        .with_cause(cause)
}

/// The connection to the temporary file.
fn connection(draft: &Option<(Connection, NamedTempFile)>) -> Result<&Connection> {
    draft.as_ref().map(|(db, _)| db).ok_or_else(|| unwritable(Error::new("it was not begun")))
}

impl GeoPackage {
    pub fn new(layer: Layer) -> Self {
        let placeholders = ", ?".repeat(layer.describe().columns.len());
        Self {
            layer,
            // The first two values are the id and the geometry.
            insert: format!("INSERT INTO {layer} VALUES (?, ?{placeholders})"),
            draft: None,
            extent: None,
            index: IndexBuilder::new(layer),
        }
    }

    fn geometry_type(&self) -> &'static str {
        match self.layer.describe().shape {
            Shape::Point => "POINT",
            Shape::Line => "LINESTRING",
            Shape::Area => "MULTIPOLYGON",
        }
    }

    /// Encodes a geometry that has these bounds, and widens the layer's extent to include it.
    fn blob(&mut self, geometry: &Geometry, bounds: Rect) -> Option<Vec<u8>> {
        let min = bounds.min();
        let max = bounds.max();
        self.extent = Some(self.extent.map_or(bounds, |extent| {
            let south_west = (extent.min().x.min(min.x), extent.min().y.min(min.y));
            let north_east = (extent.max().x.max(max.x), extent.max().y.max(max.y));
            Rect::new(south_west, north_east)
        }));
        let encoded = |geometry: &Geometry, envelope| {
            geometry.to_gpkg_wkb(CoordDimensions::xy(), Some(WGS84_SRS_ID), envelope).ok()
        };
        let envelope = vec![min.x, max.x, min.y, max.y];
        match geometry {
            // A point is its own bounding box, so it gets no envelope.
            Geometry::Point(_) => encoded(geometry, Vec::new()),
            Geometry::Polygon(area) => {
                encoded(&Geometry::MultiPolygon(area.clone().into()), envelope)
            }
            _ => encoded(geometry, envelope),
        }
    }
}

impl Encoder for GeoPackage {
    fn begin(&mut self, _: &mut Vec<u8>) -> Result<()> {
        let file = NamedTempFile::with_prefix("trackbox-").map_err(unwritable)?;
        let db = Connection::open(file.path()).map_err(unwritable)?;
        let columns = self.layer.describe().columns.iter().map(|column| {
            let kind = match column.kind {
                Type::Text => "TEXT",
                Type::Time => "DATETIME",
                Type::Integer | Type::LocalId => "INTEGER",
                Type::Real => "REAL",
            };
            format!("\"{}\" {kind}", column.name)
        });
        let table = format!(
            "CREATE TABLE {} (id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, geom {}, {})",
            self.layer,
            self.geometry_type(),
            Vec::from_iter(columns).join(", ")
        );
        db.execute_batch(&[include_str!("schema.sql"), &table].concat()).map_err(unwritable)?;
        self.index.begin(&db).map_err(unwritable)?;
        self.draft = Some((db, file));
        Ok(())
    }

    fn feature(&mut self, _: &mut Vec<u8>, feature: &Feature) -> Result<()> {
        let geometry = feature.geometry.as_ref();
        let bounds = geometry.and_then(BoundingRect::bounding_rect);
        let blob = geometry.zip(bounds).and_then(|(geometry, bounds)| self.blob(geometry, bounds));
        let db = connection(&self.draft)?;
        if let Some(bounds) = bounds.filter(|_| blob.is_some()) {
            self.index.add(db, feature.id, bounds).map_err(unwritable)?;
        }
        let id_and_geometry =
            [ValueRef::Integer(feature.id), blob.as_deref().map_or(ValueRef::Null, ValueRef::Blob)];
        let values = feature.values().map(|(_, value)| match value {
            Value::Null => ValueRef::Null,
            Value::Integer(number) => ValueRef::Integer(number),
            Value::Real(number) => ValueRef::Real(number),
            Value::Text(text) => ValueRef::Text(text.as_bytes()),
        });
        let row =
            params_from_iter(id_and_geometry.into_iter().chain(values).map(ToSqlOutput::Borrowed));
        let mut insert = db.prepare_cached(&self.insert).map_err(unwritable)?;
        insert.execute(row).map(drop).map_err(unwritable)
    }

    fn end(&mut self, _: &mut Vec<u8>) -> Result<()> {
        let db = connection(&self.draft)?;
        self.index.end(db).map_err(unwritable)?;
        let name = self.layer.name();
        let [west, south, east, north] = match self.extent {
            Some(extent) => {
                [extent.min().x, extent.min().y, extent.max().x, extent.max().y].map(Some)
            }
            None => [None; 4],
        };
        db.execute(INSERT_CONTENTS, (name, LAST_CHANGE, west, south, east, north))
            .map_err(unwritable)?;
        db.execute(INSERT_GEOMETRY_COLUMN, (name, self.geometry_type())).map_err(unwritable)?;
        db.execute_batch("COMMIT").map_err(unwritable)
    }

    fn write_spooled(&mut self, out: &mut dyn Write) -> Result<()> {
        let Some((db, file)) = self.draft.take() else { return Ok(()) };
        // Close the database before its file is read.
        drop(db);
        io::copy(&mut io::BufReader::with_capacity(COPY_BUFFER_BYTES, file), out)?;
        Ok(())
    }
}
