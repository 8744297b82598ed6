//! OGC API Features, Part 1: the standard by which QGIS and GDAL read features over HTTP. Each
//! layer (a table with a geometry) is a collection.

mod collections;
mod common;
mod items;
mod openapi;
mod schema;

use serde_json::{Value, json};

use self::common::{OPENAPI, check_parameters, link};
pub(super) use self::items::{filter_of, geojson_of};
use super::reply::{JSON, WebReply};
use super::request::Request;
use crate::error::Result;
use crate::layer::Layer;
use crate::read::LayerReader;

/// The reply for the path that has these segments, or `None` if there is no such resource.
pub(super) fn reply(
    segments: &[&str],
    request: &Request,
    reader: &dyn LayerReader,
) -> Result<Option<WebReply>> {
    let base_url = request.base_url();
    let (media_type, document) = match segments {
        [] => (JSON, landing_page(&base_url)),
        ["conformance"] => (JSON, conformance()),
        ["api"] => (OPENAPI, openapi::document(&base_url)?),
        ["collections"] => (JSON, collections::all(&base_url, reader)?),
        ["collections", name, rest @ ..] => {
            let Some(layer) = Layer::ALL.into_iter().find(|layer| layer.name() == *name) else {
                return Ok(None);
            };
            match rest {
                [] => (JSON, collections::one(&base_url, reader, layer)?),
                ["schema"] => return schema::reply(request, layer).map(Some),
                ["items"] => return items::page(request, reader, layer).map(Some),
                ["items", id] => return items::one(request, reader, layer, id),
                _ => return Ok(None),
            }
        }
        _ => return Ok(None),
    };
    // These resources take no filter. But QGIS adds the parameters in a layer's URL to each of its
    // requests, and the project of `trackbox qgis --url` has this one there.
    check_parameters(request, &[items::MIN_SPEED])?;
    WebReply::json(media_type, &document).map(Some)
}

fn landing_page(base_url: &str) -> Value {
    json!({
        "title": "trackbox",
        "description": "Vehicles, their fixes, and the trips, stops and events found in those",
        "links": [
            link("self", JSON, format!("{base_url}/")),
            link("alternate", "text/html", format!("{base_url}/?f=html")),
            link("service-desc", OPENAPI, format!("{base_url}/api")),
            link("conformance", JSON, format!("{base_url}/conformance")),
            link("data", JSON, format!("{base_url}/collections")),
        ],
    })
}

fn conformance() -> Value {
    let classes = ["core", "geojson", "oas30"]
        .map(|class| format!("http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/{class}"));
    json!({ "conformsTo": classes })
}
