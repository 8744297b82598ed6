//! What the collector is doing just now. This status is kept in memory, and costs no disk write.
//!
//! A *source* is one GPS device on one port. A *pull* reads a handset's stored records.
//!
//! The names of the fields here are the keys of `trackbox status --json`.

pub(super) mod board;
pub(super) mod forecast;
mod metrics;
pub(super) mod overview;
pub(super) mod socket;
pub(super) mod source_handle;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use self::forecast::Forecast;
use super::buffer::Load;
use crate::error::Error;
use crate::model::Timestamp;
use crate::nmea::{ReceiverStatus, SkipReason};
use crate::transfer::PullReport;

/// The key in [`Status::problems`] under which an invalid settings file is listed.
pub(super) const INVALID_SETTINGS_KEY: &str = "settings file";

/// The text of that problem.
pub(super) fn invalid_settings_problem(error: &Error) -> String {
    format!(
        "the collector keeps its old settings, and would not start with the new ones: {}",
        error.on_one_line()
    )
}

/// The key in [`Status::problems`] of a `[[forward]]` target's problem.
pub(super) fn forward_problem_key(target: &str) -> String {
    format!("forward {target}")
}

/// What a source's port is doing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SourceState {
    /// The port cannot be opened, or has failed.
    Disconnected,
    /// Nothing that can be decoded comes from the port.
    #[default]
    Searching,
    /// NMEA sentences are arriving.
    Nmea,
    /// A handset is in PC mode, in which it answers commands and sends no fixes.
    Pc,
    /// A handset's stored records are being read.
    Pulling,
}

/// The fix that a source delivered last.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct LastFix {
    pub time: Timestamp,
    /// The time since the fix arrived, by the monotonic clock, so it is right even if the date is
    /// not set.
    pub age_s: f64,
    pub lat: f64,
    pub lon: f64,
    pub speed_mps: Option<f64>,
}

/// The status of one source. Its counts run from when its thread started.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SourceStatus {
    pub vehicle: String,
    pub port: String,
    /// The port that is open, if `port` has wildcards.
    #[serde(default)]
    pub device: Option<String>,
    pub mode: SourceState,
    pub baud: Option<u32>,
    /// Whether a sentence has come lately, or a handset answers in PC mode.
    pub receiving: bool,
    /// Why the port was last given up, until it works again.
    pub problem: Option<String>,
    pub last_fix: Option<LastFix>,
    #[serde(flatten)]
    pub receiver: ReceiverStatus,
    /// The number of NMEA sentences that arrived whole.
    pub sentences: u64,
    /// Fixes that cannot be stored, because the receiver sends no date.
    #[serde(default)]
    pub undated: usize,
    /// Input that gave no fix, counted by reason.
    pub rejected: BTreeMap<SkipReason, u64>,
    /// The number of pulls that have ended, complete or not.
    pub pulls: u64,
    pub last_pull: Option<PullReport>,
    /// How far the current pull has got.
    pub progress: Option<String>,
}

/// The status of a running collector, as it is sent over the status socket.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Status {
    pub sources: Vec<SourceStatus>,
    #[serde(flatten)]
    pub load: Load,
    /// Why the writer cannot commit.
    pub storage_problem: Option<String>,
    /// Whatever else is wrong, by the name of the export job, task or file concerned.
    pub problems: BTreeMap<String, String>,
    /// The keys of those `problems` that put data at risk.
    #[serde(default)]
    pub risks: BTreeSet<String>,
    #[serde(default)]
    pub disk: Option<Forecast>,
}

impl Status {
    /// Whether every source is being logged, and no data is at risk.
    pub fn is_healthy(&self) -> bool {
        let is_logging = |source: &SourceStatus| source.receiving && source.undated == 0;
        self.storage_problem.is_none()
            && self.risks.is_empty()
            && self.sources.iter().all(is_logging)
    }
}
