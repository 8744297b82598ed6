//! Writes CSV, with the geometry as WKT, and for points also as longitude and latitude.

use geo::Geometry;
use geozero::ToWkt;

use crate::error::{Error, Result};
use crate::format::formats::interface::Encoder;
use crate::format::value::formula::spreadsheet_safe;
use crate::layer::{Feature, Layer, Shape, Value};

/// The columns are `id`, the layer's original columns, the position, and then the columns that were
/// added later. So a new column never moves an old one.
pub(crate) struct Csv {
    pub layer: Layer,
}

impl Csv {
    fn has_points(&self) -> bool {
        self.layer.describe().shape == Shape::Point
    }
}

fn write_row(out: &mut Vec<u8>, cells: &[impl AsRef<[u8]>]) -> Result<()> {
    // A writer is made for each row, so its buffer is kept small.
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(out);
    writer.write_record(cells).map_err(Error::wrap)?;
    Ok(writer.flush()?)
}

impl Encoder for Csv {
    fn begin(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let columns = self.layer.describe().columns;
        let mut names = vec!["id"];
        names.extend(columns.iter().filter(|column| !column.is_addition).map(|column| column.name));
        if self.has_points() {
            names.extend(["longitude", "latitude"]);
        }
        names.push("WKT");
        names.extend(columns.iter().filter(|column| column.is_addition).map(|column| column.name));
        write_row(out, &names)
    }

    fn feature(&mut self, out: &mut Vec<u8>, feature: &Feature) -> Result<()> {
        let mut cells = vec![feature.id.to_string()];
        let mut added_cells = Vec::new();
        for (column, value) in feature.values() {
            let cell = match value {
                Value::Text(text) => spreadsheet_safe(text).into_owned(),
                other => other.to_string(),
            };
            if column.is_addition { added_cells.push(cell) } else { cells.push(cell) }
        }
        if self.has_points() {
            cells.extend(match &feature.geometry {
                Some(Geometry::Point(point)) => [point.x().to_string(), point.y().to_string()],
                _ => [String::new(), String::new()],
            });
        }
        let wkt = feature.geometry.as_ref().and_then(|geometry| geometry.to_wkt().ok());
        cells.push(wkt.unwrap_or_default());
        cells.append(&mut added_cells);
        write_row(out, &cells)
    }

    fn end(&mut self, _: &mut Vec<u8>) -> Result<()> {
        Ok(())
    }
}
