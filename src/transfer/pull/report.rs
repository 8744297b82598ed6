//! The summary of a *pull*, a download of a handset's waypoints, routes and traces.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::model::{Timestamp, Vehicle};
use crate::plural::counted;
use crate::store::{Added, State, Topic};

/// How each vehicle's last pull went.
pub(crate) const LAST_PULL: State<Vehicle, PullReport> = State::new(Topic::Pull);

/// Beyond this many problems, unreadable records are only counted.
const MAX_PROBLEMS_LISTED: usize = 20;

/// What one pull did. It is printed and stored as JSON, so the field names must not change.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct PullReport {
    /// When the pull began.
    pub time: Option<Timestamp>,
    #[serde(flatten)]
    pub added: Added,
    pub new_trace_points: u64,
    /// Records that have been deleted on the handset since the last pull.
    pub gone: u64,
    /// Traces and points that were left out, because the store has pruned data of their age, or
    /// because they were pulled for another vehicle.
    pub pruned: u64,
    /// Other vehicles for which some of this handset's points were pulled earlier. Those points
    /// stay with them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub other_vehicles: Vec<Vehicle>,
    pub unreadable: u64,
    /// Messages about the first few unreadable records, and warnings about the settings.
    pub problems: Vec<String>,
    /// Where and why the pull was cut short.
    pub failure: Option<String>,
}

impl PullReport {
    pub(super) fn add_unreadable(&mut self, record: impl fmt::Display, problem: &str) {
        self.unreadable += 1;
        if self.problems.len() < MAX_PROBLEMS_LISTED {
            self.problems
                .push(format!("{record} is unreadable, and was skipped and kept raw: {problem}"));
        }
    }
}

impl fmt::Display for PullReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Added { waypoints, routes, traces, fixes, .. } = self.added;
        let mut all = waypoints;
        all += routes;
        all += traces;
        write!(
            out,
            "{} new, {} known and {}; ",
            all.new,
            all.known,
            counted(all.changed, "changed record")
        )?;
        // A trace point becomes a fix only where the vehicle had none.
        write!(
            out,
            "{}, {} of them filled gaps",
            counted(self.new_trace_points, "new trace point"),
            fixes.new
        )
    }
}
