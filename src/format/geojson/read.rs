//! GeoJSON as QGIS saves it: points are waypoints, lines routes or tracks, polygons zones.

use std::io::Read;

use geojson::{Feature, GeoJson, GeometryValue, JsonObject, JsonValue};

use crate::error::{Error, Result, quoted};
use crate::format::item::{Item, check_length, checked_name};
use crate::model::{Position, Route, Timestamp, Trace, TracePoint, Waypoint, Zone};

/// The whole file is held in memory, at some twenty times its size.
const MAX_BYTES: u64 = 16 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum LinesAs {
    Routes,
    Traces,
}

/// Without `lines_as`, a line is a route if its `kind` or `type` property or the name of its
/// layer says so.
pub(crate) fn read_geojson(input: impl Read, lines_as: Option<LinesAs>) -> Result<Vec<Item>> {
    let mut bytes = Vec::new();
    if input.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_BYTES {
        return Err(
            Error::new("GeoJSON is read up to 16 MiB").with_hint("split it, or save it as GPX")
        );
    }
    // Sequences put this separator before each feature.
    bytes.retain(|&byte| byte != 0x1E);
    let mut items = Vec::new();
    let mut number = 0;
    for document in serde_json::Deserializer::from_slice(&bytes).into_iter() {
        let document = document.map_err(|cause| {
            Error::new(format!("broken GeoJSON: {cause}"))
                .with_hint("mend it, or save it again as UTF-8")
        })?;
        let (members, features) = match document {
            GeoJson::FeatureCollection(all) => (all.foreign_members, all.features),
            GeoJson::Feature(feature) => (feature.foreign_members.clone(), vec![feature]),
            GeoJson::Geometry(geometry) => {
                (geometry.foreign_members.clone(), vec![geometry.into()])
            }
        };
        let members = Properties(members.unwrap_or_default());
        check_crs(members.get(&["crs"]))?;
        for Feature { geometry, properties, .. } in features {
            number += 1;
            let properties = Properties(properties.unwrap_or_default());
            let kind = properties.text(&["kind", "type"]).or_else(|| members.text(&["name"]));
            let is_route = kind.is_some_and(|kind| kind.to_lowercase().starts_with("route"));
            let lines_as =
                lines_as.unwrap_or(if is_route { LinesAs::Routes } else { LinesAs::Traces });
            if let Some(geometry) = geometry {
                convert(&geometry.value, &properties, lines_as, &mut items)
                    .map_err(|error| error.within(format_args!("feature {number}")))?;
            }
        }
    }
    Ok(items)
}

fn check_crs(crs: Option<&JsonValue>) -> Result<()> {
    let Some(crs) = crs else { return Ok(()) };
    let properties = &crs["properties"];
    let name = match (&properties["name"], &properties["code"]) {
        (JsonValue::String(name), _) => name.clone(),
        (_, JsonValue::Number(code)) => format!("EPSG:{code}"),
        _ => crs.as_str().map_or_else(|| crs.to_string(), str::to_owned),
    };
    let code = name.rsplit([':', '/']).next().unwrap_or_default();
    if ["CRS84", "CRS84h", "4326", "4979"].contains(&code) {
        return Ok(());
    }
    let short = if name.contains("EPSG::") { format!(" (EPSG:{code})") } else { String::new() };
    Err(Error::new(format!("its CRS is {name:.80}{short}, not WGS 84"))
        .with_hint("in QGIS, export the layer again with the CRS EPSG:4326"))
}

/// Looked up in any case, since tables from other programs often have `NAME`.
struct Properties(JsonObject);

impl Properties {
    fn get(&self, keys: &[&str]) -> Option<&JsonValue> {
        let is_set = |value: &JsonValue| !value.is_null() && value.as_str() != Some("");
        keys.iter().find_map(|key| {
            let found = self
                .0
                .iter()
                .find(|(name, value)| name.trim().eq_ignore_ascii_case(key) && is_set(value));
            found.map(|(_, value)| value)
        })
    }

    fn text(&self, keys: &[&str]) -> Option<String> {
        self.get(keys).map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned))
    }

    fn parsed<T>(
        &self,
        keys: &[&str],
        what: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>> {
        let wrong = |text: &str| {
            Error::new(format!("its {} is {}, which is not {what}", keys[0], quoted(text)))
        };
        self.text(keys).map(|text| parse(text.trim()).ok_or_else(|| wrong(&text))).transpose()
    }

    fn number(&self, keys: &[&str]) -> Result<Option<f64>> {
        self.parsed(keys, "a number like 12.5", |text| {
            text.parse().ok().filter(|value: &f64| value.is_finite())
        })
    }
}

