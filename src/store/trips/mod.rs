//! Keeps trips, stops and events in step with the fixes, and likewise each fix's column `jump`,
//! which marks a position that the vehicle cannot have reached.
//!
//! All four come from a [`Tracker`](crate::fleet::Tracker), which is not a device but a state
//! machine that reads one vehicle's fixes in order. Snapshots of its state are saved along the way,
//! in [`trackers`].
//!
//! Code that changes fixes notes their period as [`pending`], in the same transaction. *Catching
//! up* later resumes from the last tracker saved before that period, and [`replay`]s the fixes. It
//! stops once it is past the period and the running tracker equals a saved one, since no later
//! result can differ.

mod cache;
mod parameters;
mod pass;
mod pending;
mod places;
mod precompute;
mod replay;
mod results;
mod roads_file;
mod scratch;
mod thinner;
mod trackers;

pub(super) use cache::TripCache;
pub(super) use parameters::stored_thresholds;
pub(super) use pass::tracker_before;
pub(crate) use pending::Priority;
pub(super) use pending::is_recomputing_history;
pub(super) use precompute::Precomputation;
use rusqlite::Connection;
pub(super) use trackers::damaged_anchors;

use crate::store::{Store, Writer};

/// Tells how trips are computed in this store (the zones and thresholds in force) and whether they
/// are up to date. The trips themselves are read like any layer, through `Store::layers`.
///
/// The borrow is mutable because the zones and thresholds are cached in the store.
pub(crate) struct Trips<'a> {
    store: &'a mut Store,
}

impl<'a> Trips<'a> {
    pub(in crate::store) fn new(store: &'a mut Store) -> Self {
        Self { store }
    }
}

/// Changes the layers `trips`, `stops` and `events`, and the tables `fleet_pending` and
/// `fleet_checkpoints`.
pub(crate) struct TripWriter<'a, 'db> {
    db: &'db Connection,
    writer: &'a mut Writer<'db>,
}

impl<'a, 'db> TripWriter<'a, 'db> {
    pub(in crate::store) fn new(writer: &'a mut Writer<'db>) -> Self {
        Self { db: writer.db, writer }
    }
}
