//! Takes a vehicle's period out of a GeoPackage that we wrote.

use std::io::{self, Read, Write};

use rusqlite::Connection;
use tempfile::NamedTempFile;

use super::write::unwritable;
use crate::error::Result;
use crate::layer::Layer;
use crate::model::Period;

/// Copies `input` without the rows of `vehicle` that reach into `period`, and counts those.
pub(in crate::format) fn redact(
    input: &mut dyn Read,
    out: &mut dyn Write,
    vehicle: &str,
    period: Period,
) -> Result<u64> {
    let mut file = NamedTempFile::with_prefix("trackbox-").map_err(unwritable)?;
    io::copy(input, &mut file)?;
    let removed = delete(&Connection::open(file.path()).map_err(unwritable)?, vehicle, period);
    let removed = removed.map_err(unwritable)?;
    io::copy(&mut file.reopen()?, out)?;
    Ok(removed)
}

fn delete(db: &Connection, vehicle: &str, period: Period) -> rusqlite::Result<u64> {
    let mut removed = 0;
    for layer in Layer::ALL {
        let Some((owner, (start, end))) = layer.vehicle_column().zip(layer.describe().period)
        else {
            continue;
        };
        if db.table_exists(None, layer.name())? {
            let sql = format!(
                "DELETE FROM {layer}
                 WHERE {owner} = ? AND {start} <= ? AND coalesce({end}, {start}) >= ?"
            );
            removed +=
                db.execute(&sql, (vehicle, period.to.to_string(), period.from.to_string()))?;
        }
    }
    // The extent could still tell where the vehicle went, and so could the freed pages.
    db.execute_batch(
        "UPDATE gpkg_contents SET min_x = NULL, min_y = NULL, max_x = NULL, max_y = NULL; VACUUM",
    )?;
    Ok(removed as u64)
}
