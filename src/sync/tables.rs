//! The server's tables, made from the layers' descriptions.

use postgres::Client;

use crate::error::{Error, Result};
use crate::layer::{Column, Layer, Shape, Type};

const FORMAT: i32 = 1;

/// Any number will do, so long as every box uses the same.
const SETUP_LOCK: i64 = 0x5452_424B;

/// A layer on the server.
pub(super) struct ServerTable {
    pub layer: Layer,
    /// The key's columns, then the others. `geom` comes after all of them.
    pub columns: Vec<Column>,
    key_length: usize,
}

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

    /// The table as the server has it, where `missing` are the additions that it lacks.
    pub fn without(mut self, missing: &[(Layer, Column)]) -> Self {
        self.columns.retain(|&column| !missing.contains(&(self.layer, column)));
        self
    }

    fn key(&self) -> &[Column] {
        &self.columns[..self.key_length]
    }

    pub fn key_names(&self) -> String {
        list(self.key(), |name| name.into())
    }

    /// All column names, for `COPY`.
    pub fn names(&self) -> String {
        list(&self.columns, |name| name.into()) + ", geom"
    }

    fn create(&self) -> String {
        let layer = self.layer;
        let columns = self.columns.iter().map(|column| match column.kind {
            // The byte order makes the key's index several times quicker to keep.
            Type::Text if self.key().contains(column) => {
                format!("{} text COLLATE \"C\"", column.name)
            }
            _ => format!("{} {}", column.name, sql_type(column)),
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

    /// Moves the staged rows into the table. As in the file, a fix is only filled in, and a trace
    /// point never displaces a receiver's fix, whichever box sends which. A trace is not shortened.
    pub fn upsert(&self, staging: &str) -> String {
        let (layer, names, others) = (self.layer, self.names(), &self.columns[self.key_length..]);
        let new = |name: &str| match layer {
            Layer::Fixes => format!(
                "CASE old.origin WHEN 'trace' THEN excluded.{name} ELSE \
                 coalesce(excluded.{name}, old.{name}) END"
            ),
            Layer::Traces if !["name", "on_device"].contains(&name) => format!(
                "CASE WHEN excluded.point_count < old.point_count THEN old.{name} \
                 ELSE excluded.{name} END"
            ),
            _ => format!("excluded.{name}"),
        };
        let guard = match layer {
            Layer::Fixes => "excluded.origin <> 'trace' OR old.origin = 'trace'",
            // A vehicle never goes back in time, other than from a date that was wrong.
            Layer::Vehicles => {
                "excluded.last_time >= old.last_time OR old.last_time > now() + interval '1 day'
                 OR EXISTS (SELECT FROM fixes
                     WHERE (vehicle, time, jump) = (old.vehicle, old.last_time, 1))"
            }
            _ => "true",
        };
        let geom = if layer == Layer::Traces { new("geom") } else { "excluded.geom".into() };
        let (targets, values) = (list(others, |name| name.into()), list(others, new));
        format!(
            "INSERT INTO {layer} AS old ({names}) SELECT {names} FROM {staging}
             ON CONFLICT ({}) DO UPDATE SET ({targets}, geom) = ({values}, {geom})
             WHERE ({guard})
                 AND ({}, old.geom::bytea) IS DISTINCT FROM ({values}, ({geom})::bytea)",
            self.key_names(),
            list(others, |name| format!("old.{name}")),
        )
    }

    /// The test for a row to have `key`, a JSON array.
    pub fn has_key(&self) -> String {
        let test = |(at, column): (usize, &Column)| {
            format!("{} = (key->>{at})::{}", column.name, sql_type(column))
        };
        Vec::from_iter(self.key().iter().enumerate().map(test)).join(" AND ")
    }

    /// Deletes the rows whose keys are in `$1`, a JSON array of arrays.
    pub fn delete(&self) -> String {
        // Another box may have sent a receiver's fix in the place of a withdrawn trace fix.
        let is_fix = self.layer == Layer::Fixes;
        let guard = if is_fix { "AND origin = coalesce(key->>2, 'trace')" } else { "" };
        format!(
            "DELETE FROM {} USING json_array_elements($1::text::json) AS key WHERE {} {guard}",
            self.layer,
            self.has_key()
        )
    }
}

fn list(columns: &[Column], each: impl Fn(&str) -> String) -> String {
    columns.iter().map(|column| each(column.name)).collect::<Vec<_>>().join(", ")
}

fn sql_type(column: &Column) -> &'static str {
    match column.kind {
        Type::Text => "text",
        Type::Time => "timestamptz",
        Type::Integer | Type::LocalId => "integer",
        Type::Real => "double precision",
    }
}

/// Creates the tables unless they are there, and returns the id that this set of tables was
/// given then. Another id means that the server has lost what we sent.
pub(super) fn prepare(client: &mut Client) -> Result<String> {
    let mut setup = client.transaction()?;
    let exists = |setup: &mut postgres::Transaction| -> Result<bool> {
        let sql = "SELECT EXISTS (SELECT FROM pg_tables WHERE tablename = 'trackbox'
                   AND schemaname = ANY (current_schemas(false)))";
        Ok(setup.query_one(sql, &[])?.try_get(0)?)
    };
    if !exists(&mut setup)? {
        setup.execute("SELECT pg_advisory_xact_lock($1)", &[&SETUP_LOCK])?;
        if setup.query_one("SELECT to_regtype('geometry') IS NULL", &[])?.try_get(0)? {
            return Err(Error::new("the database lacks the PostGIS extension")
                .with_hint("as a superuser, run CREATE EXTENSION postgis; in that database"));
        }
        if !exists(&mut setup)? {
            setup
                .batch_execute(&Layer::ALL.map(|layer| ServerTable::of(layer).create()).concat())?;
            setup.batch_execute(&format!(
                "CREATE TABLE trackbox AS SELECT {FORMAT} AS format, gen_random_uuid()::text AS id"
            ))?;
        }
    }
    let row = setup.query_one("SELECT format, id FROM trackbox", &[])?;
    setup.commit()?;
    if row.try_get::<_, i32>(0)? > FORMAT {
        return Err(Error::new("a newer trackbox made its tables").with_hint("upgrade trackbox"));
    }
    Ok(row.try_get(1)?)
}

/// Adds the columns that tables made by an earlier version lack, if this role owns them. Returns
/// those that are still missing, which are not sent.
pub(super) fn add_columns(client: &mut Client) -> Result<Vec<(Layer, Column)>> {
    let mut missing = Vec::new();
    for layer in Layer::ALL {
        for column in layer.describe().columns.iter().filter(|column| column.is_addition) {
            let (name, kind) = (column.name, sql_type(column));
            let sql = format!(
                "SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = '{layer}'::regclass
                 AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = pg_class.oid AND attname = '{name}')"
            );
            match client.query_opt(&sql, &[])?.map(|row| row.try_get(0)).transpose()? {
                Some(true) => client.batch_execute(&format!(
                    "ALTER TABLE {layer} ADD COLUMN IF NOT EXISTS {name} {kind}"
                ))?,
                Some(false) => missing.push((layer, *column)),
                None => {}
            }
        }
    }
    Ok(missing)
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
