//! Where each vehicle is now, and what it is doing.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::day::{JsonRow, question, rows};
use super::reply::{JSON, WebReply};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Timestamp, Tz};
use crate::report::{Style, Subject};
use crate::store::{Filter, Store};

/// The rows of `trackbox report vehicles`, each with its course and the colour that it has in QGIS.
pub(super) fn reply(store: &Store, zone: Tz) -> Result<WebReply> {
    let (all, mut report) = (Filter::default(), Vec::new());
    question(Subject::Vehicles, all.clone(), zone)
        .answer(store)?
        .write(Style::Json, &mut report)?;
    let mut vehicles: Vec<JsonRow> = serde_json::from_slice(&report)?;

    let colours: HashMap<_, _> = store.palette()?.0.into_iter().collect();
    let course = |mut row: JsonRow| Some((row.remove("name")?, row.remove("course_deg")?));
    let mut courses: HashMap<_, _> =
        rows(store, Layer::Vehicles, &all)?.into_iter().filter_map(course).collect();
    for vehicle in &mut vehicles {
        let name = vehicle.get("vehicle").cloned().unwrap_or(Value::Null);
        let colour = name.as_str().and_then(|name| colours.get(name));
        let [red, green, blue] = colour.copied().unwrap_or_default();
        vehicle.insert("colour".into(), format!("#{red:02x}{green:02x}{blue:02x}").into());
        vehicle.insert("course_deg".into(), courses.remove(&name).unwrap_or_default());
    }
    WebReply::json(JSON, &json!({ "now": Timestamp::now(), "vehicles": vehicles }))
}
