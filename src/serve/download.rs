//! `GET /download`: one vehicle's day as a GeoJSON, GPX or Excel file.

use hyper::header::CONTENT_DISPOSITION;
use serde_json::json;

use super::day::VehicleDay;
use super::features::geojson_of;
use super::file_name::content_disposition;
use super::reply::{GEOJSON, WebReply, XLSX};
use super::request::Request;
use crate::error::{Error, Result};
use crate::format::Format;
use crate::layer::{Feature, Layer, Value};
use crate::names::{name_of, parse_name};
use crate::read::LayerReader;
use crate::report::{Report, ReportQuery, Subject};
use crate::settings::ServeSettings;

/// The size at which a GPX download is refused: about two days at a fix a second.
const MAX_GPX_BYTES: usize = 64 << 20;

/// The values of the parameter `format`, which are also the extensions.
#[derive(Clone, Copy, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
enum DownloadFormat {
    Geojson,
    Gpx,
    Xlsx,
}

pub(super) fn reply(
    request: &Request,
    reader: &dyn LayerReader,
    settings: &ServeSettings,
) -> Result<WebReply> {
    request.allow_only(&["vehicle", "date", "format"])?;
    let day = VehicleDay::of(request, reader, settings.time_zone)?;
    let format = request.required_parameter("format", parse_name)?;
    let reply = match format {
        DownloadFormat::Geojson => geojson(reader, &day)?,
        DownloadFormat::Gpx => gpx(reader, &day)?,
        DownloadFormat::Xlsx => workbook(reader, &day, settings)?,
    };
    let parts = [day.vehicle.to_string(), day.date.to_string()];
    Ok(reply.with_header(CONTENT_DISPOSITION, &content_disposition(&parts, &name_of(format))))
}

/// The trips, stops and events together, each with the name of its layer.
fn geojson(reader: &dyn LayerReader, day: &VehicleDay) -> Result<WebReply> {
    let mut features = Vec::new();
    // The derived layers are those that are computed from the fixes.
    for layer in Layer::ALL.into_iter().filter(|layer| layer.is_derived()) {
        reader.scan(layer, &day.filter(), &mut |feature: &Feature| {
            let mut feature = geojson_of(reader, layer, feature)?;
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
fn gpx(reader: &dyn LayerReader, day: &VehicleDay) -> Result<WebReply> {
    let mut encoder = Format::Gpx.encoder(Layer::Fixes, reader);
    let mut file = Vec::new();
    encoder.begin(&mut file)?;
    reader.scan(Layer::Fixes, &day.filter(), &mut |fix: &Feature| {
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
fn workbook(
    reader: &dyn LayerReader,
    day: &VehicleDay,
    settings: &ServeSettings,
) -> Result<WebReply> {
    let mut sheets = Vec::new();
    for subject in [Subject::Trips, Subject::Stops, Subject::Events] {
        let query = ReportQuery::new(subject, day.filter(), settings.time_zone);
        sheets.push(ReportQuery { units: settings.units, ..query }.run(reader)?);
    }
    let file = Report::workbook(sheets)?;
    Ok(WebReply::new(XLSX, file))
}
