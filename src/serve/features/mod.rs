//! OGC API Features, Part 1: each layer is a collection.

mod collections;
mod items;
mod openapi;

use serde_json::{Value, json};

pub(super) use self::items::{filter_of, geojson_of};
use super::call::Call;
use super::reply::{JSON, WebReply};
use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::store::Store;

const OPENAPI: &str = "application/vnd.oai.openapi+json;version=3.0";
const SCHEMA: &str = "application/schema+json";

/// The answer for the path that has these parts, if there is such a resource.
pub(super) fn reply(parts: &[&str], call: &Call, store: &Store) -> Result<Option<WebReply>> {
    let base = call.base();
    let (media_type, document) = match parts {
        [] => (JSON, landing_page(&base)),
        ["conformance"] => (JSON, conformance()),
        ["api"] => (OPENAPI, openapi::document(&base)?),
        ["collections"] => (JSON, collections::all(&base, store)?),
        ["collections", name, rest @ ..] => {
            let Some(layer) = Layer::ALL.into_iter().find(|layer| layer.name() == *name) else {
                return Ok(None);
            };
            match rest {
                [] => (JSON, collections::one(&base, store, layer)?),
                ["schema"] => return described(call, SCHEMA, &collections::schema(layer)),
                ["items"] => return items::page(call, store, layer).map(Some),
                ["items", id] => return items::one(call, store, layer, id),
                _ => return Ok(None),
            }
        }
        _ => return Ok(None),
    };
    described(call, media_type, &document)
}

fn described(
    call: &Call,
    media_type: &str,
    document: &impl serde::Serialize,
) -> Result<Option<WebReply>> {
    check_parameters(call, &[])?;
    WebReply::json(media_type, document).map(Some)
}

fn check_parameters(call: &Call, own: &[&str]) -> Result<()> {
    call.allow_only(&[own, &["f"]].concat())?;
    match call.text("f") {
        None | Some("json" | "geojson") => Ok(()),
        Some(_) => Err(Error::usage("f can only be json")),
    }
}

fn link(relation: &str, media_type: &str, href: String) -> Value {
    json!({ "rel": relation, "type": media_type, "href": href })
}

fn landing_page(base: &str) -> Value {
    json!({
        "title": "trackbox",
        "description": "Vehicles, their fixes, and the trips, stops and events found in those",
        "links": [
            link("self", JSON, format!("{base}/")),
            link("alternate", "text/html", format!("{base}/?f=html")),
            link("service-desc", OPENAPI, format!("{base}/api")),
            link("conformance", JSON, format!("{base}/conformance")),
            link("data", JSON, format!("{base}/collections")),
        ],
    })
}

fn conformance() -> Value {
    let classes = ["core", "geojson", "oas30"]
        .map(|class| format!("http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/{class}"));
    json!({ "conformsTo": classes })
}
