//! Runs a query, and turns its rows into features.

use rusqlite::Row;
use rusqlite::types::ValueRef;

use super::Layers;
use crate::error::Result;
use crate::layer::{Column, Feature, Value};
use crate::store::spatial::geometry;

// The columns of a query for features.
const ID_COLUMN: usize = 0;
const GEOMETRY_COLUMN: usize = 1;
const FIRST_ATTRIBUTE_COLUMN: usize = 2;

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
            let blob = row.get_ref(GEOMETRY_COLUMN).ok().and_then(|geom| geom.as_blob().ok());
            let value =
                |index| row.get_ref(FIRST_ATTRIBUTE_COLUMN + index).map_or(Value::Null, value_of);
            let values = Vec::from_iter((0..columns.len()).map(value));
            let id = row.get(ID_COLUMN).map_err(|cause| self.store.cannot_read(cause))?;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Kind;
    use crate::layer::Layer;
    use crate::model::Origin;
    use crate::store::read::bundle::Bundle;
    use crate::store::read::scan::{Filter, select};
    use crate::store::tests::{TestStore, fix};

    #[test]
    fn an_id_that_cannot_be_read_is_damage() {
        let store = TestStore::new();
        let result = store.layers().each_feature("SELECT 'x', NULL", [], &[], |_| Ok(()));
        assert_eq!(result.unwrap_err().kind(), Kind::Damaged);
    }

    #[test]
    fn an_id_in_a_bundle_that_cannot_be_read_is_damage() {
        let mut store = TestStore::new();
        store.add(Origin::Live, &[fix(1)]);
        let select = select(Layer::Fixes.describe().columns).replacen("id", "'x'", 1);
        let mut bundle = Bundle::default();
        let result = store
            .layers()
            .each_row(&format!("{select} FROM fixes"), [], |row| Ok(bundle.push(row)?));
        assert_eq!(result.unwrap_err().kind(), Kind::Damaged);
    }

    #[test]
    fn a_time_that_cannot_be_read_does_not_silently_end_a_scan() {
        let mut store = TestStore::new();
        store.add(Origin::Live, &Vec::from_iter((0..Bundle::FIXES as u32 + 9).map(fix)));
        store.query_lines(&format!(
            "UPDATE fixes SET time = time || 'x' WHERE id = {}",
            Bundle::FIXES
        ));
        let result =
            store.layers().scan(Layer::Fixes, &Filter::default(), &mut |_: &Feature| Ok(()));
        assert_eq!(result.unwrap_err().kind(), Kind::Damaged);
    }
}
