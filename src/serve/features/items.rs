//! `/collections/{layer}/items`: a layer's features as GeoJSON, a page at a time or by id.

use serde_json::json;

use super::common::{check_parameters, link};
use crate::error::{Error, Result};
use crate::format::Format;
use crate::layer::{Feature, Layer};
use crate::model::{BoundingBox, Period, Timestamp, Tz, Vehicle};
use crate::read::LayerReader;
use crate::serve::reply::{GEOJSON, JSON, WebReply};
use crate::serve::request::Request;
use crate::settings::parse_date;
use crate::store::{Filter, PageRequest};

/// The number of features in a page, where the request has no `limit`.
pub(super) const DEFAULT_LIMIT: usize = 1000;
pub(super) const MAX_LIMIT: usize = 10_000;
/// A page that has reached this size ends before its limit. That happens with long trips.
const MAX_PAGE_BYTES: usize = 4 << 20;
/// The parameter that leaves out slower rows.
pub(super) const MIN_SPEED: &str = "min_speed_mps";

/// The filter that the parameters `vehicle`, `datetime` and `bbox` describe.
pub(in crate::serve) fn filter_of(request: &Request) -> Result<Filter> {
    Ok(Filter {
        vehicle: request.parameter("vehicle", str::parse)?,
        period: request.parameter("datetime", parse_period)?.unwrap_or_default(),
        area: request.parameter("bbox", parse_bbox)?,
        ..Filter::default()
    })
}