fn convert(
    value: &GeometryValue,
    properties: &Properties,
    lines_as: LinesAs,
    items: &mut Vec<Item>,
) -> Result<()> {
    let name = checked_name(&properties.text(&["name", "title", "label"]).unwrap_or_default())?;
    let waypoint = |place: &geojson::Position| {
        let point = point(place)?;
        Ok(Item::Waypoint(Waypoint {
            name: name.clone(),
            position: point.position,
            altitude_m: properties.number(&["altitude_m", "ele"])?.or(point.altitude_m),
            description: properties.text(&["description", "desc"]),
            symbol: properties.text(&["symbol", "sym"]),
            time: properties.parsed(&["time"], "an ISO 8601 time", |text| {
                Timestamp::from_iso(text, &chrono::Utc)
            })?,
        }))
    };
    let zone = |polygons: &[geojson::PolygonType]| {
        let speed_limit_kmh = properties.number(&["speed_limit_kmh"])?.filter(|&limit| limit > 0.0);
        let area = polygons.iter().map(|rings| polygon(rings)).collect::<Result<_>>()?;
        Ok::<_, Error>(Item::Zone(Zone { name: name.clone(), speed_limit_kmh, area }))
    };
    match value {
        GeometryValue::Point { coordinates } => items.push(waypoint(coordinates)?),
        GeometryValue::MultiPoint { coordinates } => {
            items.extend(coordinates.iter().map(waypoint).collect::<Result<Vec<_>>>()?)
        }
        GeometryValue::LineString { coordinates } => items.push(line(name, coordinates, lines_as)?),
        GeometryValue::MultiLineString { coordinates } => {
            items.push(line(name, &coordinates.concat(), lines_as)?)
        }
        GeometryValue::Polygon { coordinates } => {
            items.push(zone(std::slice::from_ref(coordinates))?)
        }
        GeometryValue::MultiPolygon { coordinates } => items.push(zone(coordinates)?),
        GeometryValue::GeometryCollection { geometries } => {
            geometries
                .iter()
                .try_for_each(|part| convert(&part.value, properties, lines_as, items))?;
        }
    }
    Ok(())
}

fn point(place: &geojson::Position) -> Result<TracePoint> {
    let numbers = place.as_slice();
    let position =
        numbers.first_chunk().and_then(|&[lon, lat]| Position::new(lat, lon)).ok_or_else(|| {
            Error::new(format!("{numbers:?} is not a longitude and a latitude"))
                .with_hint("export the layer again with the CRS EPSG:4326")
        })?;
    Ok(TracePoint { altitude_m: numbers.get(2).copied(), ..TracePoint::at(position) })
}

fn line(name: String, places: &[geojson::Position], lines_as: LinesAs) -> Result<Item> {
    check_length(places.len())?;
    let points = places.iter().map(point).collect::<Result<Vec<_>>>()?;
    let member = |point: &TracePoint| Waypoint {
        altitude_m: point.altitude_m,
        ..Waypoint::new("", point.position)
    };
    Ok(match lines_as {
        LinesAs::Routes => Item::Route(Route { name, points: points.iter().map(member).collect() }),
        LinesAs::Traces => Item::Trace(Trace { name, points }),
    })
}

fn polygon(rings: &[Vec<geojson::Position>]) -> Result<geo::Polygon> {
    let ring =
        |places: &Vec<_>| places.iter().map(|place| Ok(point(place)?.position.coord())).collect();
    let mut rings = rings.iter().map(ring).collect::<Result<Vec<geo::LineString>>>()?;
    if rings.is_empty() || rings.iter().any(|ring| ring.0.len() < 3) {
        return Err(Error::new("a polygon has fewer than three corners").with_hint("draw it again"));
    }
    Ok(geo::Polygon::new(rings.remove(0), rings))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(members: JsonValue, properties: JsonValue, geometry: JsonValue) -> Result<Vec<Item>> {
        let mut file = members;
        file["type"] = json!("FeatureCollection");
        file["features"] =
            json!([{ "type": "Feature", "properties": properties, "geometry": geometry }]);
        read_geojson(file.to_string().as_bytes(), None)
    }

    #[test]
    fn a_line_is_a_trace_unless_its_kind_or_its_layer_says_route() {
        let line = || json!({ "type": "MultiLineString", "coordinates": [[[7, 45], [7.1, 45]]] });
        let is_route = |members, properties| {
            matches!(read(members, properties, line()).unwrap()[0], Item::Route(_))
        };
        assert!(!is_route(json!({ "name": "walks" }), json!(null)));
        assert!(is_route(json!({ "name": "routes" }), json!({})));
        assert!(is_route(json!({}), json!({ "Kind": "Route" })));
    }

    #[test]
    fn a_zone_has_its_name_and_limit_however_they_are_typed() {
        let triangle =
            json!({ "type": "Polygon", "coordinates": [[[7, 45], [8, 45], [8, 46], [7, 45]]] });
        let items =
            read(json!({}), json!({ "NAME": 12, "speed_limit_kmh": " 30" }), triangle).unwrap();
        let [Item::Zone(zone)] = &items[..] else { panic!("{items:?}") };
        assert_eq!((zone.name.as_str(), zone.speed_limit_kmh), ("12", Some(30.0)));
    }

    #[test]
    fn another_crs_is_refused_by_name() {
        let with_crs = |name: &str| {
            let crs = json!({ "crs": { "type": "name", "properties": { "name": name } } });
            read(crs, json!({}), json!({ "type": "Point", "coordinates": [7, 45] }))
        };
        assert_eq!(with_crs("urn:ogc:def:crs:OGC:1.3:CRS84").unwrap().len(), 1);
        assert!(
            with_crs("urn:ogc:def:crs:EPSG::3857").unwrap_err().to_string().contains("(EPSG:3857)")
        );
    }

    #[test]
    fn deep_nesting_is_refused() {
        let file = format!("{{\"type\": \"Point\", \"coordinates\": {}", "[".repeat(100_000));
        assert!(
            read_geojson(file.as_bytes(), None).unwrap_err().to_string().contains("broken GeoJSON")
        );
    }
}
