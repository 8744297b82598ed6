//! Does on the server what a person has done to the file, where row-by-row news cannot.

use super::link::Link;
use super::rows::Cell;
use super::server::{number, text};
use super::tables::ServerTable;
use crate::error::Result;
use crate::layer::Layer;
use crate::store::{Amendment, SharedStore};

/// The rows that go in one transaction, so that erasing a year meets no deadline.
const PORTION: u32 = 50_000;

/// Deletes all that shows an erased period, also what the file no longer had. It goes before the
/// news, which bring back the rest of each trip, stop and trace.
pub(super) fn erase(link: &mut Link, erasure: &Amendment, store: &SharedStore) -> Result<()> {
    let Amendment { vehicle, period, .. } = erasure;
    let [name, from, to] =
        [Cell::text(vehicle.as_str()), Cell::Time(period.from), Cell::Time(period.to)]
            .map(|cell| cell.literal());
    link.commit(&format!(
        "WITH doomed AS (SELECT route_uid FROM route_points
                 WHERE vehicle = {name} AND time BETWEEN {from} AND {to}),
             points AS (DELETE FROM route_points
                 WHERE vehicle = {name} AND route_uid IN (TABLE doomed))
         DELETE FROM routes WHERE vehicle = {name} AND uid IN (TABLE doomed)"
    ))?;
    for layer in Layer::ALL {
        let Some((start, end)) = layer.describe().period else { continue };
        let end = if layer == Layer::Events { "coalesce(end_time, time)" } else { end };
        let rows =
            format!("{layer} WHERE vehicle = {name} AND {start} <= {to} AND {end} >= {from}");
        if layer == Layer::Traces {
            let traces = link.ask(&format!("SELECT uid FROM {rows}"))??;
            let uids = traces.iter().filter_map(|row| text(row, "uid")).map(String::from);
            let uids = Vec::from_iter(uids);
            store.write(|writer| writer.resend_traces(vehicle, &uids))?;
        }
        let key = ServerTable::of(layer).key_names();
        let sql = format!(
            "WITH gone AS (DELETE FROM {layer}
                 WHERE ({key}) IN (SELECT {key} FROM {rows} LIMIT {PORTION}) RETURNING 1)
             SELECT count(*) FROM gone"
        );
        while link.commit(&sql)?.first().and_then(|row| number(row, "count")) == Some(PORTION) {}
    }
    Ok(())
}

/// SQL for when the news have arrived. It takes a vehicle off the map whose last fix has gone, and
/// the copies of zones with it. Sending the vehicles anew puts it where it is now.
pub(super) fn drop_stale(amendment: &Amendment) -> String {
    let name = Cell::text(amendment.vehicle.as_str()).literal();
    format!(
        "WITH stale AS (
             DELETE FROM vehicles WHERE vehicle = {name} AND NOT EXISTS (
                 SELECT FROM fixes WHERE vehicle = {name} AND time = last_time
                     AND geom::bytea = vehicles.geom::bytea)
             RETURNING vehicle)
         DELETE FROM zones WHERE vehicle IN (TABLE stale)
             AND NOT EXISTS (SELECT FROM fixes WHERE vehicle = {name});"
    )
}
