//! The OpenAPI document: `openapi.json`, with the paths of `openapi-layer.json` added for each
//! layer.

use serde_json::{Map, Value};

use super::items::{DEFAULT_LIMIT, MAX_LIMIT};
use crate::error::Result;
use crate::layer::Layer;

/// `GET /api`. Each layer gets paths of its own, in place of one with a placeholder, because GDAL
/// sends a filter on `vehicle` to the server only if the layer's own path lists that parameter.
pub(super) fn document(base_url: &str) -> Result<Value> {
    let mut document: Value = serde_json::from_str(include_str!("openapi.json"))?;
    document["info"]["version"] = env!("CARGO_PKG_VERSION").into();
    document["servers"][0]["url"] = base_url.into();
    let limit = &mut document["components"]["parameters"]["limit"]["schema"];
    limit["default"] = DEFAULT_LIMIT.into();
    limit["maximum"] = MAX_LIMIT.into();
    for layer in Layer::ALL {
        let paths = include_str!("openapi-layer.json").replace("{layer}", layer.name());
        for (path, operations) in serde_json::from_str::<Map<_, _>>(&paths)? {
            document["paths"][path] = operations;
        }
    }
    Ok(document)
}
