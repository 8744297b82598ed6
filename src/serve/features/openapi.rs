//! The OpenAPI document: a template, and in it each layer's paths.

use serde_json::{Map, Value};

use super::items::{HIGHEST_LIMIT, USUAL_LIMIT};
use crate::error::Result;
use crate::layer::Layer;

/// GDAL hands a filter on `vehicle` to the server only if the layer's own path lists it, so one
/// path with a placeholder would not do.
pub(super) fn document(base: &str) -> Result<Value> {
    let mut document: Value = serde_json::from_str(include_str!("openapi.json"))?;
    document["info"]["version"] = env!("CARGO_PKG_VERSION").into();
    document["servers"][0]["url"] = base.into();
    let limit = &mut document["components"]["parameters"]["limit"]["schema"];
    (limit["default"], limit["maximum"]) = (USUAL_LIMIT.into(), HIGHEST_LIMIT.into());
    for layer in Layer::ALL {
        let paths = include_str!("openapi-layer.json").replace("{layer}", layer.name());
        for (path, item) in serde_json::from_str::<Map<_, _>>(&paths)? {
            document["paths"][path] = item;
        }
    }
    Ok(document)
}
