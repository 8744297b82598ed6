//! The boxes that sync to a server, from its table `boxes`.

use std::collections::BTreeMap;

use serde::Serialize;

use super::ServerReader;
use super::query::unix_ms_of;
use crate::error::Result;
use crate::model::Timestamp;
use crate::sync::sql::AnswerRow;

/// A box and its last sync. Only `vehicles` is known of one whose release does not report itself.
#[derive(Default, Serialize)]
pub(crate) struct SyncedBox {
    /// The identity of its database file.
    pub id: Option<String>,
    pub name: Option<String>,
    /// Its release of trackbox.
    pub version: Option<String>,
    /// By the server's clock.
    pub last_sync: Option<Timestamp>,
    pub vehicles: Vec<String>,
}

impl ServerReader<'_> {
    /// The boxes of all vehicles, beginning with the one whose last sync is longest ago.
    pub fn boxes(&self) -> Result<Vec<SyncedBox>> {
        let mut rows = Vec::new();
        if self.transaction.schema.has_table("boxes") {
            rows = self.transaction.query(&format!(
                "SELECT vehicle, box, name, version, {} AS ms FROM boxes ORDER BY vehicle",
                unix_ms_of("last_sync")
            ))?;
        }
        let mut without_box = self.vehicles_of("SELECT vehicle FROM vehicles")?;
        let mut by_id = BTreeMap::<String, SyncedBox>::new();
        for row in rows {
            let vehicle = row.required("vehicle")?;
            without_box.remove(&vehicle);
            let last_sync = row.optional("ms")?.map(Timestamp::from_unix_ms);
            let synced = by_id.entry(row.required("box")?).or_default();
            synced.vehicles.push(vehicle.to_string());
            if last_sync >= synced.last_sync {
                synced.id = row.optional("box")?;
                synced.name = row.optional("name")?;
                synced.version = row.optional("version")?;
                synced.last_sync = last_sync;
            }
        }
        let mut boxes = Vec::from_iter(by_id.into_values());
        boxes.sort_by_key(|synced| synced.last_sync);
        boxes.extend(without_box.iter().map(|vehicle| SyncedBox {
            vehicles: vec![vehicle.to_string()],
            ..SyncedBox::default()
        }));
        Ok(boxes)
    }
}
