//! The server's tables, and the SQL that changes them, made from the layers' descriptions.

use super::link::Link;
use super::rows::{Arrays, Cell, LINE_HEADER, Outline, Row, array, sql_type};
use super::server::{number, text, time};
use crate::error::Result;
use crate::layer::{Column, Feature, Layer, Shape, Type, Value};
use crate::model::{Period, Timestamp};
use crate::store::{BATCHED_LAYERS, Deletion};

/// The batch in which a row was first stored, or NULL if it is unattributed.
pub(super) const BATCH: Column = Column {
    name: "batch_uid",
    kind: Type::Text,
    sql: "(SELECT uid FROM batches WHERE batches.id = batch_id)",
    is_addition: true,
};

/// A layer on the server.
pub(super) struct ServerTable {
    pub layer: Layer,
    /// The key's columns, then the others. `geom` comes after all of them.
    pub columns: Vec<Column>,
    key_length: usize,
}

/// What finds a deleted row on the server.
pub(super) struct Key {
    /// The table's key, and for a fix then its origin.
    pub cells: Vec<Cell>,
    deletion: Deletion,
}

impl Key {
    pub fn is_of(&self, table: &ServerTable, row: &Row) -> bool {
        self.cells.starts_with(&row.cells[..table.key_length])
    }
}

/// A sink that adds each feature to `rows`.
pub(super) fn collecting(rows: &mut Vec<Row>) -> impl FnMut(&Feature) -> Result<()> {
    |feature| Row::of(feature).map(|row| rows.push(row))
}

/// `rows` in runs of one vehicle.
pub(super) fn by_vehicle(rows: &[Row]) -> Vec<(&Cell, &[Row])> {
    let runs = rows.chunk_by(|a, b| a.cells[0] == b.cells[0]);
    runs.map(|run| (&run[0].cells[0], run)).collect()
}

impl ServerTable {
    pub fn of(layer: Layer) -> Self {
        let description = layer.describe();
        // Zones belong to a file. On the server each of its vehicles has them, so that they too
        // can be sharded.
        let key = if layer == Layer::Zones { &Column::ZONE_KEY } else { description.key };
        let is_other = |column: &&Column| column.kind != Type::LocalId && !key.contains(column);
        let columns = key.iter().chain(description.columns.iter().filter(is_other));
        let batch = BATCHED_LAYERS.contains(&layer).then_some(BATCH);
        Self { layer, columns: columns.copied().chain(batch).collect(), key_length: key.len() }
    }

    pub fn key(&self) -> &[Column] {
        &self.columns[..self.key_length]
    }

    fn key_names(&self) -> String {
        list(self.key(), |name| name.into())
    }

    /// All but `geom`.
    pub fn column_names(&self) -> String {
        list(&self.columns, |name| name.into())
    }

    pub fn time(&self, row: &Row, name: &str) -> Option<Timestamp> {
        if let Cell::Time(time) = self.cell(row, name) { Some(*time) } else { None }
    }

    /// From the row's first instant to its last, if it has a time.
    pub fn period(&self, row: &Row) -> Option<Period> {
        let from = self.time(row, "start_time").or(self.time(row, "time"))?;
        Some(Period { from, to: self.time(row, "end_time").unwrap_or(from) })
    }

