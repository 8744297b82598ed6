//! `/collections`: each layer's description and extent.

use serde_json::{Value, json};

use super::common::{SCHEMA, link};
use crate::error::Result;
use crate::layer::Layer;
use crate::read::LayerReader;
use crate::serve::reply::{GEOJSON, JSON};

/// OGC's name for longitude and latitude in WGS 84.
const CRS84: &str = "http://www.opengis.net/def/crs/OGC/1.3/CRS84";

/// `GET /collections`. `base_url` is the server's root URL, without a trailing slash.
pub(super) fn all(base_url: &str, reader: &dyn LayerReader) -> Result<Value> {
    let collections = Layer::ALL.into_iter().map(|layer| one(base_url, reader, layer));
    Ok(json!({
        "links": [link("self", JSON, format!("{base_url}/collections"))],
        "collections": collections.collect::<Result<Vec<_>>>()?,
    }))
}

/// `GET /collections/{layer}`.
pub(super) fn one(base_url: &str, reader: &dyn LayerReader, layer: Layer) -> Result<Value> {
    let url = format!("{base_url}/collections/{layer}");
    let mut collection = json!({
        "id": layer.name(),
        "title": layer.name().replace('_', " "),
        "itemType": "feature",
        "crs": [CRS84],
        "links": [
            link("items", GEOJSON, format!("{url}/items")),
            // GDAL takes the first of these links, and GDAL 3.6 knows only this spelling.
            link("describedBy", SCHEMA, format!("{url}/schema?profile=gdal")),
            link("describedby", SCHEMA, format!("{url}/schema")),
            link("self", JSON, url),
        ],
    });
    if let Some(extent) = reader.extent(layer)? {
        collection["extent"] = json!({ "spatial": { "bbox": [extent.edges()], "crs": CRS84 } });
    }
    Ok(collection)
}
