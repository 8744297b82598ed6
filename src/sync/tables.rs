//! The server's tables, and the SQL that changes them, made from the layers' descriptions.

use super::rows::{Arrays, Cell, LINE_HEADER, Row, array, sql_type};
use crate::error::Result;
use crate::layer::{Column, Layer, Shape, Type, Value};

/// A layer on the server.
pub(super) struct ServerTable {
    pub layer: Layer,
    /// The key's columns, then the others. `geom` comes after all of them.
    pub columns: Vec<Column>,
    key_length: usize,
}

/// What finds a deleted row: its key, and for a fix then its origin.
pub(super) type Key = Vec<Cell>;

impl ServerTable {
    pub fn of(layer: Layer) -> Self {
        let description = layer.describe();
        // Zones belong to a file. On the server each of its vehicles has them, so that they too
        // can be sharded.
        let key = if layer == Layer::Zones { &Column::ZONE_KEY } else { description.key };
        let is_other = |column: &&Column| column.kind != Type::LocalId && !key.contains(column);
        let columns = key.iter().chain(description.columns.iter().filter(is_other));
        Self { layer, columns: columns.copied().collect(), key_length: key.len() }
    }

    pub fn key(&self) -> &[Column] {
        &self.columns[..self.key_length]
    }

    pub fn key_of<'a>(&self, row: &'a Row) -> &'a [Cell] {
        &row.cells[..self.key_length]
    }

    pub fn key_names(&self) -> String {
        list(self.key(), |name| name.into())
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

    /// Puts `rows` into the table. As in the file, a fix is only filled in, and a trace point never
    /// displaces a receiver's fix, whichever box sends which. A trace is not shortened.
    pub fn upsert(&self, rows: &[Row]) -> String {
        if rows.is_empty() {
            return String::new();
        }
        let (layer, others) = (self.layer, &self.columns[self.key_length..]);
        let targets = list(others, |name| name.into()) + ",geom";
        let is_shorter = "CASE WHEN e.point_count<o.point_count";
        let values = match layer {
            Layer::Fixes => {
                list(others, |name| format!("coalesce(e.{name},k.{name})"))
                    + ",e.geom FROM(SELECT excluded.*)e LEFT JOIN(SELECT o.*)k ON k.origin<>'trace'"
            }
            Layer::Traces => {
                let value = |name: &str| match name {
                    "name" | "on_device" => format!("e.{name}"),
                    _ => format!("{is_shorter} THEN o.{name} ELSE e.{name} END"),
                };
                format!("{},{} FROM(SELECT excluded.*)e", list(others, value), value("geom"))
            }
            _ => format!("{targets} FROM(SELECT excluded.*)e"),
        };
        let guard = match layer {
            Layer::Fixes => " AND(excluded.origin<>'trace' OR o.origin='trace')",
            // A vehicle never goes back in time, other than from a date that was wrong.
            Layer::Vehicles => {
                " AND(excluded.last_time>=o.last_time OR o.last_time>now()+'1 day' \
                 OR EXISTS(SELECT FROM fixes WHERE(vehicle,time,jump)=(o.vehicle,o.last_time,1)))"
            }
            _ => "",
        };
        let (key, select) = (self.key_names(), self.select(rows));
        // `*<>` compares whole rows byte by byte, so that a row sent again is not rewritten.
        format!(
            "INSERT INTO {layer} AS o({key},{targets}){select} \
             ON CONFLICT({key})DO UPDATE SET({targets})=(SELECT {values}) \
             WHERE o*<>excluded{guard};"
        )
    }

    fn select(&self, rows: &[Row]) -> String {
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

    /// Another box may have sent a receiver's fix in the place of a withdrawn trace fix.
    fn deletion_columns(&self) -> &[Column] {
        &self.columns[..self.key_length + usize::from(self.layer == Layer::Fixes)]
    }

    /// Reads the JSON array by which the file remembers a deleted row.
    pub fn parse_key(&self, json: &str) -> Result<Key> {
        let values: Vec<serde_json::Value> = serde_json::from_str(json)?;
        let cell = |(at, column): (usize, &Column)| {
            let value = values.get(at).filter(|value| !value.is_null());
            let value = value.and_then(|value| {
                value.as_str().map(Value::Text).or(value.as_i64().map(Value::Integer))
            });
            let unsaid = if column.name == "origin" { Value::Text("trace") } else { Value::Null };
            Cell::new(column.kind, value.unwrap_or(unsaid))
        };
        Ok(self.deletion_columns().iter().enumerate().map(cell).collect())
    }

    pub fn delete(&self, keys: &[Key]) -> String {
        if keys.is_empty() {
            return String::new();
        }
        let (layer, columns) = (self.layer, self.deletion_columns());
        let keys = numbered(columns, &Vec::from_iter(keys.iter().map(Vec::as_slice)));
        let [own, theirs] = ["o", "k"].map(|table| list(columns, |name| format!("{table}.{name}")));
        format!("DELETE FROM {layer} o USING {keys} WHERE({own})=({theirs});")
    }
}

/// `keys` as a table `k`, whose column `n` counts from 1. They are plain arrays, since under
/// row-level security the server uses no index to find a value that it must first work out.
pub(super) fn numbered(columns: &[Column], keys: &[&[Cell]]) -> String {
    let arrays = columns.iter().enumerate().map(|(at, column)| {
        array(column.kind, keys.iter().map(|key| key.get(at).unwrap_or(&Cell::Null)))
    });
    let names = list(columns, |name| name.into());
    format!("unnest({})WITH ORDINALITY k({names},n)", Vec::from_iter(arrays).join(","))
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
