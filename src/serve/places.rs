//! `GET /places`: the zones and waypoints that the map draws, as GeoJSON features.

use std::collections::BTreeMap;

use serde_json::json;

use super::features::geojson_of;
use super::reply::{JSON, WebReply};
use super::request::Request;
use crate::error::Result;
use crate::layer::{Feature, Layer};
use crate::read::LayerReader;
use crate::store::Filter;

/// Further zones or waypoints are left out, since a screen could not show them apart.
const MAX_FEATURES: usize = 50_000;

pub(super) fn reply(request: &Request, reader: &dyn LayerReader) -> Result<WebReply> {
    request.allow_only(&[])?;
    let features_of = |layer| -> Result<_> {
        let mut features = Vec::new();
        reader.scan(layer, &Filter::default(), &mut |feature: &Feature| {
            if features.len() < MAX_FEATURES {
                let geometry = geojson_of(reader, layer, feature)?.geometry;
                let properties = json!({ "name": feature.text("name") });
                let place = json!({ "geometry": geometry, "properties": properties });
                // As text, a feature takes a small part of the memory that its tree does.
                features.push(serde_json::value::to_raw_value(&place)?);
            }
            Ok(())
        })?;
        Ok(features)
    };
    let zones = features_of(Layer::Zones)?;
    let waypoints = features_of(Layer::Waypoints)?;
    let body = BTreeMap::from([("zones", zones), ("waypoints", waypoints)]);
    Ok(WebReply::json(JSON, &body)?.unless_cached(request))
}
