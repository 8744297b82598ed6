//! `/collections`: each layer's description, extent and schema.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::common::{SCHEMA, link};
use crate::error::Result;
use crate::layer::{Column, Layer, Type};
use crate::serve::reply::{GEOJSON, JSON};
use crate::store::Store;

/// OGC's name for longitude and latitude in WGS 84.
const CRS84: &str = "http://www.opengis.net/def/crs/OGC/1.3/CRS84";

/// `GET /collections`. `base_url` is the server's root URL, without a trailing slash.
pub(super) fn all(base_url: &str, store: &Store) -> Result<Value> {
    let collections = Layer::ALL.into_iter().map(|layer| one(base_url, store, layer));
    Ok(json!({
        "links": [link("self", JSON, format!("{base_url}/collections"))],
        "collections": collections.collect::<Result<Vec<_>>>()?,
    }))
}

/// `GET /collections/{layer}`.
pub(super) fn one(base_url: &str, store: &Store, layer: Layer) -> Result<Value> {
    let url = format!("{base_url}/collections/{layer}");
    let mut collection = json!({
        "id": layer.name(),
        "title": layer.name().replace('_', " "),
        "itemType": "feature",
        "crs": [CRS84],
        "links": [
            link("items", GEOJSON, format!("{url}/items")),
            link("describedby", SCHEMA, format!("{url}/schema")),
            // GDAL 3.6 knows only this spelling.
            link("describedBy", SCHEMA, format!("{url}/schema")),
            link("self", JSON, url),
        ],
    });
    let extent = store.spatial().extent(layer)?;
    if let Some(extent) = extent {
        let bbox = [extent.min().x, extent.min().y, extent.max().x, extent.max().y];
        collection["extent"] = json!({ "spatial": { "bbox": [bbox], "crs": CRS84 } });
    }
    Ok(collection)
}

/// The JSON Schema of an object. It is a struct because `json!` would sort the properties, and GDAL
/// takes the order of the columns from them.
#[derive(Serialize)]
struct ObjectSchema<T> {
    r#type: &'static str,
    properties: T,
}

/// The schemas of the members of a GeoJSON feature.
#[derive(Serialize)]
struct FeatureMembers {
    id: Value,
    properties: ObjectSchema<ColumnTypes>,
}

/// Serialises as a map from each column's name to its schema.
struct ColumnTypes(&'static [Column]);

impl Serialize for ColumnTypes {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.0.iter().map(|column| {
            let schema = match column.kind {
                Type::Text => json!({ "type": "string", "nullable": true }),
                Type::Time => json!({ "type": "string", "format": "date-time", "nullable": true }),
                Type::Integer | Type::LocalId => json!({ "type": "integer", "nullable": true }),
                Type::Real => json!({ "type": "number", "nullable": true }),
            };
            (column.name, schema)
        }))
    }
}

/// `GET /collections/{layer}/schema`. Without a schema GDAL would guess the types from the first
/// rows, in which a column may be empty.
pub(super) fn schema(layer: Layer) -> impl Serialize {
    let columns =
        ObjectSchema { r#type: "object", properties: ColumnTypes(layer.describe().columns) };
    let members = FeatureMembers { id: json!({ "type": "integer" }), properties: columns };
    ObjectSchema { r#type: "object", properties: members }
}
