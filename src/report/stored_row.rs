//! Reads the values of a layer's row for a report. Leaving out a row or a value that cannot be
//! read would make the report wrong, so that is an error.

use geo::Geometry;

use crate::error::{Error, Result};
use crate::fleet::EventKind;
use crate::layer::{Feature, Layer, Value};
use crate::model::{Period, Position, Timestamp, Vehicle};
use crate::names::find_name;
use crate::read::LayerReader;
use crate::store::Filter;

/// A row of a layer.
pub(super) struct StoredRow<'a> {
    layer: Layer,
    feature: &'a Feature<'a>,
}

/// Gives `visit` each row of `layer` that passes `filter`, in the layer's order.
pub(super) fn each_row(
    reader: &dyn LayerReader,
    layer: Layer,
    filter: &Filter,
    mut visit: impl FnMut(&StoredRow) -> Result<()>,
) -> Result<()> {
    let mut sink = |feature: &Feature| visit(&StoredRow::new(layer, feature));
    reader.scan_line_ends(layer, filter, &mut sink)
}

/// Where a trip begins and ends.
#[derive(Clone, Copy)]
pub(super) struct LineEnds {
    pub first: Position,
    pub last: Position,
}

impl<'a> StoredRow<'a> {
    pub fn new(layer: Layer, feature: &'a Feature<'a>) -> Self {
        Self { layer, feature }
    }

    fn required<T>(&self, column: &str, value: Option<T>) -> Result<T> {
        value.ok_or_else(|| {
            let Self { layer, feature } = self;
            Error::new(format!("the row {} of {layer} has no valid {column}", feature.id))
                .with_hint(
                    "`trackbox db rebuild` works it out anew; if that does not help, \
                 `trackbox merge --salvage FILE --db NEW.sqlite` does so in a new file",
                )
        })
    }

    /// `None` if the column is NULL, and otherwise what `read` makes of it.
    pub fn optional<T>(
        &self,
        column: &str,
        read: impl FnOnce(&Self, &str) -> Result<T>,
    ) -> Result<Option<T>> {
        match self.feature.value(column) {
            Value::Null => Ok(None),
            _ => read(self, column).map(Some),
        }
    }

    pub fn text(&self, column: &str) -> Result<&'a str> {
        self.required(column, self.feature.text(column))
    }

    pub fn time(&self, column: &str) -> Result<Timestamp> {
        self.required(column, self.feature.time(column))
    }

    pub fn number(&self, column: &str) -> Result<f64> {
        self.required(column, self.feature.real(column))
    }

    pub fn vehicle(&self) -> Result<Vehicle> {
        let column = self.layer.vehicle_column().unwrap_or_default();
        self.required(column, self.text(column)?.parse().ok())
    }

    /// The period of a trip or a stop.
    pub fn period(&self) -> Result<Period> {
        let from = self.time("start_time")?;
        let to = self.time("end_time")?;
        self.required("end_time", (from <= to).then_some(Period { from, to }))
    }

    /// A trip's measured distance, plus the straight distance across its losses of signal.
    pub fn mileage_m(&self) -> Result<f64> {
        Ok(self.number("distance_m")? + self.number("gap_m")?)
    }

    pub fn event_kind(&self) -> Result<EventKind> {
        self.required("kind", find_name(self.text("kind")?))
    }

    /// The position of a vehicle, a stop or an event.
    pub fn position(&self) -> Result<Position> {
        self.required("geom", self.feature.position())
    }

    pub fn line_ends(&self) -> Result<LineEnds> {
        let points = match &self.feature.geometry {
            Some(Geometry::LineString(line)) => line.0.as_slice(),
            _ => &[],
        };
        let end = |point: Option<&geo::Coord>| {
            self.required("geom", point.and_then(|point| Position::new(point.y, point.x)))
        };
        Ok(LineEnds { first: end(points.first())?, last: end(points.last())? })
    }
}
