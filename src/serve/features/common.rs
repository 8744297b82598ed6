//! What the resources of OGC API Features share: links, media types and the parameter `f`.

use serde_json::{Value, json};

use crate::error::{Error, Result};
use crate::serve::request::Request;

pub(super) const OPENAPI: &str = "application/vnd.oai.openapi+json;version=3.0";
pub(super) const SCHEMA: &str = "application/schema+json";

/// Fails unless the request has only the parameters in `allowed`, and perhaps an `f` (the format)
/// that asks for JSON.
pub(super) fn check_parameters(request: &Request, allowed: &[&str]) -> Result<()> {
    request.allow_only(&[allowed, &["f"]].concat())?;
    match request.raw_parameter("f") {
        None | Some("json" | "geojson") => Ok(()),
        Some(_) => Err(Error::usage("f can only be json")),
    }
}

/// An element of a resource's `links`.
pub(super) fn link(relation: &str, media_type: &str, href: String) -> Value {
    json!({ "rel": relation, "type": media_type, "href": href })
}
