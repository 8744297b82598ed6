//! Warnings about settings that are valid, but cannot do what the user probably meant.

use std::path::PathBuf;

use super::{Age, Schedule, Settings};
use crate::model::Timestamp;
use crate::platform::names::{warning_about_path, warning_about_port};
use crate::source::Address;

impl Settings {
    /// A warning for each `retention` or `keep` that deletes nothing because its [`Age`] is
    /// ambiguous.
    pub fn age_warnings(&self) -> Vec<String> {
        let mut ages = vec![("retention".to_owned(), &self.retention)];
        for (number, job) in (1..).zip(&self.jobs) {
            ages.push((format!("export[{number}].keep"), &job.keep));
        }
        let mut warnings = Vec::new();
        for (key, age) in ages {
            if let Some(Age::Ambiguous(advice)) = age {
                warnings.push(format!("{key} deletes nothing, because {advice}"));
            }
        }
        warnings
    }

    /// All warnings except the [`age_warnings`](Self::age_warnings). Each begins with the key that
    /// it is about.
    pub fn warnings(&self, now: Timestamp) -> Vec<String> {
        let mut warnings = self.port_warnings();
        if let Some(sync) = &self.sync
            && let Some(file) = &sync.password_file
            && !file.exists()
        {
            warnings.push(format!("sync.password_file is {}, which is not there", file.display()));
        }
        warnings.extend(self.job_warnings(now));
        warnings.extend(self.forward_warnings());
        for (key, path) in self.paths_by_key() {
            if let Some(problem) = warning_about_path(&path) {
                warnings.push(format!("{key} is {}, {problem}", path.display()));
            }
        }
        warnings
    }

    fn port_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (number, source) in (1..).zip(&self.sources) {
            if let Address::Serial(port) = &source.port
                && let Some(problem) = warning_about_port(port)
            {
                warnings.push(format!(
                    "source[{number}].port is {}, {problem}; \
                     here ports are named as `trackbox ports` shows",
                    source.port
                ));
            }
        }
        warnings
    }

    /// Warnings about `[[export]]` jobs that would never run, or would select no rows.
    fn job_warnings(&self, now: Timestamp) -> Vec<String> {
        let expected = self.expected_vehicles();
        let known_vehicles = Vec::from_iter(expected.iter().map(|vehicle| vehicle.as_str()));
        let mut warnings = Vec::new();
        for (number, job) in (1..).zip(&self.jobs) {
            // A database without sources gets its vehicles by merging other databases, so any name
            // may be right.
            if !self.sources.is_empty()
                && let Some(vehicle) = &job.vehicle
                && !known_vehicles.contains(&vehicle.as_str())
            {
                let names = known_vehicles.join(", ");
                warnings.push(format!(
                    "export[{number}].vehicle is \"{vehicle}\", which no source has; they have: {names}"
                ));
            }
            if matches!(job.schedule, Schedule::Cron(_)) && job.next_after(now).is_none() {
                warnings.push(format!("export[{number}].cron names a date that never comes"));
            }
            let period = job.time_range.period(job.time_zone, now);
            if period.from > period.to {
                warnings
                    .push(format!("export[{number}].from is after its to, so it selects nothing"));
            }
        }
        warnings
    }

    /// A warning for each `[[forward]]` target that names a vehicle which no source has. Only live
    /// fixes are forwarded, so the vehicle of files imported from the inbox does not count.
    fn forward_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.sources.is_empty() {
            return warnings;
        }
        let has_source =
            |name: &str| self.sources.iter().any(|source| source.vehicle.as_str() == name);
        for (number, target) in (1..).zip(&self.forward) {
            if let Some(vehicle) =
                target.subscription.vehicles.iter().find(|name| !has_source(name))
            {
                warnings.push(format!(
                    "forward[{number}].vehicle is \"{vehicle}\", which no source has, \
                     so nothing of it is sent"
                ));
            }
        }
        warnings
    }

    /// The paths to check for a spelling that does not suit this operating system, each with its
    /// dotted key.
    fn paths_by_key(&self) -> Vec<(String, PathBuf)> {
        let mut paths = vec![("database".to_owned(), self.database.clone())];
        if let Some(inbox) = &self.inbox {
            paths.push(("inbox.folder".into(), inbox.folder.clone()));
        }
        if let Some(file) = self.sync.as_ref().and_then(|sync| sync.password_file.clone()) {
            paths.push(("sync.password_file".into(), file));
        }
        for (number, job) in (1..).zip(&self.jobs) {
            paths.push((format!("export[{number}].path"), job.name().into()));
        }
        for (number, target) in (1..).zip(&self.forward) {
            for (key, file) in target.files() {
                paths.push((format!("forward[{number}].{key}"), file.clone()));
            }
        }
        paths
    }
}
