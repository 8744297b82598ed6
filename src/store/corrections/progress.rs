//! How far a correction has been carried out in this file. It is saved with each transaction, so
//! that any process can go on from there.

use serde::{Deserialize, Serialize};

use super::RowCounts;
use crate::model::{Timestamp, Vehicle};
use crate::store::Added;

/// The steps that are taken for each vehicle, in order.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Step {
    /// Removes unattributed points. It comes first, while the runs of points are still whole.
    Checksums,
    /// Comes before the conflicts, so that the same fixes win under a new name.
    Fixes,
    Conflicts,
    Records,
    Traces,
    /// Conflicts take the place of the fixes that have gone.
    PromoteConflicts,
    /// Trace points take the place of the fixes that have gone.
    PromoteTracePoints,
    Trips,
}

pub(super) const STEPS: [Step; 8] = [
    Step::Checksums,
    Step::Fixes,
    Step::Conflicts,
    Step::Records,
    Step::Traces,
    Step::PromoteConflicts,
    Step::PromoteTracePoints,
    Step::Trips,
];

/// A place in a layer's rows, by time and then by id.
pub(super) type RowKey = (Timestamp, i64);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Progress {
    /// Whether all of the vehicle's unattributed rows are covered, as in the file where a person
    /// has seen what would go.
    pub takes_unattributed: bool,
    /// Whether a rename leaves nothing under the old name.
    pub takes_vehicle: bool,
    /// The vehicles that are still to be looked at, the current one last.
    pub vehicles: Vec<Vehicle>,
    /// `None` before the work has begun.
    pub step: Option<Step>,
    /// The last row that `step` has dealt with.
    pub after: Option<RowKey>,
    /// Whether the current vehicle has lost a row.
    pub has_removed: bool,
    /// The rows that have left their vehicle, whether removed or moved.
    pub removed: RowCounts,
    /// What the moved rows have added to their new vehicles.
    pub moved: Added,
    /// The conflicts and trace points that have become fixes.
    pub promoted: u64,
}
