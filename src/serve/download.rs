//! `GET /download`: one vehicle's day as a GeoJSON, GPX or Excel file.

use hyper::header::CONTENT_DISPOSITION;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use super::day::VehicleDay;
use super::features::geojson_of;
use super::reply::{GEOJSON, WebReply};
use super::request::Request;
use crate::error::{Error, Result};
use crate::format::Format;
use crate::layer::{Feature, Layer, Value};
use crate::model::Tz;
use crate::names::{name_of, parse_name};
use crate::report::{Report, ReportQuery, Subject};
use crate::store::Store;

/// The size at which a GPX download is refused: about two days at a fix a second.
const MAX_GPX_BYTES: usize = 64 << 20;

/// A vehicle's name is cut to this length in a file name.
const MAX_NAME_CHARS: usize = 60;

/// The values of the parameter `format`, which are also the extensions.
#[derive(Clone, Copy, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
enum DownloadFormat {
    Geojson,
    Gpx,
    Xlsx,
}

pub(super) fn reply(request: &Request, store: &Store, time_zone: Tz) -> Result<WebReply> {
    request.allow_only(&["vehicle", "date", "format"])?;
    let day = VehicleDay::of(request, time_zone)?;
    let format = request.required_parameter("format", parse_name)?;
    let reply = match format {
        DownloadFormat::Geojson => geojson(store, &day)?,
        DownloadFormat::Gpx => gpx(store, &day)?,
        DownloadFormat::Xlsx => workbook(store, &day, time_zone)?,
    };
    Ok(reply.with_header(CONTENT_DISPOSITION, &content_disposition(&day, &name_of(format))))
}

/// The trips, stops and events together, each with the name of its layer.
fn geojson(store: &Store, day: &VehicleDay) -> Result<WebReply> {
    let mut features = Vec::new();
    // The derived layers are those that are computed from the fixes.
    for layer in Layer::ALL.into_iter().filter(|layer| layer.is_derived()) {
        store.layers().scan(layer, &day.filter(), &mut |feature: &Feature| {
            let mut feature = geojson_of(store, layer, feature)?;
            // Each layer counts its ids from 1, so they would clash.
            feature.id = None;
            feature.set_property("layer", layer.name());
            features.push(feature);
            Ok(())
        })?;
    }
    WebReply::json(GEOJSON, &json!({ "type": "FeatureCollection", "features": features }))
}

/// The fixes as a track, without the jumps: fixes that the vehicle cannot have reached.
fn gpx(store: &Store, day: &VehicleDay) -> Result<WebReply> {
    let mut encoder = Format::Gpx.encoder(Layer::Fixes, store);
    let mut file = Vec::new();
    encoder.begin(&mut file)?;
    store.layers().scan(Layer::Fixes, &day.filter(), &mut |fix: &Feature| {
        if file.len() > MAX_GPX_BYTES {
            return Err(Error::usage("this day has too many fixes for a download")
                .with_hint("`trackbox export fixes` writes any number"));
        }
        let is_jump = fix.value("jump") == Value::Integer(1);
        if is_jump { Ok(()) } else { encoder.feature(&mut file, fix) }
    })?;
    encoder.end(&mut file)?;
    Ok(WebReply::new("application/gpx+xml", file))
}

/// An Excel file with a sheet each for the trips, the stops and the events.
fn workbook(store: &Store, day: &VehicleDay, time_zone: Tz) -> Result<WebReply> {
    let mut sheets = Vec::new();
    for subject in [Subject::Trips, Subject::Stops, Subject::Events] {
        sheets.push(ReportQuery::new(subject, day.filter(), time_zone).run(store)?);
    }
    let file = Report::workbook(sheets)?;
    Ok(WebReply::new("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", file))
}

/// A `Content-Disposition` that names the file after the vehicle and the day. Only letters and
/// digits of the vehicle's name are kept, so it cannot break out of the header or form a path.
fn content_disposition(day: &VehicleDay, extension: &str) -> String {
    let sanitised = |is_kept: fn(char) -> bool| {
        let letters = day.vehicle.as_str().chars().take(MAX_NAME_CHARS);
        String::from_iter(letters.map(|letter| if is_kept(letter) { letter } else { '-' }))
    };
    // `filename` must be ASCII. Clients that know RFC 6266 prefer `filename*`, which is UTF-8.
    let ascii_name = sanitised(|letter| letter.is_ascii_alphanumeric());
    let unicode_name = sanitised(char::is_alphanumeric);
    let encoded_name = utf8_percent_encode(&unicode_name, NON_ALPHANUMERIC);
    let suffix = format!("-{}.{extension}", day.date);
    format!(
        "attachment; filename=\"{ascii_name}{suffix}\"; filename*=UTF-8''{encoded_name}{suffix}"
    )
}
