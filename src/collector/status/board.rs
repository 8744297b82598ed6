//! The in-memory table into which the collector's threads write their state and their problems.

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::Status;
use super::forecast::Forecast;
use super::source_handle::{SourceHandle, SourceView};
use crate::collector::buffer::Load;
use crate::settings::Source;
use crate::threads::locked;

/// Something that is wrong just now, worded for the user.
struct Problem {
    message: String,
    /// Whether data is at risk, which makes the collector unhealthy.
    is_risk: bool,
}

/// All that a [`Status`] is made from, except the counts of the buffer of fixes.
///
/// Each problem has a key, such as the name of a task, which `status --json` shows. A problem stays
/// until its key is set to `None`, so a task clears its keys when it stops.
#[derive(Default)]
pub(in crate::collector) struct StatusBoard {
    sources: Mutex<Vec<SourceView>>,
    storage_problem: Mutex<Option<String>>,
    problems: Mutex<BTreeMap<String, Problem>>,
    /// How long the disk's free space will last. `None` until that is first estimated.
    forecast: Mutex<Option<Forecast>>,
}

impl StatusBoard {
    /// Lists a source in the status until the returned handle is dropped.
    pub fn add_source(&self, source: &Source) -> SourceHandle {
        let handle = SourceHandle::new(source);
        let mut sources = locked(&self.sources);
        sources.retain(SourceView::is_running);
        sources.push(handle.view());
        handle
    }

    /// Sets or clears the reason why the writer cannot commit.
    pub fn set_storage_problem(&self, message: Option<String>) {
        *locked(&self.storage_problem) = message;
    }

    /// Sets or clears a problem that leaves the collector healthy.
    pub fn set_problem(&self, key: &str, message: Option<String>) {
        self.set(key, message.map(|message| Problem { message, is_risk: false }));
    }

    /// Sets one problem that joins all of `messages`, or clears it if there are none.
    pub fn set_problems(&self, key: &str, messages: &[String]) {
        self.set_problem(key, (!messages.is_empty()).then(|| messages.join("; ")));
    }

    /// Sets or clears a problem that puts data at risk, and so makes `trackbox status` exit 1.
    pub fn set_risk(&self, key: &str, message: Option<String>) {
        self.set(key, message.map(|message| Problem { message, is_risk: true }));
    }

    pub fn has_problem(&self, key: &str) -> bool {
        locked(&self.problems).contains_key(key)
    }

    fn set(&self, key: &str, problem: Option<Problem>) {
        match problem {
            Some(problem) => locked(&self.problems).insert(key.into(), problem),
            None => locked(&self.problems).remove(key),
        };
    }

    pub fn set_forecast(&self, forecast: Forecast) {
        *locked(&self.forecast) = Some(forecast);
    }

    /// How much the database is still expected to grow. Exports must leave that much free.
    pub fn growth_bytes(&self) -> u64 {
        locked(&self.forecast).map_or(0, |forecast| forecast.growth_bytes)
    }

    pub fn status(&self, load: Load) -> Status {
        let mut status = Status { load, ..Status::default() };
        status.sources.extend(locked(&self.sources).iter().filter_map(SourceView::status));
        status.storage_problem.clone_from(&locked(&self.storage_problem));
        status.disk = *locked(&self.forecast);
        for (key, problem) in locked(&self.problems).iter() {
            status.problems.insert(key.clone(), problem.message.clone());
            if problem.is_risk {
                status.risks.insert(key.clone());
            }
        }
        status
    }
}
