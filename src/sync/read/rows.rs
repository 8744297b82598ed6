//! Turns the rows of a [`Select`] into features.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use geo::Geometry;
use geozero::ToGeo;
use tokio_postgres::SimpleQueryRow;

use super::query::Select;
use crate::error::{Error, Result};
use crate::layer::{Column, Feature, Layer, Type, Value};
use crate::model::Timestamp;
use crate::sync::sql::parse;

/// Gives `visit` the feature in `row`. If the row has no id, the feature gets `default_id`.
pub(super) fn with_feature<T>(
    layer: Layer,
    row: &SimpleQueryRow,
    default_id: i64,
    visit: impl FnOnce(&Feature) -> Result<T>,
) -> Result<T> {
    let columns = layer.describe().columns;
    let cell = |index: usize| row.try_get(index).ok().flatten();
    let cells = || columns.iter().zip((Select::FIRST_COLUMN..).map(cell));
    // A feature has its times as text, which it borrows from here.
    let mut times = Vec::new();
    for (column, text) in cells().filter(|(column, _)| column.kind == Type::Time) {
        times.push(text.map(|text| time_text(column, text)).transpose()?);
    }
    let mut times = times.iter();
    let mut values = Vec::with_capacity(columns.len());
    for (column, text) in cells() {
        let text =
            if column.kind == Type::Time { times.next().and_then(Option::as_deref) } else { text };
        values.push(match (text, column.kind) {
            (None, _) => Value::Null,
            (Some(text), Type::Text | Type::Time) => Value::Text(text),
            (Some(text), Type::Integer | Type::LocalId) => {
                Value::Integer(parse(column.name, text)?)
            }
            (Some(text), Type::Real) => match parse::<f64>(column.name, text)? {
                number if number.is_finite() => Value::Real(number),
                _ => Value::Null,
            },
        });
    }
    let id = cell(0).map_or(Ok(default_id), |id| parse("id", id))?;
    let geometry = cell(1).map(read_geometry).transpose()?;
    visit(&Feature::new(id, geometry, columns, &values))
}

/// A time that was selected as milliseconds since 1970, as a file has it.
pub(super) fn time_text(column: &Column, unix_ms: &str) -> Result<String> {
    Ok(Timestamp::from_unix_ms(parse(column.name, unix_ms)?).to_string())
}

/// Reads WKB in Base64, which PostgreSQL breaks into lines.
fn read_geometry(base64: &str) -> Result<Geometry> {
    let wkb = STANDARD.decode(base64.replace('\n', "")).map_err(Error::wrap)?;
    geozero::wkb::Wkb(wkb).to_geo().map_err(Error::wrap)
}
