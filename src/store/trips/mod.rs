//! Keeps trips, stops, events and jump flags in step with the fixes.
//!
//! Whatever changes fixes notes the period as [`pending`], in the same transaction. *Catching up*
//! [`replay`]s the fixes from the last saved tracker before such a period until, after it, the
//! tracker equals a saved one: from there on, nothing can differ.

mod cache;
mod parameters;
mod pass;
mod pending;
mod places;
mod precompute;
mod replay;
mod results;
mod scratch;
mod thinner;
mod trackers;

pub(super) use cache::TripCache;
pub(super) use pass::tracker_before;
pub(crate) use pending::Priority;
pub(super) use pending::is_recomputing_history;
pub(super) use precompute::Precomputation;
use rusqlite::Connection;
pub(super) use trackers::damaged_anchors;

use crate::store::{Store, Writer};

/// Gives the rules by which trips are computed. It borrows the store mutably, since those are
/// cached.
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
