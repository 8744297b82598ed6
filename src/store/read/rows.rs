//! Runs a query, and turns its rows into features.

use rusqlite::Row;
use rusqlite::types::ValueRef;

use super::Layers;
use crate::error::Result;
use crate::layer::{Column, Feature, Value};
use crate::store::spatial::geometry;

/// A stored value as a feature's attribute. What JSON cannot hold becomes null: a blob, an infinite
/// number, or text that is not UTF-8.
pub(super) fn value_of(stored: ValueRef) -> Value {
    match stored {
        ValueRef::Integer(number) => Value::Integer(number),
        ValueRef::Real(number) if number.is_finite() => Value::Real(number),
        ValueRef::Text(text) => std::str::from_utf8(text).map_or(Value::Null, Value::Text),
        _ => Value::Null,
    }
}

impl Layers<'_> {
    /// Gives `visit` each row of `sql`, which selects the id, the geometry and then `columns`.
    pub(in crate::store) fn each_feature(
        &self,
        sql: &str,
        params: impl rusqlite::Params,
        columns: &[Column],
        mut visit: impl FnMut(&Feature) -> Result<()>,
    ) -> Result<()> {
        self.each_row(sql, params, |row| {
            let blob = row.get_ref(1).ok().and_then(|geom| geom.as_blob().ok());
            let value = |index| row.get_ref(index + 2).map_or(Value::Null, value_of);
            let values = Vec::from_iter((0..columns.len()).map(value));
            let id = row.get(0).unwrap_or(0);
            visit(&Feature::new(id, blob.and_then(geometry::read), columns, &values))
        })
    }

    /// Gives `visit` each row of `sql`. SQLite's errors are given the file's name, and errors from
    /// `visit` are passed on as they are.
    pub(super) fn each_row(
        &self,
        sql: &str,
        params: impl rusqlite::Params,
        mut visit: impl FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        let failed = |cause: rusqlite::Error| self.store.cannot_read(cause);
        let mut statement = self.store.connection.prepare_cached(sql).map_err(failed)?;
        let mut rows = statement.query(params).map_err(failed)?;
        while let Some(row) = rows.next().map_err(failed)? {
            visit(row)?;
        }
        Ok(())
    }
}
