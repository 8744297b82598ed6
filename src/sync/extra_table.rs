//! The sync server's tables that have rows for each vehicle, but are not a layer's.
//!
//! A server that an earlier release has set up lacks them, and a role may lack their grants. The
//! sync then works without them.

use super::sql::text_array;
use crate::layer::Layer;

pub(super) struct ExtraTable {
    pub name: &'static str,
    columns: &'static str,
    /// What the sync needs, and the table therefore copies from the grants of `fixes`. A role that
    /// has the last of them is taken to have all.
    privileges: &'static [&'static str],
}

/// See [`corrections`](super::corrections).
pub(super) const CORRECTIONS: ExtraTable = ExtraTable {
    name: "corrections",
    columns: r#"vehicle text COLLATE "C", id text COLLATE "C", record text NOT NULL,
                PRIMARY KEY (vehicle, id)"#,
    privileges: &["SELECT", "INSERT"],
};

/// See [`boxes`](super::boxes).
pub(super) const BOXES: ExtraTable = ExtraTable {
    name: "boxes",
    columns: r#"vehicle text COLLATE "C", box text COLLATE "C", name text, version text,
                last_sync timestamptz, PRIMARY KEY (vehicle, box)"#,
    privileges: &["SELECT", "INSERT", "UPDATE", "DELETE"],
};

/// What the role that is logged in can do with an [`ExtraTable`].
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Missing,
    Forbidden,
    Usable,
}

impl Access {
    /// From the value of [`ExtraTable::access_column`].
    pub fn read(value: Option<&str>) -> Self {
        match value {
            None => Self::Missing,
            // PostgreSQL's text for true.
            Some("t") => Self::Usable,
            Some(_) => Self::Forbidden,
        }
    }
}

impl ExtraTable {
    /// SQL that creates the table, unless it exists.
    pub fn create(&self) -> String {
        format!(
            include_str!("extra_table.sql"),
            table = self.name,
            columns = self.columns,
            privileges = text_array(self.privileges.iter().copied())
        )
    }

    /// A query's column, named as the table is, that tells the role's [`Access`].
    pub fn access_column(&self) -> String {
        let name = self.name;
        let privilege = self.privileges.last().unwrap_or(&"SELECT");
        format!("has_table_privilege(to_regclass('{name}'), '{privilege}') {name}")
    }
}

/// The names of all tables that have the column `vehicle`, beginning with `fixes`.
pub(super) fn tables_by_vehicle() -> impl Iterator<Item = &'static str> {
    let other_layers = Layer::ALL.into_iter().filter(|&layer| layer != Layer::Fixes);
    let layers = [Layer::Fixes].into_iter().chain(other_layers);
    layers.map(Layer::name).chain([CORRECTIONS.name, BOXES.name])
}
