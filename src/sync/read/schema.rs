//! The tables and columns that a server has. One that an earlier release has set up lacks some.

use std::collections::HashSet;

use tokio_postgres::SimpleQueryRow;

use crate::error::{Error, Result};
use crate::layer::Layer;
use crate::sync::extra_table::tables_by_vehicle;
use crate::sync::postgis::Postgis;
use crate::sync::sql::{AnswerRow, text_array};

pub(super) struct Schema {
    pub postgis: Postgis,
    /// Each table's name, and each column as `table.column`.
    names: HashSet<String>,
}

impl Schema {
    /// The query whose rows [`of`](Self::of) takes. It finds the tables on the search path.
    pub fn query() -> String {
        format!(
            "SELECT name,
                 string_agg(attname, ' ') AS columns,
                 min(atttypid::regtype::text) FILTER (WHERE attname = 'geom') AS geometry_type
             FROM unnest({}) AS name
             JOIN pg_attribute ON attrelid = to_regclass(name) AND attnum > 0
             GROUP BY name",
            text_array(tables_by_vehicle())
        )
    }

    /// Fails if a layer has no table.
    pub fn of(tables: &[SimpleQueryRow]) -> Result<Self> {
        let mut names = HashSet::new();
        for row in tables {
            let table: String = row.required("name")?;
            let columns = row.text("columns").unwrap_or_default().split(' ');
            names.extend(columns.map(|column| format!("{table}.{column}")));
            names.insert(table);
        }
        if let Some(layer) = Layer::ALL.into_iter().find(|layer| !names.contains(layer.name())) {
            return Err(Error::new(format!("it has no table {layer}")).with_hint(
                "name the database that the boxes sync to; if its tables are in a schema of their \
                 own, this role needs that schema on its search_path, and USAGE on it",
            ));
        }
        let geometry_type = tables.iter().find_map(|row| row.text("geometry_type"));
        Ok(Self { postgis: Postgis::of_type(geometry_type.unwrap_or_default()), names })
    }

    pub fn has_table(&self, table: &str) -> bool {
        self.names.contains(table)
    }

    pub fn has_column(&self, layer: Layer, column: &str) -> bool {
        self.names.contains(&format!("{layer}.{column}"))
    }
}
