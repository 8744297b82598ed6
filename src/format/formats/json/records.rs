//! Makes rows of JSON's records. Nested keys are joined by dots, as in `position.lat`. A record in
//! an array also gets the labels of the objects around it, such as its vehicle's name.

use serde_json::{Map, Value as Json};

use super::dialects;
use super::google::Timeline;
use super::input::cell_text;
use crate::error::{Error, Result};
use crate::format::reading::context::ReadContext;
use crate::format::reading::diagnostics::Omission;
use crate::format::table::{MAX_COLUMNS, RowReader, TableRow, has_position};
use crate::format::value::numbers::{looks_like_coordinate, number};
use crate::format::value::words::words_of;
use crate::format::value::written_time::WrittenTime;

/// A record's values, each under its key.
pub(super) type Values = Vec<(String, String)>;

/// A record gets at most this many *labels*: short values of the objects around it, which may name
/// its vehicle.
const MAX_LABELS: usize = 8;
const MAX_LABEL_BYTES: usize = 100;

/// Where in its file a record is.
#[derive(Clone, Default)]
pub(super) struct Surroundings {
    /// The key of the array that it is in. A file may have an array for each vehicle.
    pub key: String,
    /// What the objects around it say about it.
    pub labels: Values,
    /// Whether it is no part of another element.
    pub is_outermost: bool,
    /// For a file with a record on each line.
    pub line: Option<u64>,
}

impl Surroundings {
    /// Takes `value` as a label, if it could be a vehicle's name. It stands under `key`, in an
    /// object that is itself under `outer_key`.
    pub fn inherit(&mut self, outer_key: &str, key: &str, value: &Json) {
        if self.labels.len() == MAX_LABELS || !(value.is_string() || value.is_u64()) {
            return;
        }
        let text = cell_text(value);
        let is_time = WrittenTime::parse(&text, None).is_some_and(|time| time.has_date_and_time());
        if text.len() <= MAX_LABEL_BYTES
            && !is_time
            && !(text.contains('.') && looks_like_coordinate(&text))
        {
            self.labels.push((short_key(format!("{outer_key} {key}").trim()).to_owned(), text));
        }
    }
}

/// Gives the records of one file to a table.
pub(super) struct RecordReader {
    table: RowReader,
    timeline: Timeline,
    /// How many elements there have been, and how many rows they have made.
    elements: u64,
    rows: u64,
}

impl Default for RecordReader {
    fn default() -> Self {
        Self { table: RowReader::of_text([]), timeline: Timeline::default(), elements: 0, rows: 0 }
    }
}

impl RecordReader {
    /// Takes an element of an outermost array, or a whole small document.
    pub fn push(
        &mut self,
        surroundings: &Surroundings,
        element: &Json,
        context: &mut ReadContext,
    ) -> Result<()> {
        self.elements += 1;
        let line = surroundings.line.unwrap_or(self.elements);
        let mut rows = Vec::new();
        if let Some(points) = self.timeline.points_of(&surroundings.key, element) {
            rows = points;
        } else if dialects::is_other_message(element) && surroundings.key != "waypoints" {
            return Ok(());
        } else {
            let is_chosen = |key: &str| {
                context.options.columns.iter().any(|choice| {
                    choice.role.is_position() && choice.header.eq_ignore_ascii_case(key)
                })
            };
            let surroundings = Surroundings { is_outermost: true, ..surroundings.clone() };
            find_records(element, &surroundings, &is_chosen, &mut rows);
            // A list of something else, such as drivers, may stand beside that of the positions.
            if rows.is_empty() && self.rows > 0 {
                context.diagnostics.skip(Omission::BadPosition, line);
            }
        }
        for values in rows {
            self.rows += 1;
            let cells = self.table.cells_of(&values);
            self.table.push(&TableRow { line, cells, ..TableRow::default() }, context)?;
        }
        Ok(())
    }

    pub fn finish(self, context: &mut ReadContext) -> Result<()> {
        self.timeline.finish(self.rows, context)?;
        if self.rows == 0 {
            context.diagnostics.is_unknown_format = true;
            return Err(Error::new(
                "it looks like JSON, but no record in it is known to hold a position",
            )
            .with_hint("name their keys with --column lat=KEY --column lon=KEY"));
        }
        self.table.finish(context)
    }
}

