//! Reads a server's layer a page at a time, in the order of its primary key.

use std::ops::ControlFlow::{Break, Continue};

use tokio_postgres::SimpleQueryRow;

use super::ServerReader;
use super::query::{Select, Undated, key_of, table_of, test_of};
use super::rows::{time_text, with_feature};
use crate::error::Result;
use crate::layer::{Column, Feature, Layer, Type};
use crate::model::{BoundingBox, Timestamp, Vehicle};
use crate::store::{Bookmark, Filter, PageRequest};
use crate::sync::sql::{AnswerRow, SqlValue};

/// Counting the matching rows is given up beyond this number.
const MAX_COUNTED_ROWS: i64 = 100_000;

impl ServerReader<'_> {
    /// See [`LayerReader::page`](crate::read::LayerReader::page).
    pub(super) fn read_page(
        &self,
        request: &PageRequest,
        accept: &mut dyn FnMut(&Feature) -> Result<bool>,
    ) -> Result<Option<Bookmark>> {
        let PageRequest { layer, filter, limit, .. } = *request;
        let key = key_of(layer);
        let mut after = match &request.after {
            None => Vec::new(),
            Some(Bookmark::Key(values)) if fits(&key, values) => values.clone(),
            Some(_) => return Err(Bookmark::mismatch()),
        };
        let boxes = filter.area.map(BoundingBox::rectangles).unwrap_or_default();
        let chunk_rows = request.chunk_rows();
        let mut accepted = 0;
        let first_vehicle = after.first().cloned().unwrap_or_default();
        let end = self.each_index_range(layer, filter, &first_vehicle, |filter| {
            loop {
                let test = format!(
                    "{} AND {} AND {}",
                    test_of(layer, filter, Undated::Kept),
                    request.speed_condition(),
                    follows(&key, &after, filter.vehicle.as_ref())
                );
                let select = Select { has_key: true, ..Select::of(layer) };
                let rows = self.transaction.query(&format!(
                    "{} ORDER BY {} LIMIT {chunk_rows}",
                    select.sql(&self.transaction.schema, &test),
                    names_of(&key)
                ))?;
                for row in &rows {
                    let is_full = with_feature(layer, row, 0, |feature| {
                        if feature.geometry.is_some() && !feature.is_within(&boxes) {
                            return Ok(false);
                        }
                        accepted += 1;
                        Ok(accepted > limit || !accept(feature)?)
                    })?;
                    if is_full {
                        return Ok(Break(()));
                    }
                    after = key_in(layer, &key, row)?;
                }
                if rows.len() < chunk_rows {
                    return Ok(Continue(()));
                }
            }
        })?;
        Ok(end.is_break().then_some(Bookmark::Key(after)))
    }

    /// See [`LayerReader::quick_count`](crate::read::LayerReader::quick_count).
    pub(super) fn count_few(&self, layer: Layer, filter: &Filter) -> Result<Option<i64>> {
        if filter.area.is_some() {
            return Ok(None);
        }
        let mut count = 0;
        let end = self.each_index_range(layer, filter, "", |filter| {
            let sql = format!(
                "SELECT count(*) FROM (SELECT 1 FROM {} WHERE {} LIMIT {}) AS few",
                table_of(layer),
                test_of(layer, filter, Undated::Kept),
                MAX_COUNTED_ROWS + 1 - count
            );
            for row in self.transaction.query(&sql)? {
                count += row.required::<i64>("count")?;
            }
            Ok(if count > MAX_COUNTED_ROWS { Break(()) } else { Continue(()) })
        })?;
        Ok(end.is_continue().then_some(count))
    }
}

/// Whether a bookmark's `values`, which come from a client, are those of `key`.
fn fits(key: &[Column], values: &[String]) -> bool {
    let has_type = |(column, value): (&Column, &String)| match column.kind {
        Type::Time => Timestamp::from_text(value.as_bytes()).is_some_and(|it| it >= Timestamp::MIN),
        Type::Integer => value.parse::<i32>().is_ok(),
        _ => true,
    };
    key.len() == values.len() && key.iter().zip(values).all(has_type)
}

/// The SQL test for the rows whose `key` comes after the values `after`, if there are any. With
/// `only_vehicle`, all rows are that vehicle's.
fn follows(key: &[Column], after: &[String], only_vehicle: Option<&Vehicle>) -> String {
    let (key, after) = match (key, after) {
        (_, []) => return "true".into(),
        // Beside a test for one vehicle, the index is only searched by what follows the vehicle.
        ([_, key @ ..], [vehicle, after @ ..])
            if !key.is_empty() && only_vehicle.is_some_and(|only| only.as_str() == vehicle) =>
        {
            (key, after)
        }
        whole => whole,
    };
    let values = Vec::from_iter(after.iter().map(|value| SqlValue::text(value).literal()));
    format!("({}) > ({})", names_of(key), values.join(", "))
}

fn names_of(key: &[Column]) -> String {
    Vec::from_iter(key.iter().map(|column| column.name)).join(", ")
}

/// The values of `key`, which follow the layer's columns in `row`.
fn key_in(layer: Layer, key: &[Column], row: &SimpleQueryRow) -> Result<Vec<String>> {
    let first = Select::FIRST_COLUMN + layer.describe().columns.len();
    let value = |(column, index): (&Column, usize)| {
        let text = row.try_get(index)?.unwrap_or_default();
        if column.kind == Type::Time { time_text(column, text) } else { Ok(text.into()) }
    };
    key.iter().zip(first..).map(value).collect()
}
