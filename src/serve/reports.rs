//! `GET /reports/NAME`: what `trackbox report NAME` writes, with its flags as parameters.

use hyper::header::CONTENT_DISPOSITION;

use super::file_name;
use super::reply::{JSON, WebReply, XLSX};
use super::request::Request;
use crate::error::Result;
use crate::model::Timestamp;
use crate::names::{name_of, parse_name};
use crate::read::LayerReader;
use crate::report::{ReportFormat, ReportQuery, Subject};
use crate::settings::{ServeSettings, TimeRange};
use crate::store::Filter;

/// A report is built in memory, perhaps inside a collector. This is some three months of trips for
/// 300 vehicles.
const MAX_ROWS: usize = 200_000;

/// The values of the parameter `format`.
#[derive(Clone, Copy, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
enum ReplyFormat {
    Json,
    Csv,
    Xlsx,
    Table,
    /// The columns, rows and totals of the table as JSON, for the page.
    View,
}

pub(super) fn reply(
    subject: Subject,
    request: &Request,
    reader: &dyn LayerReader,
    settings: &ServeSettings,
) -> Result<WebReply> {
    request.allow_with_lists(&["from", "to", "zone", "kind", "units", "format"], &["vehicle"])?;
    let format = request.parameter("format", parse_name)?.unwrap_or(ReplyFormat::Json);
    let range = TimeRange {
        from: request.parameter("from", str::parse)?,
        to: request.parameter("to", str::parse)?,
    };
    let period = range.checked_period(settings.time_zone, Timestamp::now())?;
    let query = ReportQuery {
        vehicles: request.parameter_list("vehicle", str::parse)?,
        zone: request.raw_parameter("zone").map(str::to_owned),
        kind: request.parameter("kind", parse_name)?,
        units: request.parameter("units", parse_name)?.unwrap_or(settings.units),
        max_rows: Some(MAX_ROWS),
        ..ReportQuery::new(subject, Filter { period, ..Filter::default() }, settings.time_zone)
    };
    query.check(reader, &[])?;
    let report = query.run(reader)?;
    let (format, media_type, extension) = match format {
        ReplyFormat::View => return WebReply::json(JSON, &report.view()),
        ReplyFormat::Json => (ReportFormat::Json, JSON, "json"),
        ReplyFormat::Csv => (ReportFormat::Csv, "text/csv; charset=utf-8", "csv"),
        ReplyFormat::Xlsx => (ReportFormat::Xlsx, XLSX, "xlsx"),
        ReplyFormat::Table => (ReportFormat::Table, "text/plain; charset=utf-8", "txt"),
    };
    let mut body = Vec::new();
    report.write(format, &mut body)?;
    let disposition = file_name::content_disposition(&file_name_parts(request, &query), extension);
    Ok(WebReply::new(media_type, body).with_header(CONTENT_DISPOSITION, &disposition))
}

/// As in `trips-van-1-2025-06-01-2025-06-30`. Several vehicles are not named.
fn file_name_parts(request: &Request, query: &ReportQuery) -> Vec<String> {
    let mut parts = vec![name_of(query.subject)];
    if let [vehicle] = &query.vehicles[..] {
        parts.push(vehicle.to_string());
    }
    parts
        .extend(["from", "to"].iter().filter_map(|end| request.raw_parameter(end)).map(Into::into));
    parts.dedup();
    parts
}
