//! What is kept in memory between transactions, so that new live fixes need no replay of older
//! ones.

use std::collections::HashMap;
use std::sync::Arc;

use crate::fleet::{Rules, Thresholds, Tracker};
use crate::model::Vehicle;

/// A tracker that is being fed a vehicle's fixes, and how many it has had since it was last saved.
#[derive(Clone)]
pub(in crate::store) struct RunningTracker {
    pub tracker: Tracker,
    pub fixes_since_saved: usize,
}

impl From<Tracker> for RunningTracker {
    fn from(tracker: Tracker) -> Self {
        Self { tracker, fixes_since_saved: 0 }
    }
}

/// The rules and each vehicle's latest tracker. They are dropped when another connection commits or
/// a transaction fails, since they may no longer match the file.
#[derive(Default)]
pub(in crate::store) struct TripCache {
    /// Thresholds from the configuration. Without any, the file's own stay in force.
    pub(super) configured: Option<Thresholds>,
    /// The rules as last read, with the digest of their zones.
    pub(super) rules: Option<(Arc<Rules>, String)>,
    /// The value of `PRAGMA data_version` when `rules` were last found to match the file. It
    /// changes whenever another connection commits.
    pub(super) checked_at: Option<i64>,
    /// Each vehicle's tracker after its last fix.
    pub(super) latest_trackers: HashMap<Vehicle, RunningTracker>,
    /// Whether trips are computed from long runs of new fixes on a second thread.
    pub precomputes: bool,
}

impl TripCache {
    /// Drops the trackers, and has the rules checked against the file before their next use.
    pub fn invalidate(&mut self) {
        self.checked_at = None;
        self.latest_trackers.clear();
    }
}
