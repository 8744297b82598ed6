//! One vehicle's day as a file to keep.

use hyper::header::CONTENT_DISPOSITION;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use super::call::Call;
use super::day::{VehicleDay, question};
use super::features::geojson_of;
use super::reply::{GEOJSON, WebReply};
use crate::error::{Error, Result};
use crate::format::Format;
use crate::layer::{Feature, Layer, Value};
use crate::model::Tz;
use crate::names::{name_of, parse_name};
use crate::report::{Report, Subject};
use crate::store::Store;

/// About two days' worth at a fix a second.
const LARGEST_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
enum Download {
    Geojson,
    Gpx,
    Xlsx,
}

pub(super) fn reply(call: &Call, store: &Store, zone: Tz) -> Result<WebReply> {
    call.allow_only(&["vehicle", "date", "format"])?;
    let (day, download) = (VehicleDay::of(call, zone)?, call.required("format", parse_name)?);
    let reply = match download {
        Download::Geojson => geojson(store, &day)?,
        Download::Gpx => gpx(store, &day)?,
        Download::Xlsx => workbook(store, &day, zone)?,
    };
    Ok(reply.with(CONTENT_DISPOSITION, &attachment(&day, &name_of(download))))
}

/// The trips, stops and events together, each with the name of its layer.
fn geojson(store: &Store, day: &VehicleDay) -> Result<WebReply> {
    let mut features = Vec::new();
    for layer in Layer::ALL.into_iter().filter(|layer| layer.is_derived()) {
        store.scan(layer, &day.filter(), &mut |feature: &Feature| {
            let mut feature = geojson_of(store, layer, feature)?;
            // Each layer counts its ids from 1.
            feature.id = None;
            feature.set_property("layer", layer.name());
            features.push(feature);
            Ok(())
        })?;
    }
    WebReply::json(GEOJSON, &json!({ "type": "FeatureCollection", "features": features }))
}

/// The fixes as a track, jumps aside.
fn gpx(store: &Store, day: &VehicleDay) -> Result<WebReply> {
    let (mut encoder, mut file) = (Format::Gpx.encoder(Layer::Fixes, store), Vec::new());
    encoder.begin(&mut file)?;
    store.scan(Layer::Fixes, &day.filter(), &mut |fix: &Feature| {
        if file.len() > LARGEST_BYTES {
            return Err(Error::usage("this day has too many fixes for a download")
                .with_hint("`trackbox export fixes` writes any number"));
        }
        if fix.value("jump") == Value::Integer(1) {
            Ok(())
        } else {
            encoder.feature(&mut file, fix)
        }
    })?;
    encoder.end(&mut file)?;
    Ok(WebReply::new("application/gpx+xml", file))
}

fn workbook(store: &Store, day: &VehicleDay, zone: Tz) -> Result<WebReply> {
    let sheets = [Subject::Trips, Subject::Stops, Subject::Events]
        .map(|subject| question(subject, day.filter(), zone).answer(store));
    let file = Report::workbook(sheets.into_iter().collect::<Result<_>>()?)?;
    Ok(WebReply::new("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", file))
}

/// Names the file after the vehicle and the day, with nothing in it that a header or a path heeds.
fn attachment(day: &VehicleDay, extension: &str) -> String {
    let name_with = |is_kept: fn(char) -> bool| {
        let letters = day.vehicle.as_str().chars().take(60);
        String::from_iter(letters.map(|letter| if is_kept(letter) { letter } else { '-' }))
    };
    let plain = name_with(|letter| letter.is_ascii_alphanumeric());
    let full = name_with(char::is_alphanumeric);
    let (full, end) =
        (utf8_percent_encode(&full, NON_ALPHANUMERIC), format!("-{}.{extension}", day.date));
    format!("attachment; filename=\"{plain}{end}\"; filename*=UTF-8''{full}{end}")
}