    pub fn cell<'a>(&self, row: &'a Row, name: &str) -> &'a Cell {
        let at = self.columns.iter().position(|column| column.name == name);
        at.and_then(|at| row.cells.get(at)).unwrap_or(&Cell::Null)
    }

    pub fn create(&self) -> String {
        let layer = self.layer;
        let columns = self.columns.iter().map(|column| match column.kind {
            // The byte order makes the key's index several times quicker to keep.
            Type::Text if self.key().contains(column) => {
                format!("{} text COLLATE \"C\"", column.name)
            }
            kind => format!("{} {}", column.name, sql_type(kind)),
        });
        let shape = match layer.describe().shape {
            Shape::Point => "Point",
            Shape::Line => "LineString",
            Shape::Area => "MultiPolygon",
        };
        format!(
            "CREATE TABLE {layer} ({}, geom geometry({shape}, 4326), PRIMARY KEY ({}));
             CREATE INDEX {layer}_geom ON {layer} USING gist (geom);",
            columns.collect::<Vec<_>>().join(", "),
            self.key_names(),
        )
    }

    /// One statement for each vehicle, which adds its rows and deals with those that are there by
    /// the SQL `on_conflict`.
    fn insert_or(&self, rows: &[Row], on_conflict: &str) -> String {
        let (layer, columns) = (self.layer, self.column_names());
        let statement = |(_, rows)| {
            format!(
                "INSERT INTO {layer} AS old({columns},geom){} ON CONFLICT{on_conflict};",
                self.select(rows)
            )
        };
        by_vehicle(rows).into_iter().map(statement).collect()
    }

    /// Adds those of `rows` whose keys are new.
    pub fn insert(&self, rows: &[Row]) -> String {
        self.insert_or(rows, " DO NOTHING")
    }

    /// Adds `rows`, each in the place of any with its key.
    pub fn replace(&self, rows: &[Row]) -> String {
        self.insert_or(rows, &self.update(|name| Some(format!("excluded.{name}")), ""))
    }

    /// The same, but a row keeps its first batch, a trace is not shortened, and a vehicle does not go
    /// back in time.
    pub fn upsert(&self, rows: &[Row]) -> String {
        let value = |name: &str| match (self.layer, name) {
            _ if name == BATCH.name => None,
            (Layer::Traces, "name" | "on_device") => Some(format!("excluded.{name}")),
            (Layer::Traces, _) => Some(format!(
                "CASE WHEN excluded.point_count<old.point_count THEN old.{name} ELSE excluded.{name} END"
            )),
            _ => Some(format!("excluded.{name}")),
        };
        let guard = if self.layer == Layer::Vehicles {
            " AND excluded.last_time>=old.last_time"
        } else {
            ""
        };
        self.insert_or(rows, &self.update(value, guard))
    }

    /// What follows `ON CONFLICT`, to set each column for which `value` has an expression.
    fn update(&self, value: impl Fn(&str) -> Option<String>, guard: &str) -> String {
        let names =
            self.columns[self.key_length..].iter().map(|column| column.name).chain(["geom"]);
        let sets =
            Vec::from_iter(names.filter_map(|name| Some(format!("{name}={}", value(name)?))));
        // `*<>` compares whole rows byte by byte, so that a row sent again is not rewritten.
        format!(
            "({})DO UPDATE SET {} WHERE old*<>excluded{guard}",
            self.key_names(),
            sets.join(",")
        )
    }

    /// Copies the rows that pass the SQL `test` to another vehicle, except those that it has.
    pub fn copy_to(&self, vehicle: &Cell, test: &str) -> String {
        format!(
            "INSERT INTO {layer}({columns},geom) SELECT {},{},geom FROM {layer} WHERE {test} \
             ON CONFLICT DO NOTHING;",
            vehicle.literal(),
            list(&self.columns[1..], |name| name.into()),
            layer = self.layer,
            columns = self.column_names(),
        )
    }

    /// Fetches rows of a layer of points from the SQL `source`, which follows `FROM`.
    pub fn download(&self, link: &mut Link, source: &str) -> Result<Vec<Row>> {
        let selected = self.columns.iter().map(|Column { name, kind, .. }| match kind {
            Type::Time => format!("extract(epoch FROM {name}) AS {name}"),
            _ => name.to_string(),
        });
        let selected = Vec::from_iter(selected).join(",");
        let answer =
            link.ask(&format!("SELECT {selected},ST_X(geom) x,ST_Y(geom) y FROM {source}"))??;
        let read = |row| {
            let cells = self.columns.iter().map(|column| match column.kind {
                Type::Text => text(row, column.name).map(Cell::text),
                Type::Time => time(row, column.name).map(Cell::Time),
                _ => number(row, column.name).map(Cell::Number),
            });
            let point = number(row, "x").zip(number(row, "y"));
            let outline = point.map_or(Outline::None, |(x, y)| Outline::Point(x, y));
            Row { cells: cells.map(|cell| cell.unwrap_or(Cell::Null)).collect(), outline, kept: 0 }
        };
        Ok(answer.iter().map(read).collect())
    }

    /// A query whose result is `rows`.
    pub fn select(&self, rows: &[Row]) -> String {
        let mut arrays = Arrays::default();
        let values = self.columns.iter().enumerate().map(|(at, column)| {
            arrays.column(column.kind, &Vec::from_iter(rows.iter().map(|row| &row.cells[at])))
        });
        let values = Vec::from_iter(values);
        let mut derived = |kind, cell: &dyn Fn(&Row) -> Cell| {
            arrays.column(kind, &Vec::from_iter(&Vec::from_iter(rows.iter().map(cell))))
        };
        let geom = if self.layer.describe().shape == Shape::Point {
            let x = derived(Type::Real, &|row| row.coordinate(|x, _| x));
            let y = derived(Type::Real, &|row| row.coordinate(|_, y| y));
            format!("ST_SetSRID(ST_Point({x},{y}),4326)")
        } else {
            let mut wkb = format!("decode({},'base64')", derived(Type::Text, &Row::base64));
            if rows.iter().any(|row| row.kept > 0) {
                let kept = derived(Type::Integer, &|row| Cell::Number(row.kept as f64));
                let (layer, from) = (self.layer, LINE_HEADER + 1);
                // If that row has gone meanwhile, the line is too short, which is an error.
                wkb = format!(
                    "overlay({wkb},coalesce((\
                         SELECT substr(ST_AsBinary(geom,'NDR'),{from},({kept})::int) \
                         FROM {layer} WHERE({})=({})),''),{from},0)",
                    self.key_names(),
                    values[..self.key_length].join(",")
                );
            }
            format!("ST_GeomFromWKB({wkb},4326)")
        };
        format!("SELECT {},{geom}{}", values.join(","), arrays.source())
    }

    /// Another box may have sent a receiver's fix in the place of a deleted trace fix.
    fn deletion_columns(&self) -> &[Column] {
        &self.columns[..self.key_length + usize::from(self.layer == Layer::Fixes)]
    }

    pub fn key_of_deleted(&self, deletion: &Deletion) -> Result<Key> {
        let values: Vec<serde_json::Value> = serde_json::from_str(&deletion.key)?;
        let cell = |(at, column): (usize, &Column)| {
            let value = values.get(at).filter(|value| !value.is_null());
            let value = value.and_then(|value| {
                value.as_str().map(Value::Text).or(value.as_i64().map(Value::Integer))
            });
            let unsaid = if column.name == "origin" { Value::Text("trace") } else { Value::Null };
            Cell::new(column.kind, value.unwrap_or(unsaid))
        };
        let cells = self.deletion_columns().iter().enumerate().map(cell).collect();
        Ok(Key { cells, deletion: deletion.clone() })
    }

    /// Deletes one vehicle's rows, each only if it is the row that the file had: one of the same batch
    /// or of none, and for a fix one at the same place.
    pub fn delete(&self, keys: &[Key]) -> String {
        let Some(first) = keys.first() else { return String::new() };
        // Plain arrays, since under row-level security the server uses no index to find a value that
        // it must first work out.
        let (mut names, mut arrays, mut tests) = (Vec::new(), Vec::new(), Vec::new());
        let mut add = |name, kind, cell: &dyn Fn(&Key) -> Option<Cell>| {
            let cells = Vec::from_iter(keys.iter().map(|key| cell(key).unwrap_or(Cell::Null)));
            names.push(name);
            arrays.push(array(kind, &cells));
        };
        for (at, Column { name, kind, .. }) in self.deletion_columns().iter().enumerate().skip(1) {
            add(*name, *kind, &|key| key.cells.get(at).cloned());
            tests.push(format!("old.{name}=gone.{name}"));
        }
        if self.layer == Layer::Fixes {
            add("x", Type::Real, &|key| key.deletion.position.map(|at| Cell::Number(at.lon())));
            add("y", Type::Real, &|key| key.deletion.position.map(|at| Cell::Number(at.lat())));
            tests.push("(ST_X(geom)=x AND ST_Y(geom)=y) IS NOT FALSE".into());
        }
        if BATCHED_LAYERS.contains(&self.layer) {
            let is_strict = |key: &Key| Some(Cell::Number(key.deletion.is_after_pruning.into()));
            add("is_strict", Type::Integer, &is_strict);
            add("batch", Type::Text, &|key| key.deletion.batch.as_deref().map(Cell::text));
            tests.push(match self.columns.contains(&BATCH) {
                true => "(batch_uid=batch OR batch_uid IS NULL AND is_strict=0)".into(),
                false => "is_strict=0".into(),
            });
        }
        format!(
            "DELETE FROM {} old USING unnest({}) gone({}) WHERE vehicle={} AND {};",
            self.layer,
            arrays.join(","),
            names.join(","),
            first.cells[0].literal(),
            tests.join(" AND ")
        )
    }
}

fn list(columns: &[Column], each: impl Fn(&str) -> String) -> String {
    columns.iter().map(|column| each(column.name)).collect::<Vec<_>>().join(",")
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
