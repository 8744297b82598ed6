//! What the computing of trips keeps in memory between transactions, so that a receiver's new fixes
//! can be handled without reading older ones again.
//!
//! A [`Tracker`] is the state machine that turns one vehicle's fixes into trips, stops and events.
//! The [`Rules`] are the zones, thresholds and roads that it applies.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::parameters::Parameters;
use super::roads_file::{OpenRoads, RoadsUsed};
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
    /// The rules as last read, with the parameters that they stand for.
    pub(super) rules: Option<(Arc<Rules>, Parameters)>,
    pub roads: OpenRoads,
    /// The value of `PRAGMA data_version` when `rules` were last found to match the file. It
    /// changes whenever another connection commits.
    pub(super) checked_data_version: Option<i64>,
    /// Each vehicle's tracker after its last fix.
    pub(super) latest_trackers: HashMap<Vehicle, RunningTracker>,
    /// Whether trips are computed on a second thread when many new fixes are stored at once.
    pub precomputes: bool,
}

impl TripCache {
    /// For the database at `path`, which may have a roads file beside it.
    pub fn for_file(path: &Path) -> Self {
        Self { roads: OpenRoads::beside(path), ..Self::default() }
    }

    /// Whether the rules as last read lack the roads that the stored trips were computed with.
    pub(super) fn has_lost_roads(&self) -> bool {
        self.rules.as_ref().is_some_and(|(_, parameters)| parameters.roads == RoadsUsed::Lost)
    }

    /// Drops the trackers. The rules stay, but are compared with the file before their next use.
    pub fn invalidate(&mut self) {
        self.checked_data_version = None;
        self.latest_trackers.clear();
    }
}
