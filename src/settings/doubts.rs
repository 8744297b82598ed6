//! Settings that are valid, and still cannot do what their writer meant.

use super::{Age, Schedule, Settings};
use crate::model::Timestamp;
use crate::platform::paths::com_port;
use crate::source::Address;

/// Whether a path has a drive letter or backslashes, which here are parts of one odd name.
fn is_from_windows(path: &str) -> bool {
    let is_drive =
        |part: &str| matches!(part.as_bytes(), [letter, b':'] if letter.is_ascii_alphabetic());
    path.contains('\\') || path.split('/').any(is_drive)
}

fn is_windows_port(port: &Address) -> bool {
    let Address::Serial(path) = port else { return false };
    com_port(&path.file_name().unwrap_or_default().to_string_lossy()).is_some() && !path.exists()
}

impl Settings {
    /// The ages under which nothing is deleted, each with the way to write it.
    pub fn unclear_ages(&self) -> Vec<String> {
        let keeps = (1..).zip(&self.jobs).map(|(n, job)| (format!("export[{n}].keep"), &job.keep));
        let unclear = |(key, age): (String, &Option<Age>)| match age {
            Some(Age::Unclear(advice)) => Some(format!("{key} deletes nothing, because {advice}")),
            _ => None,
        };
        [("retention".into(), &self.retention)]
            .into_iter()
            .chain(keeps)
            .filter_map(unclear)
            .collect()
    }

    pub fn doubts(&self, now: Timestamp) -> Vec<String> {
        let mut doubts = Vec::new();
        for (number, source) in (1..).zip(&self.sources).filter(|(_, s)| is_windows_port(&s.port)) {
            doubts.push(format!(
                "source[{number}].port is {}, a Windows port; \
                 here ports are named as `ls /dev/serial/by-id` shows",
                source.port
            ));
        }
        let mut paths = vec![("database".to_owned(), self.database.clone())];
        paths.extend(self.inbox.iter().map(|inbox| ("inbox.folder".into(), inbox.folder.clone())));
        let password_file = self.sync.as_ref().and_then(|sync| sync.password_file.clone());
        paths.extend(password_file.map(|file| ("sync.password_file".into(), file)));

        let own = self.sources.iter().map(|source| &source.vehicle);
        let known = Vec::from_iter(own.chain(self.inbox.iter().map(|inbox| &inbox.vehicle)));
        for (number, job) in (1..).zip(&self.jobs) {
            paths.push((format!("export[{number}].path"), job.name().into()));
            // Without a source this is an office, whose vehicles come from other boxes' files.
            let is_unknown = |vehicle: &_| !self.sources.is_empty() && !known.contains(vehicle);
            if let Some(vehicle) = job.vehicle.as_ref().filter(is_unknown) {
                let names = Vec::from_iter(known.iter().map(|vehicle| vehicle.as_str())).join(", ");
                doubts.push(format!(
                    "export[{number}].vehicle is \"{vehicle}\", which no source has; they have: {names}"
                ));
            }
            if matches!(job.schedule, Schedule::Cron(_)) && job.next_after(now).is_none() {
                doubts.push(format!("export[{number}].cron names a date that never comes"));
            }
            let period = job.span.period(job.zone, now);
            if period.from > period.to {
                doubts
                    .push(format!("export[{number}].from is after its to, so it selects nothing"));
            }
        }
        for (number, target) in (1..).zip(&self.forward) {
            let place = |key| format!("forward[{number}].{key}");
            paths.extend(target.files().map(|(key, file)| (place(key), file.clone())));
            let is_heard =
                |name: &&String| self.sources.iter().any(|s| s.vehicle.as_str() == *name);
            let unheard = target.subscription.vehicles.iter().find(|name| !is_heard(name));
            if let Some(vehicle) = unheard.filter(|_| !self.sources.is_empty()) {
                doubts.push(format!(
                    "{} is \"{vehicle}\", which no source has, so nothing of it is sent",
                    place("vehicle")
                ));
            }
        }
        for (key, path) in paths.iter().filter(|(_, path)| is_from_windows(&path.to_string_lossy()))
        {
            doubts.push(format!(
                "{key} is {}, a Windows path; here folders are divided by /, with no drive letter",
                path.display()
            ));
        }
        doubts
    }
}
