//! A layer's rows as GeoJSON: a page of them, or one.

use serde_json::json;

use super::{check_parameters, link};
use crate::error::{Error, Result};
use crate::format::Format;
use crate::layer::{Feature, Layer};
use crate::model::{BoundingBox, Period, Timestamp, Tz};
use crate::serve::call::Call;
use crate::serve::reply::{GEOJSON, JSON, WebReply};
use crate::settings::parse_date;
use crate::store::{Filter, Store};

pub(super) const USUAL_LIMIT: usize = 1000;
pub(super) const HIGHEST_LIMIT: usize = 10_000;
/// A page of long lines ends early, with the feature that passes this size.
const FULL_BYTES: usize = 4 << 20;

pub(in crate::serve) fn filter_of(call: &Call) -> Result<Filter> {
    Ok(Filter {
        vehicle: call.parameter("vehicle", str::parse)?,
        period: call.parameter("datetime", parse_period)?.unwrap_or_default(),
        area: call.parameter("bbox", parse_box)?,
        ..Filter::default()
    })
}

pub(super) fn page(call: &Call, store: &Store, layer: Layer) -> Result<WebReply> {
    check_parameters(call, &["bbox", "datetime", "vehicle", "limit", "after"])?;
    let filter = filter_of(call)?;
    let limit = call.parameter("limit", parse_limit)?.unwrap_or(USUAL_LIMIT);
    let after = call.parameter("after", str::parse)?;
    let is_first = after.is_none();

    let mut encoder = Format::Geojsonl.encoder(layer, store);
    let (mut body, mut returned) = (Vec::from(r#"{"type":"FeatureCollection","features":["#), 0);
    let next = store.page((layer, &filter), after, limit, |feature| {
        let has_room = body.len() < FULL_BYTES;
        if has_room {
            body.extend((returned > 0).then_some(b','));
            encoder.feature(&mut body, feature)?;
            returned += 1;
        }
        Ok(has_room)
    })?;

    let mut links = vec![
        link("self", GEOJSON, call.url_with("after", call.text("after"))),
        link("collection", JSON, format!("{}/collections/{layer}", call.base())),
    ];
    let next_url = next.as_ref().map(|next| call.url_with("after", Some(&next.to_string())));
    links.extend(next_url.map(|url| link("next", GEOJSON, url)));
    let mut rest =
        json!({ "links": links, "timeStamp": Timestamp::now(), "numberReturned": returned });
    let is_whole = is_first && next.is_none();
    if let Some(matched) =
        if is_whole { Some(returned) } else { store.quick_count(layer, &filter)? }
    {
        rest["numberMatched"] = matched.into();
    }
    // The other members follow the features, which were written as they came.
    body.extend(rest.to_string().replacen('{', "],", 1).bytes());
    Ok(WebReply::new(GEOJSON, body))
}

pub(super) fn one(call: &Call, store: &Store, layer: Layer, id: &str) -> Result<Option<WebReply>> {
    check_parameters(call, &[])?;
    let (Ok(id), mut reply) = (id.parse(), None) else { return Ok(None) };
    let collection = format!("{}/collections/{layer}", call.base());
    store.feature(layer, id, |feature| {
        let links = json!([
            link("self", GEOJSON, format!("{collection}/items/{id}")),
            link("collection", JSON, collection.clone()),
        ]);
        let mut feature = geojson_of(store, layer, feature)?;
        feature.foreign_members.get_or_insert_default().insert("links".into(), links);
        reply = Some(WebReply::json(GEOJSON, &feature)?);
        Ok(())
    })?;
    Ok(reply)
}

/// The feature as an export has it, in a form that can be added to.
pub(in crate::serve) fn geojson_of(
    store: &Store,
    layer: Layer,
    feature: &Feature,
) -> Result<geojson::Feature> {
    let mut line = Vec::new();
    Format::Geojsonl.encoder(layer, store).feature(&mut line, feature)?;
    serde_json::from_slice(&line).map_err(Error::from)
}

/// The standard has a limit above the highest taken as the highest.
fn parse_limit(text: &str) -> Result<usize, String> {
    let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let limit = text.parse().unwrap_or(usize::MAX).min(HIGHEST_LIMIT);
    (is_number && limit > 0)
        .then_some(limit)
        .ok_or_else(|| "expected a number of at least 1".into())
}

/// Our layers are flat, so the heights of a box with six numbers mean nothing.
fn parse_box(text: &str) -> Result<BoundingBox, String> {
    match Vec::from_iter(text.split(','))[..] {
        [west, south, low, east, north, high]
            if [low, high].iter().all(|height| height.parse::<f64>().is_ok()) =>
        {
            [west, south, east, north].join(",").parse()
        }
        _ => text.parse(),
    }
}

/// An instant or a day in UTC, or two with a slash between them, of which one may be open.
fn parse_period(text: &str) -> Result<Period, String> {
    let end = |text: &str| {
        // A + that was not escaped in the address arrives as a blank.
        let text = text.to_uppercase();
        let text = if text.contains('T') { text.replace(' ', "+") } else { text };
        let day = parse_date(&text).ok().map(|date| Period::day(date, &Tz::UTC));
        day.or(Timestamp::from_iso(&text, &Tz::UTC).map(Period::instant))
    };
    let open_end = |text| if ["", ".."].contains(&text) { Some(Period::ALWAYS) } else { end(text) };
    let period = match text.split_once('/') {
        Some((from, to)) => {
            open_end(from).zip(open_end(to)).map(|(from, to)| Period { from: from.from, to: to.to })
        }
        None => end(text),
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
        let (nine, last) = ("2025-06-10T09:00:00.000Z", "2025-06-10T23:59:59.999Z");
        assert_eq!(ends("2025-06-10t11:00:00 02:00"), Ok(format!("{nine} {nine}")));
        assert_eq!(ends("2025-06-10T09:00:00Z/2025-06-10"), Ok(format!("{nine} {last}")));
        assert_eq!(ends("../2025-06-10"), Ok(format!("{} {last}", Timestamp::MIN)));
        assert_eq!(ends("2025-06-10T09:00:00Z/"), Ok(format!("{nine} {}", Timestamp::MAX)));
        for wrong in ["", "..", "noon", "2025-06-11/2025-06-10", "2025-13-01", "a/b/c"] {
            assert!(ends(wrong).is_err(), "{wrong}");
        }
    }
}
