//! Writes RFC 7946 GeoJSON, as one collection or as a feature a line.

use geo::Geometry;
use geo::orient::{Direction, Orient};

use crate::error::Result;
use crate::format::formats::interface::Encoder;
use crate::layer::{Feature, Layer, Value};
use crate::model::cut_at_antimeridian;

/// Writes the features of one layer.
pub(crate) struct GeoJson {
    /// The layer that the collection is named after. `None` writes a feature a line.
    collection: Option<Layer>,
    /// Whether no feature has been written yet, so that the next needs no comma.
    is_first: bool,
}

impl GeoJson {
    pub fn collection(layer: Layer) -> Self {
        Self { collection: Some(layer), is_first: true }
    }

    pub fn lines() -> Self {
        Self { collection: None, is_first: true }
    }
}

impl Encoder for GeoJson {
    fn begin(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if let Some(layer) = self.collection {
            out.extend(
                format!(r#"{{"type":"FeatureCollection","name":"{layer}","features":["#).bytes(),
            );
        }
        Ok(())
    }

    /// Written piece by piece: building a JSON tree first would take most of the time.
    fn feature(&mut self, out: &mut Vec<u8>, feature: &Feature) -> Result<()> {
        if self.collection.is_some() {
            out.extend_from_slice(if self.is_first { b"\n" } else { b",\n" });
            self.is_first = false;
        }
        out.extend_from_slice(br#"{"type":"Feature","id":"#);
        serde_json::to_writer(&mut *out, &feature.id)?;
        out.extend_from_slice(br#","geometry":"#);
        write_geometry(out, feature.geometry.as_ref())?;
        out.extend_from_slice(br#","properties":"#);
        // Every layer has a column, so the brace is always written. Column names need no escaping.
        let mut separator = b'{';
        for (column, value) in feature.values() {
            out.extend_from_slice(&[separator, b'"']);
            separator = b',';
            out.extend_from_slice(column.name.as_bytes());
            out.extend_from_slice(b"\":");
            match value {
                Value::Null => out.extend_from_slice(b"null"),
                Value::Integer(number) => serde_json::to_writer(&mut *out, &number)?,
                Value::Real(number) => serde_json::to_writer(&mut *out, &number)?,
                Value::Text(text) => serde_json::to_writer(&mut *out, text)?,
            }
        }
        out.extend_from_slice(if self.collection.is_some() { b"}}" } else { b"}}\n" });
        Ok(())
    }

    fn end(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if self.collection.is_some() {
            out.extend_from_slice(b"\n]}\n");
        }
        Ok(())
    }
}

/// As RFC 7946 asks, lines are cut at the antimeridian, and outlines run counter-clockwise.
fn write_geometry(out: &mut Vec<u8>, geometry: Option<&Geometry>) -> Result<()> {
    use geojson::GeometryValue;
    let value = match geometry {
        Some(Geometry::Point(point)) => {
            out.extend_from_slice(br#"{"type":"Point","coordinates":"#);
            serde_json::to_writer(&mut *out, &point.x_y())?;
            out.push(b'}');
            return Ok(());
        }
        Some(Geometry::LineString(line)) => match &cut_at_antimeridian(line) {
            parts if parts.0.len() == 1 => Some(GeometryValue::from(&parts.0[0])),
            parts => Some(GeometryValue::from(parts)),
        },
        Some(Geometry::Polygon(area)) => {
            Some(GeometryValue::from(&area.orient(Direction::Default)))
        }
        Some(Geometry::MultiPolygon(area)) => {
            Some(GeometryValue::from(&area.orient(Direction::Default)))
        }
        other => other.map(GeometryValue::from),
    };
    Ok(serde_json::to_writer(out, &value)?)
}
