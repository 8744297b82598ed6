//! `GET /vehicles`: where each vehicle is now, and what it is doing.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::json_rows::{JsonRow, json_rows};
use super::reply::{JSON, WebReply};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Timestamp, Tz};
use crate::read::{LayerReader, palette};
use crate::report::{ReportFormat, ReportQuery, Subject};
use crate::store::{Filter, Palette};

pub(super) fn reply(reader: &dyn LayerReader, time_zone: Tz) -> Result<WebReply> {
    WebReply::json(JSON, &json!({ "now": Timestamp::now(), "vehicles": rows(reader, time_zone)? }))
}

/// The rows of `trackbox report vehicles`, each with its course and the colour that it has in QGIS.
pub(super) fn rows(reader: &dyn LayerReader, time_zone: Tz) -> Result<Vec<JsonRow>> {
    let report = ReportQuery::new(Subject::Vehicles, Filter::default(), time_zone).run(reader)?;
    // Going through the report's JSON gives the page the very keys and values that the command
    // prints.
    let mut report_json = Vec::new();
    report.write(ReportFormat::Json, &mut report_json)?;
    let mut vehicles: Vec<JsonRow> = serde_json::from_slice(&report_json)?;

    let Palette(colours) = palette(reader)?;
    let colours: HashMap<_, _> = colours.into_iter().collect();
    let mut courses = HashMap::new();
    for mut row in json_rows(reader, Layer::Vehicles, &Filter::default())? {
        if let Some((name, course_deg)) = row.remove("name").zip(row.remove("course_deg")) {
            courses.insert(name, course_deg);
        }
    }
    for vehicle in &mut vehicles {
        let name = vehicle.get("vehicle").cloned().unwrap_or(Value::Null);
        let colour = name.as_str().and_then(|name| colours.get(name));
        let [red, green, blue] = colour.copied().unwrap_or_default();
        vehicle.insert("colour".into(), format!("#{red:02x}{green:02x}{blue:02x}").into());
        vehicle.insert("course_deg".into(), courses.remove(&name).unwrap_or_default());
    }
    Ok(vehicles)
}
