//! The store's rules, on real files.

mod derived;
mod files;
mod fixes;
mod history;
mod outbox;
mod ownership;
mod records;
mod roads;
mod thinning;

use std::ops::{Deref, DerefMut};

use super::sql::Queries;
use super::*;
use crate::layer::{Feature, Layer, Type};
use crate::model::{Fix, Vehicle};
use crate::testing::{place, second};

/// A store in a folder of its own.
pub(crate) struct TestStore {
    store: Store,
    pub folder: tempfile::TempDir,
}

impl TestStore {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(&folder.path().join("test.sqlite")).unwrap();
        store.connection.pragma_update(None, "synchronous", "OFF").unwrap();
        Self { store, folder }
    }

    pub fn into_shared(self) -> (SharedStore, tempfile::TempDir) {
        (SharedStore::new(self.store), self.folder)
    }
}

impl Deref for TestStore {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

impl DerefMut for TestStore {
    fn deref_mut(&mut self) -> &mut Store {
        &mut self.store
    }
}

impl Store {
    /// Adds fixes to the default vehicle.
    pub fn add(&mut self, origin: Origin, fixes: &[Fix]) -> FixCounts {
        self.write(|writer| writer.records().add_fixes(&Vehicle::default(), origin, fixes)).unwrap()
    }

    /// Stores a rename of all that the vehicle has, and does not carry it out.
    pub fn log_rename(&mut self, old: &Vehicle, new: &Vehicle) {
        self.write(|writer| writer.corrections().log_rename(old, new, None)).unwrap();
    }

    /// The result of a query, a line a row, with the columns between bars.
    pub fn query_lines(&self, sql: &str) -> Vec<String> {
        use rusqlite::types::Value::*;
        let line = |row: &rusqlite::Row| {
            let cells =
                (0..row.as_ref().column_count()).map(|column| match row.get_unwrap(column) {
                    Null => String::new(),
                    Integer(number) => number.to_string(),
                    Real(number) => number.to_string(),
                    Text(text) => text,
                    Blob(bytes) => digest(bytes),
                });
            Ok(cells.collect::<Vec<_>>().join("|"))
        };
        self.connection.rows(sql, [], line).unwrap()
    }

    /// A layer's rows without their ids, in an order that does not depend on them.
    pub fn contents(&self, layer: Layer) -> Vec<String> {
        let columns = layer.describe().columns.iter().filter(|column| column.kind != Type::LocalId);
        let columns: Vec<_> =
            columns.chain(layer.describe().key).map(|column| column.sql).collect();
        let mut rows =
            self.query_lines(&format!("SELECT {}, geom FROM {layer}", columns.join(", ")));
        rows.sort();
        rows
    }

    #[track_caller]
    pub fn assert_sound(&self) {
        assert_eq!(self.file().check().unwrap(), file::check::Problems::default());
        assert_eq!(self.query_lines("SELECT rtreecheck('idx_fixes_geom')"), ["ok"]);
    }
}

/// A fix of a vehicle that drives east at 10 m/s.
pub fn fix(seconds: impl Into<f64> + Copy) -> Fix {
    Fix::new(second(seconds), place(10.0 * seconds.into(), 0))
}
