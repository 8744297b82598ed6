//! KML 2.2, with typed columns and times for the slider of Google Earth.

use std::io::Write;

use geo::{Coord, Geometry, Polygon};

use crate::error::Result;
use crate::format::Encoder;
use crate::format::xml::{DECLARATION, element, escaped, title};
use crate::layer::{Feature, Layer, Type, Value};

pub(in crate::format) struct Kml(pub Layer);

impl Encoder for Kml {
    fn begin(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let layer = self.0;
        writeln!(out, "{DECLARATION}")?;
        writeln!(out, r#"<kml xmlns="http://www.opengis.net/kml/2.2"><Document>"#)?;
        writeln!(out, r#"<Schema name="{layer}" id="{layer}">"#)?;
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
        match self
            .0
            .describe()
            .period
            .and_then(|(start, end)| feature.time(start).zip(feature.time(end)))
        {
            Some((start, end)) if start == end => {
                write!(out, "<TimeStamp><when>{start}</when></TimeStamp>")?
            }
            Some((start, end)) => {
                write!(out, "<TimeSpan><begin>{start}</begin><end>{end}</end></TimeSpan>")?
            }
            None => {}
        }
        write!(out, r##"<ExtendedData><SchemaData schemaUrl="#{}">"##, self.0)?;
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
            Some(Geometry::Point(point)) => coordinates(out, "Point", &[point.0])?,
            Some(Geometry::LineString(line)) => coordinates(out, "LineString", &line.0)?,
            Some(Geometry::Polygon(area)) => polygon(out, area)?,
            Some(Geometry::MultiPolygon(area)) => {
                write!(out, "<MultiGeometry>")?;
                area.iter().try_for_each(|part| polygon(out, part))?;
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

fn coordinates(out: &mut Vec<u8>, tag: &str, places: &[Coord]) -> Result<()> {
    let places: Vec<_> = places.iter().map(|place| format!("{},{}", place.x, place.y)).collect();
    Ok(write!(out, "<{tag}><coordinates>{}</coordinates></{tag}>", places.join(" "))?)
}

fn polygon(out: &mut Vec<u8>, area: &Polygon) -> Result<()> {
    write!(out, "<Polygon>")?;
    let holes = area.interiors().iter().map(|ring| ("innerBoundaryIs", ring));
    for (side, ring) in [("outerBoundaryIs", area.exterior())].into_iter().chain(holes) {
        write!(out, "<{side}>")?;
        coordinates(out, "LinearRing", &ring.0)?;
        write!(out, "</{side}>")?;
    }
    Ok(write!(out, "</Polygon>")?)
}
