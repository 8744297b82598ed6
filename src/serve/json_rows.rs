//! A layer's features as flat JSON objects, which the map page reads more easily than GeoJSON.

use geo::Geometry;
use serde_json::{Map, json};

use crate::error::Result;
use crate::layer::{Feature, Layer, Value};
use crate::read::LayerReader;
use crate::store::Filter;

pub(super) type JsonRow = Map<String, serde_json::Value>;

/// The features of `layer` that pass `filter`.
pub(super) fn json_rows(
    reader: &dyn LayerReader,
    layer: Layer,
    filter: &Filter,
) -> Result<Vec<JsonRow>> {
    let mut rows = Vec::new();
    reader.scan(layer, filter, &mut |feature: &Feature| {
        rows.push(json_row(feature));
        Ok(())
    })?;
    Ok(rows)
}

/// All of a feature's columns, and a point's `lon` and `lat`.
pub(super) fn json_row(feature: &Feature) -> JsonRow {
    let mut row = JsonRow::new();
    for (column, value) in feature.values() {
        let value = match value {
            Value::Null => json!(null),
            Value::Integer(number) => json!(number),
            Value::Real(number) => json!(number),
            Value::Text(text) => json!(text),
        };
        row.insert(column.name.to_owned(), value);
    }
    if let Some(Geometry::Point(point)) = feature.geometry {
        row.insert("lon".into(), json!(point.x()));
        row.insert("lat".into(), json!(point.y()));
    }
    row
}
