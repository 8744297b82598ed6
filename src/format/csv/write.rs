//! CSV, with the geometry as WKT, and for points also as longitude and latitude.

use std::borrow::Cow;

use geo::Geometry;
use geozero::ToWkt;

use crate::error::{Error, Result};
use crate::format::Encoder;
use crate::layer::{Feature, Layer, Shape, Value};

const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

/// Text that a spreadsheet would run as a formula gets an apostrophe in front.
pub(crate) fn spreadsheet_safe(text: &str) -> Cow<'_, str> {
    if text.starts_with(FORMULA_STARTS) { format!("'{text}").into() } else { text.into() }
}

/// The inverse of [`spreadsheet_safe`].
pub(in crate::format) fn without_guard(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| text.starts_with(FORMULA_STARTS)).unwrap_or(cell)
}

pub(in crate::format) struct Csv(pub Layer);

impl Csv {
    fn has_points(&self) -> bool {
        self.0.describe().shape == Shape::Point
    }
}

fn write_row(out: &mut Vec<u8>, cells: &[String]) -> Result<()> {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(out);
    writer.write_record(cells).map_err(Error::new)?;
    Ok(writer.flush()?)
}

impl Encoder for Csv {
    fn begin(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let columns = |are_additions| {
            let all = self.0.describe().columns.iter();
            all.filter(move |column| column.is_addition == are_additions).map(|column| column.name)
        };
        let place = ["longitude", "latitude"].into_iter().filter(|_| self.has_points());
        let names = ["id"]
            .into_iter()
            .chain(columns(false))
            .chain(place)
            .chain(["WKT"])
            .chain(columns(true));
        write_row(out, &names.map(str::to_owned).collect::<Vec<_>>())
    }

    fn feature(&mut self, out: &mut Vec<u8>, feature: &Feature) -> Result<()> {
        let values = |are_additions| {
            let wanted =
                feature.values().filter(move |(column, _)| column.is_addition == are_additions);
            wanted.map(|(_, value)| match value {
                Value::Text(text) => spreadsheet_safe(text).into_owned(),
                other => other.to_string(),
            })
        };
        let mut cells = vec![feature.id.to_string()];
        cells.extend(values(false));
        match &feature.geometry {
            _ if !self.has_points() => {}
            Some(Geometry::Point(point)) => {
                cells.extend([point.x(), point.y()].map(|n| n.to_string()))
            }
            _ => cells.extend([String::new(), String::new()]),
        }
        cells.push(
            feature
                .geometry
                .as_ref()
                .and_then(|geometry| geometry.to_wkt().ok())
                .unwrap_or_default(),
        );
        cells.extend(values(true));
        write_row(out, &cells)
    }

    fn end(&mut self, _: &mut Vec<u8>) -> Result<()> {
        Ok(())
    }
}
