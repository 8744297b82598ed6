//! The state of the sync with one server, which the database file stores as JSON.
//!
//! A *correction* is the record of an erasure, a rename or a like change to old rows. The file
//! numbers its corrections in the order in which it got them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::{HOUR_MS, Period, Timestamp, Vehicle};
use crate::store::{State, Topic};

/// The state for each server, under the server's name.
pub(crate) const SYNC_STATE: State<str, SyncState> = State::new(Topic::Sync);

/// Two periods of one vehicle that are at most this far apart are repaired as one, since each
/// repair costs several requests.
const MAX_REPAIR_GAP_MS: i64 = 6 * HOUR_MS;

/// Periods whose trips on the server are to be *repaired*, which is worked out anew from the
/// server's fixes. Each comes with its vehicle.
pub(super) type Repairs = Vec<(Vehicle, Period)>;

/// What has been sent to one server, and what remains to be done there. How far each layer has been
/// sent is stored with the log of changes instead. The state holds for one set of tables: a server
/// with another id starts a new one.
///
/// The JSON keys are part of the file format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SyncState {
    /// The random id that the server's tables got when they were made.
    #[serde(rename = "server")]
    pub(super) server_id: String,
    /// When a sync last ran to its end.
    #[serde(rename = "time")]
    pub last_completed: Option<Timestamp>,
    /// When the server last committed any part of a sync.
    #[serde(rename = "progress")]
    pub(super) last_progress: Option<Timestamp>,
    /// By layer name: a digest of the rows last sent, for the layers that are always sent whole.
    pub(super) digests: BTreeMap<String, String>,
    /// Which of the columns that older tables lack the server had at the last sync, each as
    /// `layer.column`. When one appears, its layer is sent again.
    #[serde(rename = "added")]
    pub(super) added_columns: BTreeSet<String>,
    /// The number of the file's last correction that was carried out on the server.
    #[serde(rename = "amended")]
    pub(super) last_correction: i64,
    /// The numbers of the corrections for which the server has yet to be searched for *leftovers*:
    /// rows of a correction's vehicle and period that it could not change there.
    pub(super) unchecked: BTreeSet<i64>,
    /// By a correction's number: the warning about its leftovers.
    #[serde(rename = "left")]
    pub leftovers: BTreeMap<i64, String>,
    /// The vehicles and periods whose trips on the server have yet to be worked out again.
    pub(super) repairs: Repairs,
    /// How many corrections the server had for the file's vehicles, when they were last fetched.
    pub(super) server_corrections: u64,
    /// The corrections that the server has and the file does not, as last fetched.
    pub(super) foreign: Vec<ForeignCorrection>,
}

/// A correction that the server has, and the file does not.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct ForeignCorrection {
    pub id: String,
    /// The names under which the file may send rows that it covers.
    #[serde(default)]
    pub vehicles: BTreeSet<Vehicle>,
    pub period: Period,
    /// Whether the correction must be carried out again, because the file has since sent rows that
    /// it may cover.
    pub is_due: bool,
}

impl SyncState {
    pub fn last_success(&self) -> Option<Timestamp> {
        self.last_progress.or(self.last_completed)
    }

    /// The time since the last success. `None` if there was none, or if the clock has gone back.
    pub fn age(&self) -> Option<Duration> {
        Duration::try_from_secs_f64(Timestamp::now().seconds_since(self.last_success()?)).ok()
    }

    /// Whether the correction with this number was carried out on the server, and checked there.
    pub fn has_reached(&self, correction: i64) -> bool {
        correction <= self.last_correction && !self.unchecked.contains(&correction)
    }

    /// Whether work that a correction has begun on the server is unfinished.
    pub(super) fn has_open_work(&self) -> bool {
        !self.repairs.is_empty()
            || !self.unchecked.is_empty()
            || self.foreign.iter().any(|correction| correction.is_due)
    }

    /// Adds periods to repair, and joins those within [`MAX_REPAIR_GAP_MS`] of each other.
    pub(super) fn add_repairs(&mut self, more: Repairs) {
        self.repairs.extend(more);
        self.repairs.sort_by_key(|(vehicle, period)| (vehicle.clone(), period.from));
        self.repairs.dedup_by(|(next_vehicle, next), (vehicle, kept)| {
            let joins = next_vehicle == vehicle && next.from.ms_since(kept.to) <= MAX_REPAIR_GAP_MS;
            if joins {
                *kept = kept.hull(*next);
            }
            joins
        });
    }
}
