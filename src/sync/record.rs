//! What the file remembers of a server.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::corrections::Repairs;
use crate::model::{DAY_MS, Period, Timestamp, Vehicle};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SyncRecord {
    /// The id of the server's tables.
    pub(super) server: String,
    /// When everything was last sent.
    pub time: Option<Timestamp>,
    /// When the server last took an upload.
    pub(super) progress: Option<Timestamp>,
    /// A digest of each layer that is sent whole, as it was last sent.
    pub(super) digests: BTreeMap<String, String>,
    /// The added columns that all rows were sent with.
    pub(super) added: BTreeSet<String>,
    /// The number of the last correction that was carried out on the server.
    #[serde(rename = "amended")]
    pub(super) corrected: i64,
    /// The numbers of those after which the server has yet to be asked what they have left.
    pub(super) unchecked: BTreeSet<i64>,
    /// By a correction's number: what it has left on the server.
    pub left: BTreeMap<i64, String>,
    pub(super) repairs: Repairs,
    /// How many corrections the server had of the file's vehicles, when they were last read.
    pub(super) server_corrections: u64,
    pub(super) foreign: Vec<Foreign>,
}

/// A correction that the server has, and the file does not.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Foreign {
    pub id: String,
    pub vehicle: Vehicle,
    pub new_name: Option<Vehicle>,
    pub period: Period,
    /// Whether the file has sent rows that it may cover, since it was last carried out.
    pub is_due: bool,
}

impl SyncRecord {
    pub fn last_success(&self) -> Option<Timestamp> {
        self.progress.or(self.time)
    }

    /// The time since then; `None` also where the clock has gone back.
    pub fn age(&self) -> Option<Duration> {
        Duration::try_from_secs_f64(Timestamp::now().seconds_since(self.last_success()?)).ok()
    }

    /// Whether the server has had all of the correction with this number.
    pub fn has_reached(&self, correction: i64) -> bool {
        correction <= self.corrected && !self.unchecked.contains(&correction)
    }

    /// Whether work that a correction has begun on the server is unfinished.
    pub(super) fn has_open_work(&self) -> bool {
        !self.repairs.is_empty()
            || !self.unchecked.is_empty()
            || self.foreign.iter().any(|one| one.is_due)
    }

    /// Adds repairs, and joins those of a vehicle that lie close together.
    pub(super) fn add_repairs(&mut self, more: Repairs) {
        self.repairs.extend(more);
        self.repairs.sort_by_key(|(vehicle, period)| (vehicle.clone(), period.from));
        self.repairs.dedup_by(|next, kept| {
            let joins = next.0 == kept.0 && next.1.from.ms_since(kept.1.to) <= DAY_MS / 4;
            if joins {
                kept.1 = kept.1.hull(next.1);
            }
            joins
        });
    }
}
