//! How far a correction has been carried out in this file. It is saved with each transaction, so
//! that any process can go on from there.

use serde::{Deserialize, Serialize};

use super::RowCounts;
use crate::model::{Timestamp, Vehicle};
use crate::store::Added;

/// The steps that a correction takes for each vehicle that it may touch. See [`STEPS`] for their
/// order.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Step {
    /// Removes the points without a batch that match the correction's checksums. This comes first,
    /// since a checksum stops matching once any of its points has gone.
    Checksums,
    /// Moves or removes fixes. This comes before the conflicts, because the first point that is
    /// stored for a time becomes the fix, and so stays a fix under a new name.
    Fixes,
    /// Moves or removes conflicts: points that disagree with the fix of the same time.
    Conflicts,
    /// Moves or removes waypoints and routes.
    Records,
    /// Moves, shortens or removes traces.
    Traces,
    /// Conflicts take the place of the fixes that have gone.
    PromoteConflicts,
    /// Trace points take the place of the fixes that have gone.
    PromoteTracePoints,
    /// Has trips, stops and events worked out anew where rows have changed.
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

/// A place in a layer's rows, which are ordered by time and then by id. Stored as `[time, id]`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(from = "(Timestamp, i64)", into = "(Timestamp, i64)")]
pub(super) struct RowKey {
    pub time: Timestamp,
    pub id: i64,
}

impl RowKey {
    /// The place just before all rows of `time`. Row ids begin at 1.
    pub fn before(time: Timestamp) -> Self {
        Self { time, id: 0 }
    }
}

impl From<(Timestamp, i64)> for RowKey {
    fn from((time, id): (Timestamp, i64)) -> Self {
        Self { time, id }
    }
}

impl From<RowKey> for (Timestamp, i64) {
    fn from(key: RowKey) -> Self {
        (key.time, key.id)
    }
}

/// The JSON in the column `corrections.progress`. Its keys are part of the file format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Progress {
    /// Whether the correction covers its vehicle's rows that have no batch, without a checksum as
    /// proof. That is so in the file where a person gave the command.
    #[serde(rename = "takes_unattributed")]
    pub covers_all_unattributed: bool,
    /// Whether the correction is a rename that leaves nothing under the old name.
    #[serde(rename = "takes_vehicle")]
    pub empties_old_name: bool,
    /// The vehicles whose steps are still to be taken. The last is the current one.
    pub vehicles: Vec<Vehicle>,
    /// The current vehicle's next step. `None` before the work has begun.
    pub step: Option<Step>,
    /// Where `step` goes on. `None` if it has not begun.
    pub after: Option<RowKey>,
    /// Whether the current vehicle has lost a row.
    pub has_removed: bool,
    /// The rows that have left their vehicle, whether removed or moved.
    pub removed: RowCounts,
    /// What the moved rows have added to their new vehicles.
    pub moved: Added,
    /// The number of conflicts and trace points that have become fixes.
    pub promoted: u64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_progress_is_read_and_written_with_its_released_keys() {
        let time = Timestamp::from_unix_ms(0);
        let stored = serde_json::json!({
            "takes_unattributed": true, "takes_vehicle": true, "after": [time, 7]
        });
        let progress: Progress = serde_json::from_value(stored.clone()).unwrap();
        assert!(progress.covers_all_unattributed && progress.empties_old_name);
        assert_eq!(progress.after, Some(RowKey { time, id: 7 }));
        let written = serde_json::to_value(progress).unwrap();
        for (key, value) in stored.as_object().unwrap() {
            assert_eq!(&written[key], value);
        }
    }
}
