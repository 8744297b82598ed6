//! The sync server's tables, and the SQL that reads and changes their rows, made from the layers'
//! descriptions.
//!
//! A row's *batch* is what one process of trackbox stored for one vehicle. It tells the row from
//! one of the same key that another box has sent.

use super::rows::{ColumnArrays, LINE_HEADER_BYTES, Row, by_vehicle, common_constant};
use super::sql::{SqlValue, array, literal, sql_type};
use crate::error::Result;
use crate::layer::{Column, Layer, Shape, Type, Value};
use crate::model::{Period, Timestamp, Vehicle};
use crate::store::{BATCHED_LAYERS, Deletion};

/// The column for the batch in which a row was first stored. It is NULL for a row from file format
/// 8 or earlier, which had no batches.
pub(super) const BATCH: Column = Column {
    name: "batch_uid",
    kind: Type::Text,
    sql: "(SELECT uid FROM batches WHERE batches.id = batch_id)",
    is_addition: true,
};

/// A layer's table on the server.
pub(super) struct ServerTable {
    pub layer: Layer,
    /// The primary key's columns, of which the first is `vehicle`, and then the others. `geom` is
    /// not listed, and comes after all of them.
    pub columns: Vec<Column>,
    /// How many of `columns` make up the primary key.
    key_length: usize,
}

/// A row that the SQLite file has deleted, and what identifies that row on the server.
pub(super) struct DeletedRow {
    /// The table's primary key, and for a fix then its origin.
    key: Vec<SqlValue>,
    deletion: Deletion,
}

impl DeletedRow {
    /// The vehicle, with which every key begins.
    pub fn vehicle(&self) -> &SqlValue {
        &self.key[0]
    }

    /// When the row began, if its key has a time after the vehicle.
    pub fn start(&self) -> Option<Timestamp> {
        match self.key[..] {
            [_, SqlValue::Time(start), ..] => Some(start),
            _ => None,
        }
    }

    pub fn has_key_of(&self, table: &ServerTable, row: &Row) -> bool {
        self.key.starts_with(&row.values[..table.key_length])
    }
}

impl ServerTable {
    pub fn of(layer: Layer) -> Self {
        let description = layer.describe();
        // In a file, zones belong to no vehicle. The server stores them once for each of the file's
        // vehicles, so that zones too can be sharded by vehicle.
        let key = if layer == Layer::Zones { &Column::ZONE_KEY } else { description.key };
        let is_other = |column: &&Column| column.kind != Type::LocalId && !key.contains(column);
        let columns = key.iter().chain(description.columns.iter().filter(is_other));
        let batch = BATCHED_LAYERS.contains(&layer).then_some(BATCH);
        Self { layer, columns: columns.copied().chain(batch).collect(), key_length: key.len() }
    }

    pub fn key(&self) -> &[Column] {
        &self.columns[..self.key_length]
    }

    /// The names of all columns but `geom`, with commas between them.
    pub fn column_names(&self) -> String {
        names_of(&self.columns)
    }

