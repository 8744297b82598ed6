//! Spares the server's trips, stops and events that were worked out from fixes which this file
//! lacks, as after it was restored, replaced or salvaged.

use postgres::Transaction;
use postgres::types::ToSql;

use super::tables::ServerTable;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Period, Timestamp};
use crate::store::Store;

/// Those of `keys` whose rows may be deleted.
pub(super) fn deletable(
    batch: &mut Transaction,
    table: &ServerTable,
    keys: &[String],
    store: &Store,
) -> Result<Vec<String>> {
    let rows = format!(
        "{} AS old, json_array_elements($1::text::json) WITH ORDINALITY AS keys (key, number) WHERE {}",
        table.layer,
        table.has_key()
    );
    let spared = richer(batch, table, "number", &rows, &[&format!("[{}]", keys.join(","))], store)?;
    let numbered = (1_u32..).zip(keys).filter(|(number, _)| !spared.contains(&number.to_string()));
    Ok(numbered.map(|(_, key)| key.clone()).collect())
}

/// Takes the rows out of `staging` that would replace better ones.
pub(super) fn unstage_poorer(
    batch: &mut Transaction,
    table: &ServerTable,
    staging: &str,
    store: &Store,
) -> Result<()> {
    // What merely goes on, and what keeps its length, needs no look at the fixes.
    let goes_on = "old.ongoing = 1 AND old.end_time <= new.end_time";
    let differs = match table.layer {
        Layer::Trips => {
            format!("NOT ({goes_on}) AND (old.end_time <> new.end_time OR old.gap_m < new.gap_m)")
        }
        Layer::Stops => format!("NOT ({goes_on}) AND old.end_time <> new.end_time"),
        _ => "old.end_time <> new.end_time".into(),
    };
    let (layer, key) = (table.layer, table.key_names());
    let rows = format!("{layer} AS old JOIN {staging} AS new USING ({key}) WHERE {differs}");
    let spared = richer(batch, table, "new.ctid", &rows, &[], store)?;
    if !spared.is_empty() {
        batch.execute(&format!("DELETE FROM {staging} WHERE ctid::text = ANY ($1)"), &[&spared])?;
    }
    Ok(())
}

/// The `label` of each of `rows` in whose period the server knows more than this file.
fn richer(
    batch: &mut Transaction,
    table: &ServerTable,
    label: &str,
    rows: &str,
    params: &[&(dyn ToSql + Sync)],
    store: &Store,
) -> Result<Vec<String>> {
    let start = format!("old.{}", table.layer.start_column());
    let end = format!("coalesce(old.end_time, {start})");
    let sql = format!(
        "SELECT {label}::text, old.vehicle,
             round(extract(epoch FROM {start}) * 1000)::bigint,
             round(extract(epoch FROM {end}) * 1000)::bigint,
             (SELECT count(*) FROM fixes
              WHERE fixes.vehicle = old.vehicle AND fixes.time BETWEEN {start} AND {end})
         FROM {rows}"
    );
    let mut labels = Vec::new();
    for row in batch.query(&sql, params)? {
        let [from, to] = [row.try_get(2)?, row.try_get(3)?].map(Timestamp::from_unix_ms);
        let vehicle: String = row.try_get(1)?;
        if !store.accounts_for(&vehicle, Period { from, to }, row.try_get(4)?)? {
            tracing::warn!(
                "{vehicle}: the server keeps its row of {} from {from} to {to}, \
                 since this file lacks fixes of that time",
                table.layer
            );
            labels.push(row.try_get(0)?);
        }
    }
    Ok(labels)
}
