//! What the database stores of an export job between its runs.

use serde::{Deserialize, Serialize};

use crate::model::Timestamp;
use crate::store::{State, Topic};

/// The state of each `[[export]]` job, under the job's fingerprint, a digest of its settings.
pub(crate) const JOB_STATE: State<str, JobState> = State::new(Topic::Export);

/// How a job's last run went.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct JobState {
    /// The job's path, with its placeholders.
    pub path: String,
    /// When it last ran, or, before its first run, when it was first seen.
    pub time: Timestamp,
    /// How many files that run wrote. `None` before the first run.
    pub files: Option<u32>,
    /// The last file that the job wrote under a second name, because the file with the usual name
    /// has rows that the database lacks.
    #[serde(default)]
    pub beside: Option<String>,
    /// The number of the last correction, such as an erasure or a rename, that was applied to the
    /// job's files.
    #[serde(default, rename = "amended")]
    pub corrected: i64,
}
