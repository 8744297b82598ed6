//! What the collector is doing just now. It is kept in memory, and costs no disk write.

pub(super) mod board;
pub(super) mod forecast;
mod metrics;
pub(super) mod overview;
pub(super) mod socket;
pub(super) mod trouble;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use self::forecast::Forecast;
use super::buffer::Load;
use crate::model::Timestamp;
use crate::nmea::{Receiver, Skip};
use crate::transfer::Pulled;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SourceState {
    Disconnected,
    #[default]
    Searching,
    Nmea,
    Pc,
    Pulling,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct LastFix {
    pub time: Timestamp,
    /// Since it arrived, which is right even where the system clock is not.
    pub age_s: f64,
    pub lat: f64,
    pub lon: f64,
    pub speed_mps: Option<f64>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SourceStatus {
    pub vehicle: String,
    pub port: String,
    /// The port that was taken, while `port` is a pattern that has found one.
    #[serde(default)]
    pub device: Option<String>,
    pub mode: SourceState,
    pub baud: Option<u32>,
    pub receiving: bool,
    pub problem: Option<String>,
    pub last_fix: Option<LastFix>,
    #[serde(flatten)]
    pub receiver: Receiver,
    pub sentences: u64,
    /// Fixes that cannot be stored, because the receiver sends no date.
    #[serde(default)]
    pub undated: usize,
    pub rejected: BTreeMap<Skip, u64>,
    pub pulls: u64,
    pub last_pull: Option<Pulled>,
    pub progress: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Status {
    pub sources: Vec<SourceStatus>,
    #[serde(flatten)]
    pub load: Load,
    pub storage_problem: Option<String>,
    /// Whatever else is wrong, by the name of the job or the chore.
    pub problems: BTreeMap<String, String>,
    /// The names of the problems that put data at risk.
    #[serde(default)]
    pub risks: BTreeSet<String>,
    #[serde(default)]
    pub disk: Option<Forecast>,
}

impl Status {
    pub fn is_healthy(&self) -> bool {
        let is_well = |source: &SourceStatus| source.receiving && source.undated == 0;
        self.storage_problem.is_none() && self.risks.is_empty() && self.sources.iter().all(is_well)
    }
}
