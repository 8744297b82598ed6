//! Tells QGIS where a server's layers are, so that it can read them by itself.

use std::collections::BTreeMap;

use postgres_protocol::escape::escape_identifier;

use super::ServerReader;
use super::query::{distinct_zones, key_of};
use crate::error::Result;
use crate::layer::Layer;
use crate::qgis::{PostgisTable, PostgisTables};
use crate::sync::sql::AnswerRow;

impl ServerReader<'_> {
    pub fn table_addresses(&self) -> Result<PostgisTables> {
        let sql = "SELECT nspname FROM pg_class
                   JOIN pg_namespace ON pg_namespace.oid = relnamespace
                   WHERE pg_class.oid = 'fixes'::regclass";
        let rows = self.transaction.query(sql)?;
        let schema = rows.first().and_then(|row| row.text("nspname")).unwrap_or_default();
        let table_of = |layer| {
            let address = match layer {
                Layer::Zones => {
                    let table = format!("{}.zones", escape_identifier(schema));
                    quoted(&format!("({})", distinct_zones(&table)))
                }
                _ => format!("{}.{}", quoted(schema), quoted(layer.name())),
            };
            let key = key_of(layer).iter().map(|column| column.name).collect();
            (layer, PostgisTable { address, key })
        };
        Ok(PostgisTables {
            login: self.transaction.target.login_without_password(),
            tables: BTreeMap::from(Layer::ALL.map(table_of)),
        })
    }
}

/// Quotes a name in a QGIS data source, which escapes with backslashes.
fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""))
}
