//! The SQL for the server's table `boxes`, which tells when each box has last synced each vehicle.
//!
//! A *box* is here any SQLite file that syncs. It is listed only under the vehicles that the server
//! has fixes of, so its rows follow a rename, and go when all of a vehicle is erased.

use super::sql::{SqlValue, literal, vehicle_in};
use crate::error::Result;
use crate::model::Vehicle;
use crate::platform::process::host_name;
use crate::store::Store;

/// What a box tells the server of itself, as SQL constants.
pub(super) struct BoxRecord {
    /// The file's identity.
    id: String,
    /// The computer's name, or else the file's.
    name: String,
}

impl BoxRecord {
    pub fn of(store: &Store) -> Result<Self> {
        let file_name = || store.path().file_name().unwrap_or_default().to_string_lossy().into();
        Ok(Self {
            id: SqlValue::text(&store.identity()?).literal(),
            name: SqlValue::text(&host_name().unwrap_or_else(file_name)).literal(),
        })
    }

    /// SQL that notes, by the server's clock, that the box is syncing these vehicles.
    pub fn heartbeat(&self, vehicles: &[Vehicle]) -> String {
        let Self { id, name } = self;
        let version = SqlValue::text(env!("CARGO_PKG_VERSION")).literal();
        format!(
            "INSERT INTO boxes
             SELECT vehicle, {id}, {name}, {version}, now() FROM vehicles WHERE {test}
             ON CONFLICT (vehicle, box) DO UPDATE
             SET name = excluded.name, version = {version}, last_sync = excluded.last_sync;",
            test = vehicle_in(vehicles)
        )
    }

    /// SQL that no longer lists the box under `vehicle`. A clone of the file has the same identity,
    /// so the name must match too.
    pub fn unlist(&self, vehicle: &Vehicle) -> String {
        let Self { id, name } = self;
        let vehicle = literal(vehicle);
        format!("DELETE FROM boxes WHERE vehicle = {vehicle} AND box = {id} AND name = {name};")
    }
}

/// SQL that lists the boxes of `old` under `new` too, if `old` has no fixes left.
pub(super) fn follow_rename(old: &Vehicle, new: &Vehicle) -> String {
    format!(
        "INSERT INTO boxes
         SELECT {new}, box, name, version, last_sync FROM boxes WHERE {test}
         ON CONFLICT DO NOTHING;",
        new = literal(new),
        test = without_fixes(old)
    )
}

/// SQL that deletes the vehicle's boxes, if it has no fixes left.
pub(super) fn delete_if_gone(vehicle: &Vehicle) -> String {
    format!("DELETE FROM boxes WHERE {};", without_fixes(vehicle))
}

fn without_fixes(vehicle: &Vehicle) -> String {
    let name = literal(vehicle);
    format!("vehicle = {name} AND NOT EXISTS (SELECT FROM fixes WHERE vehicle = {name})")
}