/// `GET /collections/{layer}/items`. The parameter `after` is where the previous page ended.
pub(super) fn page(request: &Request, reader: &dyn LayerReader, layer: Layer) -> Result<WebReply> {
    check_parameters(request, &["bbox", "datetime", "vehicle", MIN_SPEED, "limit", "after"])?;
    let mut filter = filter_of(request)?;
    filter.vehicle = filter.vehicle.map(|name| meant_vehicle(reader, name)).transpose()?;
    let min_speed_mps = request.parameter(MIN_SPEED, parse_speed)?;
    let limit = request.parameter("limit", parse_limit)?.unwrap_or(DEFAULT_LIMIT);
    let after = request.parameter("after", str::parse)?;
    let is_first = after.is_none();

    // This encoder writes one feature as one JSON object, which is what the array needs.
    let mut encoder = Format::Geojsonl.encoder(layer, reader);
    let mut body = Vec::from(r#"{"type":"FeatureCollection","features":["#);
    let mut returned = 0;
    let page = PageRequest { layer, filter: &filter, min_speed_mps, after, limit };
    let next = reader.page(page, &mut |feature| {
        let has_room = body.len() < MAX_PAGE_BYTES;
        if has_room {
            if returned > 0 {
                body.push(b',');
            }
            encoder.feature(&mut body, feature)?;
            returned += 1;
        }
        Ok(has_room)
    })?;

    let mut links = vec![
        link("self", GEOJSON, request.url_with("after", request.raw_parameter("after"))),
        link("collection", JSON, format!("{}/collections/{layer}", request.base_url())),
    ];
    if let Some(next) = &next {
        links.push(link("next", GEOJSON, request.url_with("after", Some(&next.to_string()))));
    }
    let mut trailer =
        json!({ "links": links, "timeStamp": Timestamp::now(), "numberReturned": returned });
    let is_only_page = is_first && next.is_none();
    // The total is optional in the standard, and is left out where counting would be slow.
    let matched = match min_speed_mps {
        _ if is_only_page => Some(returned),
        Some(_) => None,
        None => reader.quick_count(layer, &filter)?,
    };
    if let Some(matched) = matched {
        trailer["numberMatched"] = matched.into();
    }
    // `body` ends inside the array of features. Replace the trailer's opening brace with `],`,
    // which gives `{"type":…,"features":[…],"links":…}`.
    body.extend(trailer.to_string().replacen('{', "],", 1).bytes());
    Ok(WebReply::new(GEOJSON, with_unicode_escapes(&body)))
}

/// The vehicle that a client means by `name`. QGIS does not escape a `+` in a parameter, so that
/// arrives as a space.
fn meant_vehicle(reader: &dyn LayerReader, name: Vehicle) -> Result<Vehicle> {
    if !name.as_str().contains(' ') {
        return Ok(name);
    }
    let known = reader.vehicles()?;
    let with_plus = known.iter().find(|known| known.as_str().replace('+', " ") == name.as_str());
    Ok(with_plus.filter(|_| !known.contains(&name)).cloned().unwrap_or(name))
}

/// The same JSON, with `\u0022` for each `\"` and `\u005c` for each `\\`. QGIS 3.44 strips the
/// spaces from a page before it parses it. That turns `\"` into a backslash, and after a text that
/// ends in `\\` the whole page is lost.
fn with_unicode_escapes(json: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(json.len());
    let mut rest = json;
    while let Some(at) = memchr::memchr(b'\\', rest) {
        let (before, from_escape) = rest.split_at(at);
        let Some((escape, after)) = from_escape.split_first_chunk::<2>() else { break };
        out.extend_from_slice(before);
        out.extend_from_slice(match escape {
            br#"\""# => br"\u0022",
            br"\\" => br"\u005c",
            other => other,
        });
        rest = after;
    }
    out.extend_from_slice(rest);
    out
}

/// `GET /collections/{layer}/items/{id}`, or `None` if there is no such feature.
pub(super) fn one(
    request: &Request,
    reader: &dyn LayerReader,
    layer: Layer,
    id: &str,
) -> Result<Option<WebReply>> {
    check_parameters(request, &[])?;
    let Ok(id) = id.parse() else { return Ok(None) };
    let mut reply = None;
    let collection = format!("{}/collections/{layer}", request.base_url());
    reader.feature(layer, id, &mut |feature: &Feature| {
        let links = json!([
            link("self", GEOJSON, format!("{collection}/items/{id}")),
            link("collection", JSON, collection.clone()),
        ]);
        let mut feature = geojson_of(reader, layer, feature)?;
        feature.foreign_members.get_or_insert_default().insert("links".into(), links);
        reply = Some(WebReply::json(GEOJSON, &feature)?);
        Ok(())
    })?;
    Ok(reply)
}

/// `feature` as a GeoJSON export writes it, parsed again so that the caller can add members.
pub(in crate::serve) fn geojson_of(
    reader: &dyn LayerReader,
    layer: Layer,
    feature: &Feature,
) -> Result<geojson::Feature> {
    let mut line = Vec::new();
    Format::Geojsonl.encoder(layer, reader).feature(&mut line, feature)?;
    serde_json::from_slice(&line).map_err(Error::from)
}

/// Parses `limit`. As the standard requires, a number above the maximum counts as the maximum.
fn parse_limit(text: &str) -> Result<usize, String> {
    let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    // Digits fail to parse only if they overflow.
    let limit = text.parse().unwrap_or(usize::MAX).min(MAX_LIMIT);
    if is_number && limit > 0 { Ok(limit) } else { Err("expected a number of at least 1".into()) }
}

fn parse_speed(text: &str) -> Result<f64, String> {
    let speed = text.parse().ok().filter(|speed: &f64| speed.is_finite());
    speed.ok_or_else(|| "expected metres a second, like 0.5".into())
}

/// Parses `bbox`. The layers are two-dimensional, so the heights in a box of six numbers are
/// ignored.
fn parse_bbox(text: &str) -> Result<BoundingBox, String> {
    match Vec::from_iter(text.split(','))[..] {
        [west, south, low, east, north, high]
            if [low, high].iter().all(|height| height.parse::<f64>().is_ok()) =>
        {
            [west, south, east, north].join(",").parse()
        }
        _ => text.parse(),
    }
}

/// Parses a time as that instant, or a date as that whole day in UTC.
fn parse_instant_or_day(text: &str) -> Option<Period> {
    let mut text = text.to_uppercase();
    if text.contains('T') {
        // The + of an offset arrives as a space if the client did not escape it.
        text = text.replace(' ', "+");
    }
    match parse_date(&text) {
        Ok(date) => Some(Period::day(date, &Tz::UTC)),
        Err(_) => Timestamp::from_iso(&text, &Tz::UTC).map(Period::instant),
    }
}

/// Parses `datetime`: an instant or a day, or `START/END`, in which an end that is empty or `..`
/// is open.
fn parse_period(text: &str) -> Result<Period, String> {
    let parse_end = |text: &str| match text {
        "" | ".." => Some(Period::ALWAYS),
        _ => parse_instant_or_day(text),
    };
    let period = match text.split_once('/') {
        Some((start, end)) => match (parse_end(start), parse_end(end)) {
            (Some(start), Some(end)) => Some(Period { from: start.from, to: end.to }),
            _ => None,
        },
        None => parse_instant_or_day(text),
    };
    match period {
        Some(period) if period.from > period.to => Err("it ends before it starts".into()),
        Some(period) => Ok(period),
        None => Err("expected 2025-06-10T09:15:00Z, or START/END with .. for an open end".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_is_an_instant_a_day_or_an_interval_that_may_be_open() {
        let ends = |text| parse_period(text).map(|period| format!("{} {}", period.from, period.to));
        let nine = "2025-06-10T09:00:00.000Z";
        let last = "2025-06-10T23:59:59.999Z";
        assert_eq!(ends("2025-06-10t11:00:00 02:00"), Ok(format!("{nine} {nine}")));
        assert_eq!(ends("2025-06-10T09:00:00Z/2025-06-10"), Ok(format!("{nine} {last}")));
        assert_eq!(ends("../2025-06-10"), Ok(format!("{} {last}", Timestamp::MIN)));
        assert_eq!(ends("2025-06-10T09:00:00Z/"), Ok(format!("{nine} {}", Timestamp::MAX)));
        for wrong in ["", "..", "noon", "2025-06-11/2025-06-10", "2025-13-01", "a/b/c"] {
            assert!(ends(wrong).is_err(), "{wrong}");
        }
    }
}
