//! A layer's rows on their way from the store to a format, a report or a server.

use geo::{Geometry, Intersects, Rect};

use super::column::Column;
use crate::error::Result;
use crate::model::{Erasures, Position, Timestamp, TracePoint, Waypoint, cut_at_antimeridian};

/// One cell of a feature. A time is text.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Value<'a> {
    Null,
    Integer(i64),
    Real(f64),
    Text(&'a str),
}

impl std::fmt::Display for Value<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Null => Ok(()),
            Self::Integer(number) => number.fmt(out),
            Self::Real(number) => number.fmt(out),
            Self::Text(text) => text.fmt(out),
        }
    }
}

/// One row of a layer: its id, its geometry, and a value for each of the columns that were
/// selected.
pub(crate) struct Feature<'a> {
    pub id: i64,
    pub geometry: Option<Geometry>,
    columns: &'a [Column],
    values: &'a [Value<'a>],
}

impl<'a> Feature<'a> {
    /// `values` must have one entry for each of `columns`, in the same order.
    pub fn new(
        id: i64,
        geometry: Option<Geometry>,
        columns: &'a [Column],
        values: &'a [Value<'a>],
    ) -> Self {
        Self { id, geometry, columns, values }
    }

    pub fn values(&self) -> impl Iterator<Item = (&'a Column, Value<'a>)> {
        self.columns.iter().zip(self.values.iter().copied())
    }

    /// The value of the column `name`. It is [`Value::Null`] if the feature has no such column.
    pub fn value(&self, name: &str) -> Value<'a> {
        self.values()
            .find(|(column, _)| column.name == name)
            .map_or(Value::Null, |(_, value)| value)
    }

    pub fn text(&self, name: &str) -> Option<&'a str> {
        if let Value::Text(text) = self.value(name) { Some(text) } else { None }
    }

    pub fn time(&self, name: &str) -> Option<Timestamp> {
        Timestamp::from_text(self.text(name)?.as_bytes())
    }

    pub fn real(&self, name: &str) -> Option<f64> {
        match self.value(name) {
            Value::Real(number) => Some(number),
            Value::Integer(number) => Some(number as f64),
            _ => None,
        }
    }

    /// Where the feature is, if it is a point.
    pub fn position(&self) -> Option<Position> {
        let Some(Geometry::Point(point)) = &self.geometry else { return None };
        Position::new(point.y(), point.x())
    }

    /// Whether the geometry intersects one of `boxes`. With no boxes, every feature does.
    pub fn is_within(&self, boxes: &[Rect]) -> bool {
        let meets = |area: &Rect| match &self.geometry {
            Some(Geometry::LineString(line)) => cut_at_antimeridian(line).intersects(area),
            Some(geometry) => geometry.intersects(area),
            None => false,
        };
        boxes.is_empty() || boxes.iter().any(meets)
    }
}

/// Receives the features that a scan reads. A closure is a sink too.
pub(crate) trait Sink {
    fn feature(&mut self, feature: &Feature) -> Result<()>;

    /// The scan calls this while it has no read transaction open. Slow work, such as writing the
    /// output, belongs here.
    fn between_reads(&mut self) -> Result<()> {
        Ok(())
    }
}

impl<F: FnMut(&Feature) -> Result<()>> Sink for F {
    fn feature(&mut self, feature: &Feature) -> Result<()> {
        self(feature)
    }
}

/// What GPX needs beyond a feature: the points of a route or a trace, which have names and times
/// that its line lacks, and where to break a track.
pub(crate) trait Members {
    fn of_route(&self, route: &Feature) -> Result<Vec<Waypoint>>;
    fn of_trace(&self, trace: &Feature) -> Result<Vec<TracePoint>>;
    /// The periods in which a user has erased the vehicle's data. No line may be drawn across one.
    fn erased(&self, vehicle: &str) -> Result<Erasures>;
}