/// Adds the records in `value` to `rows`: those in its arrays, or else `value` itself. `is_chosen`
/// says whether the user has named a key as that of a position.
fn find_records(
    value: &Json,
    surroundings: &Surroundings,
    is_chosen: &dyn Fn(&str) -> bool,
    rows: &mut Vec<Values>,
) {
    let mut values = Values::new();
    let mut arrays = Vec::new();
    flatten("", value, &mut values, &mut arrays);
    let rows_before = rows.len();
    if !arrays.is_empty() && !dialects::has_only_details_in_arrays(value) {
        let mut inner =
            Surroundings { labels: surroundings.labels.clone(), ..Surroundings::default() };
        for (key, text) in &values {
            inner.inherit(&surroundings.key, key, &text.as_str().into());
        }
        for (key, array) in arrays {
            inner.key = key;
            array.into_iter().for_each(|element| find_records(element, &inner, is_chosen, rows));
        }
    }
    let names_latitude =
        |key: &str| words_of(key).iter().any(|word| ["lat", "latitude"].contains(&&**word));
    let is_record = values.iter().any(|(key, text)| {
        !text.is_empty() && (names_latitude(key) || key.ends_with("coordinates") || is_chosen(key))
    }) || has_position(
        values
            .iter()
            .map(|(_, text)| text.as_str())
            .filter(|text| !text.bytes().all(|byte| byte.is_ascii_digit())),
    );
    // JSON drops trailing zeros, so a coordinate may have too few decimals to look like one. In an
    // outermost array, any two numbers with decimals are therefore enough.
    let is_fraction = |(_, text): &&(String, String)| text.contains('.') && number(text).is_some();
    let may_be_record = surroundings.is_outermost && values.iter().filter(is_fraction).count() >= 2;
    if rows.len() == rows_before && (is_record || may_be_record) {
        dialects::spell_out(&mut values);
        values.extend(surroundings.labels.iter().cloned());
        values.extend(
            (!surroundings.key.is_empty()).then(|| ("group".to_owned(), surroundings.key.clone())),
        );
        rows.push(values);
    }
}

/// Adds the plain values in `value` to `values`, and its arrays of objects or arrays to `arrays`,
/// each under its path of keys. The elements of a record that is an array are numbered from 1.
fn flatten<'a>(
    path: &str,
    value: &'a Json,
    values: &mut Values,
    arrays: &mut Vec<(String, Vec<&'a Json>)>,
) {
    let is_nested = |element: &Json| element.is_object() || element.is_array();
    match value {
        _ if values.len() >= MAX_COLUMNS => {}
        Json::Object(members) if is_list_by_key(members) => {
            arrays.push((path.to_owned(), members.values().collect()))
        }
        Json::Object(members) => {
            for (key, member) in members {
                let path = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
                flatten(short_key(&path), member, values, arrays);
            }
        }
        Json::Array(all) if all.iter().any(is_nested) => {
            arrays.push((path.to_owned(), all.iter().collect()))
        }
        Json::Array(all) if path.is_empty() => values.extend(
            (1..=MAX_COLUMNS).map(|number| number.to_string()).zip(all.iter().map(cell_text)),
        ),
        // A position may have its height as a third number, and a table's cell has only two.
        Json::Array(all) if all.len() == 3 && all.iter().all(Json::is_number) => {
            values.push((path.to_owned(), format!("[{},{}]", all[0], all[1])))
        }
        // Some programs write every number with a point, and the vehicle 12.0 is the vehicle 12.
        Json::Number(_) => {
            values.push((path.to_owned(), cell_text(value).trim_end_matches(".0").to_owned()))
        }
        _ => values.push((path.to_owned(), cell_text(value))),
    }
}

/// Whether an object is a list whose elements each have an id as their key, as Firebase exports it.
/// Two alike, such as a start and an end, are parts of one record.
fn is_list_by_key(members: &Map<String, Json>) -> bool {
    let first_key =
        |member: &Json| member.as_object().and_then(|object| object.keys().next().cloned());
    let mut first_keys = members.values().map(first_key);
    let first = first_keys.next().flatten();
    members.len() > 2 && first.is_some() && first_keys.all(|other| other == first)
}

/// The start of `key`. Each record gets a copy of the keys above it, so their length is limited.
pub(super) fn short_key(key: &str) -> &str {
    const MAX_KEY_CHARS: usize = 200;
    key.char_indices().nth(MAX_KEY_CHARS).map_or(key, |(end, _)| &key[..end])
}
