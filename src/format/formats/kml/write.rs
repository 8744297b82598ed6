//! Writes KML 2.2, with typed columns, and with times for the slider of Google Earth.

use std::io::Write;

use geo::{Coord, Geometry, Polygon};

use crate::error::Result;
use crate::format::formats::interface::Encoder;
use crate::format::formats::xml::{DECLARATION, element, escaped, title};
use crate::layer::{Feature, Layer, Type, Value};

/// Writes one layer as a folder with a placemark for each feature.
pub(crate) struct Kml {
    pub layer: Layer,
}

impl Encoder for Kml {
    fn begin(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let layer = self.layer;
        writeln!(out, "{DECLARATION}")?;
        writeln!(out, r#"<kml xmlns="http://www.opengis.net/kml/2.2"><Document>"#)?;
        writeln!(out, r#"<Schema name="{layer}" id="{layer}">"#)?;
        // The name is in KML's own element, so it is not among the extended data.
        for column in layer.describe().columns.iter().filter(|column| column.name != "name") {
            let kind = match column.kind {
                Type::Text | Type::Time => "string",
                Type::Integer | Type::LocalId => "int",
                Type::Real => "double",
            };
            writeln!(out, r#"<SimpleField name="{}" type="{kind}"/>"#, column.name)?;
        }
        writeln!(out, "</Schema>")?;
        Ok(writeln!(out, "<Folder><name>{layer}</name>")?)
    }

    fn feature(&mut self, out: &mut Vec<u8>, feature: &Feature) -> Result<()> {
        write!(out, "<Placemark>")?;
        element(out, "name", title(feature))?;
        let period = self.layer.describe().period;
        match period.and_then(|(start, end)| feature.time(start).zip(feature.time(end))) {
            Some((start, end)) if start == end => {
                write!(out, "<TimeStamp><when>{start}</when></TimeStamp>")?
            }
            Some((start, end)) => {
                write!(out, "<TimeSpan><begin>{start}</begin><end>{end}</end></TimeSpan>")?
            }
            None => {}
        }
        write!(out, r##"<ExtendedData><SchemaData schemaUrl="#{}">"##, self.layer)?;
        for (column, value) in feature.values() {
            if column.name != "name" && value != Value::Null {
                write!(
                    out,
                    r#"<SimpleData name="{}">{}</SimpleData>"#,
                    column.name,
                    escaped(value)
                )?;
            }
        }
        write!(out, "</SchemaData></ExtendedData>")?;
        match &feature.geometry {
            Some(Geometry::Point(point)) => write_coordinates(out, "Point", &[point.0])?,
            Some(Geometry::LineString(line)) => write_coordinates(out, "LineString", &line.0)?,
            Some(Geometry::Polygon(area)) => write_polygon(out, area)?,
            Some(Geometry::MultiPolygon(area)) => {
                write!(out, "<MultiGeometry>")?;
                area.iter().try_for_each(|part| write_polygon(out, part))?;
                write!(out, "</MultiGeometry>")?;
            }
            _ => {}
        }
        Ok(writeln!(out, "</Placemark>")?)
    }

    fn end(&mut self, out: &mut Vec<u8>) -> Result<()> {
        Ok(writeln!(out, "</Folder></Document></kml>")?)
    }
}

fn write_coordinates(out: &mut Vec<u8>, tag: &str, coords: &[Coord]) -> Result<()> {
    let coords: Vec<_> = coords.iter().map(|coord| format!("{},{}", coord.x, coord.y)).collect();
    Ok(write!(out, "<{tag}><coordinates>{}</coordinates></{tag}>", coords.join(" "))?)
}

fn write_polygon(out: &mut Vec<u8>, area: &Polygon) -> Result<()> {
    write!(out, "<Polygon>")?;
    let holes = area.interiors().iter().map(|ring| ("innerBoundaryIs", ring));
    for (boundary, ring) in [("outerBoundaryIs", area.exterior())].into_iter().chain(holes) {
        write!(out, "<{boundary}>")?;
        write_coordinates(out, "LinearRing", &ring.0)?;
        write!(out, "</{boundary}>")?;
    }
    Ok(write!(out, "</Polygon>")?)
}
