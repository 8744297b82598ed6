//! One row of an exported file, with its values typed by the layer's columns.

use geo::Geometry;

use crate::error::{Error, Result, quoted};
use crate::layer::{Feature, Layer, Type, Value};
use crate::model::{Timestamp, TracePoint, Waypoint};

/// A [`Value`] that owns its text.
#[derive(Debug, Clone, PartialEq)]
enum Field {
    Null,
    Integer(i64),
    Real(f64),
    Text(String),
}

/// One row of an exported layer.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ExportedRow {
    layer: Layer,
    /// 0 in GPX and KML, which have no ids.
    pub(super) id: i64,
    pub geometry: Option<Geometry>,
    /// One for each of the layer's columns.
    fields: Vec<Field>,
    /// For a route, its waypoints in order. Only GPX has them; the other formats have just the
    /// line.
    pub members: Vec<Waypoint>,
    /// For a trace, its points with their times and speeds. Only GPX has them.
    pub points: Vec<TracePoint>,
}

/// The callback that gets each row of a file.
pub(super) type Visit<'a> = &'a mut dyn FnMut(ExportedRow) -> Result<()>;

impl ExportedRow {
    pub(super) fn new(layer: Layer) -> Self {
        let fields = vec![Field::Null; layer.describe().columns.len()];
        Self { layer, id: 0, geometry: None, fields, members: Vec::new(), points: Vec::new() }
    }

    pub(super) fn index_of(&self, column: &str) -> Option<usize> {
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

    /// Whether the row is a trip or a stop that had not ended when it was exported.
    pub fn is_ongoing(&self) -> bool {
        // The column is a flag, stored as 0 or 1.
        self.index_of("ongoing").is_some_and(|index| self.fields[index] == Field::Integer(1))
    }

    /// Calls `work` with the row in the form that encoders take.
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
