//! One transaction on the server: some deletions, and then rows by way of a staging table.

use std::io::Write;

use postgres::Client;

use super::rows::Rows;
use super::sparing;
use super::tables::ServerTable;
use crate::error::{Error, Result};
use crate::store::Store;

/// What to delete before the rows go in.
#[derive(Clone, Copy)]
pub(super) enum Deletion<'a> {
    /// Rows by their keys, each a JSON array.
    Keys(&'a [String]),
    /// All rows of these vehicles.
    Vehicles(&'a [String]),
}

impl Deletion<'_> {
    pub const NONE: Self = Self::Keys(&[]);
}

/// With `store`, rows that were worked out from more fixes than it has are left as they are.
pub(super) fn send(
    client: &mut Client,
    table: &ServerTable,
    deletion: Deletion,
    rows: &Rows,
    store: Option<&Store>,
) -> Result<()> {
    let (layer, mut batch) = (table.layer, client.transaction()?);
    let store = store.filter(|_| layer.is_derived());
    match deletion {
        Deletion::Keys([]) => 0,
        Deletion::Keys(keys) => {
            let keys = match store {
                Some(store) => sparing::deletable(&mut batch, table, keys, store)?,
                None => keys.to_vec(),
            };
            batch.execute(&table.delete(), &[&format!("[{}]", keys.join(","))])?
        }
        Deletion::Vehicles(names) => {
            batch.execute(&format!("DELETE FROM {layer} WHERE vehicle = ANY ($1)"), &[&names])?
        }
    };
    let staging = format!("staged_{layer}");
    batch.batch_execute(&format!(
        "CREATE TEMP TABLE IF NOT EXISTS {staging} (LIKE {layer}) ON COMMIT DELETE ROWS"
    ))?;
    let mut copy =
        batch.copy_in(&format!("COPY {staging} ({}) FROM STDIN (FORMAT binary)", table.names()))?;
    let written = rows.pieces().iter().try_for_each(|piece| copy.write_all(piece));
    written.map_err(|cause| {
        cause.downcast::<postgres::Error>().map_or_else(Error::from, Error::from)
    })?;
    copy.finish()?;
    store
        .iter()
        .try_for_each(|store| sparing::unstage_poorer(&mut batch, table, &staging, store))?;
    batch.batch_execute(&table.upsert(&staging))?;
    Ok(batch.commit()?)
}
