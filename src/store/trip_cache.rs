//! What is kept between transactions, so that live fixes need no replay.

use std::collections::HashMap;
use std::sync::Arc;

use crate::fleet::{Rules, Thresholds, Tracker};
use crate::model::Vehicle;

/// A tracker on its way through a vehicle's fixes.
#[derive(Clone)]
pub(super) struct Cursor {
    pub tracker: Tracker,
    pub fixes_since_saved: usize,
}

impl From<Tracker> for Cursor {
    fn from(tracker: Tracker) -> Self {
        Self { tracker, fixes_since_saved: 0 }
    }
}

#[derive(Default)]
pub(super) struct TripCache {
    /// Thresholds from the configuration. Without any, the file's own stay in force.
    pub configured: Option<Thresholds>,
    /// The rules as last read, with the digest of their zones.
    pub rules: Option<(Arc<Rules>, String)>,
    /// SQLite's count of other connections' commits when the rules were last found in force.
    pub checked_at: Option<i64>,
    /// Each vehicle's tracker at the end of its fixes.
    pub tails: HashMap<Vehicle, Cursor>,
    /// Whether long runs of new fixes are followed on a second thread.
    pub works_ahead: bool,
}

impl TripCache {
    /// For when the file may have changed under it.
    pub fn doubt(&mut self) {
        self.checked_at = None;
        self.tails.clear();
    }
}