    /// The row's value in the column `name`. NULL if the table has no such column.
    pub fn value<'a>(&self, row: &'a Row, name: &str) -> &'a SqlValue {
        let index = self.columns.iter().position(|column| column.name == name);
        index.and_then(|index| row.values.get(index)).unwrap_or(&SqlValue::Null)
    }

    pub fn time(&self, row: &Row, name: &str) -> Option<Timestamp> {
        if let SqlValue::Time(time) = self.value(row, name) { Some(*time) } else { None }
    }

    /// From the row's first instant to its last, if it has a time.
    pub fn period(&self, row: &Row) -> Option<Period> {
        let from = self.time(row, "start_time").or(self.time(row, "time"))?;
        Some(Period { from, to: self.time(row, "end_time").unwrap_or(from) })
    }

    /// SQL that creates the table and its spatial index.
    pub fn create(&self) -> String {
        let layer = self.layer;
        let columns = self.columns.iter().map(|column| match column.kind {
            // Comparing by bytes, rather than by a locale, makes the key's index several times
            // quicker to update.
            Type::Text if self.key().contains(column) => {
                format!("{} text COLLATE \"C\"", column.name)
            }
            kind => format!("{} {}", column.name, sql_type(kind)),
        });
        let columns = Vec::from_iter(columns).join(", ");
        let key = names_of(self.key());
        let shape = layer.describe().shape.postgis_type();
        format!(
            "CREATE TABLE {layer} ({columns}, geom geometry({shape}, 4326), PRIMARY KEY ({key}));
             CREATE INDEX {layer}_geom ON {layer} USING gist (geom);"
        )
    }

    /// An `INSERT` of one vehicle's `rows`, without a semicolon. `alias` may name the stored row.
    fn insert_into(&self, alias: &str, rows: &[Row]) -> String {
        let columns = self.column_names();
        format!("INSERT INTO {} {alias} ({columns}, geom) {}", self.layer, self.select(rows))
    }

    /// One `INSERT` for each vehicle among `rows`. `action` gives, for one vehicle's rows, the SQL
    /// that follows `ON CONFLICT`. In that, the stored row is called `old`.
    fn insert_with(&self, rows: &[Row], action: impl Fn(&[Row]) -> String) -> String {
        let statement = |(_, rows)| {
            format!("{} ON CONFLICT {};", self.insert_into("AS old", rows), action(rows))
        };
        by_vehicle(rows).into_iter().map(statement).collect()
    }

    /// SQL that adds those of `rows` whose keys are new. It has one statement for each vehicle,
    /// which yields a row if all of that vehicle's keys were new.
    ///
    /// The count of an `INSERT` itself would not tell, since Citus includes the rows left out.
    pub fn insert(&self, rows: &[Row]) -> String {
        let statement = |(_, rows): (_, &[Row])| {
            format!(
                "WITH new AS ({} ON CONFLICT DO NOTHING RETURNING 1) SELECT FROM new OFFSET {};",
                self.insert_into("", rows),
                rows.len() - 1
            )
        };
        by_vehicle(rows).into_iter().map(statement).collect()
    }

    /// SQL that adds `rows`, and fails unless all their keys are new. That saves the server a fifth
    /// of its time.
    pub fn insert_new(&self, rows: &[Row]) -> String {
        by_vehicle(rows).into_iter().map(|(_, rows)| self.insert_into("", rows) + ";").collect()
    }

    /// SQL that adds `rows`, each in the place of any stored row with its key.
    pub fn replace(&self, rows: &[Row]) -> String {
        self.insert_with(rows, |rows| self.update_action(|name| Some(self.sent_value(rows, name))))
    }

    /// Like [`replace`](Self::replace), but a stored row keeps its first batch, a trace is not
    /// shortened, and a vehicle does not go back in time.
    pub fn upsert(&self, rows: &[Row]) -> String {
        self.insert_with(rows, |rows| {
            let mut action = self.update_action(|name| match (self.layer, name) {
                _ if name == BATCH.name => None,
                (Layer::Traces, "name" | "on_device") => Some(self.sent_value(rows, name)),
                (Layer::Traces, _) => Some(format!(
                    "CASE WHEN excluded.point_count < old.point_count THEN old.{name}
                          ELSE excluded.{name} END"
                )),
                _ => Some(self.sent_value(rows, name)),
            });
            if self.layer == Layer::Vehicles {
                action += " AND excluded.last_time >= old.last_time";
            }
            action
        })
    }

    /// The shortest expression, in an `ON CONFLICT` action, for what `rows` have in a column.
    fn sent_value(&self, rows: &[Row], name: &str) -> String {
        let reference = format!("excluded.{name}");
        let index = self.columns.iter().position(|column| column.name == name);
        let constant =
            index.and_then(|index| common_constant(rows.iter().map(|row| &row.values[index])));
        constant.filter(|constant| constant.len() < reference.len()).unwrap_or(reference)
    }

    /// An `ON CONFLICT` action that sets each column for which `new_value` has an expression. It
    /// ends in a `WHERE` clause.
    fn update_action(&self, new_value: impl Fn(&str) -> Option<String>) -> String {
        let names = self.columns[self.key_length..].iter().map(|column| column.name);
        let assignment = |name| Some(format!("{name} = {}", new_value(name)?));
        let assignments = Vec::from_iter(names.chain(["geom"]).filter_map(assignment)).join(", ");
        let key = names_of(self.key());
        // `*<>` compares whole rows byte by byte, so that a row sent again is not rewritten.
        format!("({key}) DO UPDATE SET {assignments} WHERE old *<> excluded")
    }

    /// SQL that copies the rows that pass the SQL `test` to `vehicle`, except where that vehicle
    /// has a row of the same key. With a `batch` uid, the new rows belong to that batch.
    pub fn copy_to(&self, vehicle: &Vehicle, batch: Option<&str>, test: &str) -> String {
        let layer = self.layer;
        let columns = self.column_names();
        let values = self.columns.iter().map(|column| match batch {
            _ if column.name == "vehicle" => literal(vehicle),
            Some(batch) if *column == BATCH => SqlValue::text(batch).literal(),
            _ => column.name.into(),
        });
        let values = Vec::from_iter(values).join(", ");
        format!(
            "INSERT INTO {layer} ({columns}, geom)
             SELECT {values}, geom FROM {layer} WHERE {test}
             ON CONFLICT DO NOTHING;"
        )
    }

    /// A query whose result is `rows`.
    pub fn select(&self, rows: &[Row]) -> String {
        let mut arrays = ColumnArrays::default();
        let mut values = Vec::new();
        for (index, column) in self.columns.iter().enumerate() {
            values.push(arrays.add(column.kind, rows.iter().map(|row| &row.values[index])));
        }
        let geom = if self.layer.describe().shape == Shape::Point {
            let (xs, ys): (Vec<_>, Vec<_>) = rows.iter().map(Row::coordinates).unzip();
            let x = arrays.add(Type::Real, &xs);
            let y = arrays.add(Type::Real, &ys);
            format!("ST_SetSRID(ST_Point({x}, {y}), 4326)")
        } else {
            let wkb = self.wkb_expression(rows, &values[..self.key_length], &mut arrays);
            format!("ST_GeomFromWKB({wkb}, 4326)")
        };
        format!("SELECT {}, {geom}{}", values.join(", "), arrays.into_from_clause())
    }

    /// The SQL expression for each row's WKB. If a row omits its line's first points, they are put
    /// back from the stored row. `key` has the SQL expressions for that row's primary key.
    fn wkb_expression(&self, rows: &[Row], key: &[String], arrays: &mut ColumnArrays) -> String {
        let base64 = arrays.add(Type::Text, &Vec::from_iter(rows.iter().map(Row::wkb_as_base64)));
        let sent = format!("decode({base64}, 'base64')");
        if rows.iter().all(|row| row.omitted_bytes == 0) {
            return sent;
        }
        let omitted = rows.iter().map(|row| SqlValue::Number(row.omitted_bytes as f64));
        let omitted = arrays.add(Type::Integer, &Vec::from_iter(omitted));
        let layer = self.layer;
        // SQL counts bytes from 1.
        let first_point = LINE_HEADER_BYTES + 1;
        let key_names = names_of(self.key());
        let key = key.join(", ");
        format!(
            "overlay({sent},
                 -- If the stored row has gone meanwhile, the line is too short, which is an error.
                 coalesce((SELECT substr(ST_AsBinary(geom, 'NDR'), {first_point}, ({omitted})::int)
                           FROM {layer} WHERE ({key_names}) = ({key})), ''),
                 {first_point}, 0)"
        )
    }

    /// The columns of a [`DeletedRow::key`]. A fix's origin is among them, since another box may
    /// have sent a receiver's fix in the place of a deleted trace fix.
    fn deletion_columns(&self) -> &[Column] {
        // In `fixes`, the first column after the key is `origin`.
        let count = if self.layer == Layer::Fixes { self.key_length + 1 } else { self.key_length };
        &self.columns[..count]
    }

    /// Reads a deletion from the file's log of changes.
    pub fn deleted_row(&self, deletion: &Deletion) -> Result<DeletedRow> {
        use serde_json::Value as Json;
        let logged: Vec<Json> = serde_json::from_str(&deletion.key)?;
        let mut key = Vec::new();
        for (index, column) in self.deletion_columns().iter().enumerate() {
            let value = match logged.get(index) {
                Some(Json::String(text)) => Value::Text(text),
                Some(Json::Number(number)) => number.as_i64().map_or(Value::Null, Value::Integer),
                // File format 3 logged no origin, and deleted only trace fixes.
                _ if column.name == "origin" => Value::Text("trace"),
                _ => Value::Null,
            };
            key.push(SqlValue::new(column.kind, value));
        }
        Ok(DeletedRow { key, deletion: deletion.clone() })
    }

    /// SQL that deletes one vehicle's rows. Another box may have sent a row of the same key, so the
    /// stored row must also be of the deleted row's batch, or of none. A fix must also be at the
    /// same place.
    pub fn delete(&self, rows: &[DeletedRow]) -> String {
        let Some(first) = rows.first() else { return String::new() };
        // The values go as plain arrays, not as offsets. Under row-level security, the server uses
        // no index to find a value that it must first compute.
        let mut names = Vec::new();
        let mut arrays = Vec::new();
        let mut add_column = |name, kind, value: &dyn Fn(&DeletedRow) -> Option<SqlValue>| {
            let values =
                Vec::from_iter(rows.iter().map(|row| value(row).unwrap_or(SqlValue::Null)));
            names.push(name);
            arrays.push(array(kind, &values));
        };
        let mut tests = vec![format!("vehicle = {}", first.vehicle().literal())];
        // The first column, the vehicle, is the same in all rows, and is tested above.
        for (index, Column { name, kind, .. }) in self.deletion_columns().iter().enumerate().skip(1)
        {
            add_column(*name, *kind, &|row| row.key.get(index).cloned());
            tests.push(format!("old.{name} = gone.{name}"));
        }
        if self.layer == Layer::Fixes {
            add_column("x", Type::Real, &|row| {
                Some(SqlValue::Number(row.deletion.position?.lon()))
            });
            add_column("y", Type::Real, &|row| {
                Some(SqlValue::Number(row.deletion.position?.lat()))
            });
            tests.push("(ST_X(geom) = x AND ST_Y(geom) = y) IS NOT FALSE".into());
        }
        if BATCHED_LAYERS.contains(&self.layer) {
            // If the deleted row was stored in a period that the file had pruned, a server row
            // without a batch is the older, pruned one. That row must stay.
            add_column("needs_batch", Type::Integer, &|row| {
                Some(SqlValue::Number(row.deletion.is_after_pruning.into()))
            });
            add_column("batch", Type::Text, &|row| {
                row.deletion.batch.as_deref().map(SqlValue::text)
            });
            tests.push(match self.columns.contains(&BATCH) {
                true => "(batch_uid = batch OR batch_uid IS NULL AND needs_batch = 0)".into(),
                false => "needs_batch = 0".into(),
            });
        }
        format!(
            "DELETE FROM {layer} AS old USING unnest({arrays}) AS gone({names}) WHERE {tests};",
            layer = self.layer,
            arrays = arrays.join(", "),
            names = names.join(", "),
            tests = tests.join(" AND ")
        )
    }
}

fn names_of(columns: &[Column]) -> String {
    Vec::from_iter(columns.iter().map(|column| column.name)).join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_starts_with_the_vehicle_and_no_column_comes_twice() {
        for table in Layer::ALL.map(ServerTable::of) {
            let names: std::collections::HashSet<_> =
                table.columns.iter().map(|column| column.name).collect();
            assert_eq!(
                (table.key()[0].name, names.len()),
                ("vehicle", table.columns.len()),
                "{}",
                table.layer
            );
        }
    }
}
