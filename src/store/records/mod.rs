//! What devices and files bring, each stored once: fixes, waypoints, routes, traces and zones.
//!
//! A *trace* is a recorded track. In the narrow sense, a *record* is a waypoint, a route or a
//! trace: what a *handset*, a handheld GPS unit, keeps in its memory. A *pull* reads them from
//! there.

pub(super) mod fixes;
pub(super) mod listing;
mod new_fixes;
pub(super) mod outliers;
mod pulled;
pub(super) mod redate;
pub(super) mod replies;
pub(super) mod routes;
pub(super) mod stored;
pub(super) mod thinned;
pub(super) mod trace_identity;
pub(super) mod traces;
mod tracks;
mod vehicles;
pub(super) mod waypoints;
pub(super) mod zones;

use rusqlite::Connection;

use crate::store::{Store, Writer};

/// Reads fixes, waypoints, routes, traces and zones, and the raw replies of handsets.
pub(crate) struct Records<'a> {
    store: &'a Store,
}

impl<'a> Records<'a> {
    pub(in crate::store) fn new(store: &'a Store) -> Self {
        Self { store }
    }
}

/// Changes the layers that devices and files bring, the layer `vehicles`, and the tables
/// `raw_records`, `raw_traces`, `raw_points`, `pulled_traces`, `thinned` and `outliers`.
pub(crate) struct RecordWriter<'a, 'db> {
    db: &'db Connection,
    writer: &'a mut Writer<'db>,
}

impl<'a, 'db> RecordWriter<'a, 'db> {
    pub(in crate::store) fn new(writer: &'a mut Writer<'db>) -> Self {
        Self { db: writer.db, writer }
    }
}
