//! Does on the server what a person has done to the file, where row-by-row news cannot.

use postgres::Client;

use crate::error::Result;
use crate::layer::Layer;
use crate::store::{Amendment, SharedStore};

/// Deletes all that shows an erased period, also what the file no longer had. It goes before the
/// news, which bring back the rest of each trip, stop and trace.
pub(super) fn erase(client: &mut Client, erasure: &Amendment, store: &SharedStore) -> Result<()> {
    let Amendment { vehicle, period, .. } = erasure;
    let mut purge = client.transaction()?;
    let (name, from, to) = (vehicle.as_str(), period.from.to_string(), period.to.to_string());
    let (since, until) = ("$2::text::timestamptz", "$3::text::timestamptz");
    let routes = format!(
        "WITH doomed AS (SELECT route_uid FROM route_points
                 WHERE vehicle = $1 AND time BETWEEN {since} AND {until}),
             points AS (DELETE FROM route_points WHERE vehicle = $1 AND route_uid IN (TABLE doomed))
         DELETE FROM routes WHERE vehicle = $1 AND uid IN (TABLE doomed)"
    );
    purge.execute(&routes, &[&name, &from, &to])?;
    for layer in Layer::ALL {
        let Some((start, end)) = layer.describe().period else { continue };
        let end = if layer == Layer::Events { "coalesce(end_time, time)" } else { end };
        let returning = if layer == Layer::Traces { "RETURNING uid" } else { "" };
        let sql = format!(
            "DELETE FROM {layer} WHERE vehicle = $1 AND {start} <= {until} AND {end} >= {since}
             {returning}"
        );
        let rows = purge.query(&sql, &[&name, &from, &to])?;
        let traces = rows.iter().map(|row| row.try_get(0)).collect::<Result<Vec<String>, _>>()?;
        if !traces.is_empty() {
            store.write(|writer| writer.resend_traces(vehicle, &traces))?;
        }
    }
    Ok(purge.commit()?)
}

/// Once the news have arrived: takes a vehicle off the map whose last fix has gone, and the copies
/// of zones with it. Sending the vehicles anew puts it where it is now.
pub(super) fn drop_stale_vehicle(client: &mut Client, amendment: &Amendment) -> Result<()> {
    let sql = "WITH stale AS (
                   DELETE FROM vehicles WHERE vehicle = $1 AND NOT EXISTS (
                       SELECT FROM fixes WHERE vehicle = $1 AND time = last_time
                           AND geom::bytea = vehicles.geom::bytea)
                   RETURNING vehicle)
               DELETE FROM zones WHERE vehicle IN (TABLE stale)
                   AND NOT EXISTS (SELECT FROM fixes WHERE vehicle = $1)";
    Ok(client.execute(sql, &[&amendment.vehicle.as_str()]).map(drop)?)
}
