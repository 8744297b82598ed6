//! Settings that are valid, and still cannot do what their writer meant.

use super::{Age, Schedule, Settings};
use crate::model::Timestamp;
use crate::platform::names::{doubt_about_path, doubt_about_port};
use crate::source::Address;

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
        for (number, source) in (1..).zip(&self.sources) {
            if let Address::Serial(port) = &source.port
                && let Some(doubt) = doubt_about_port(port)
            {
                doubts.push(format!(
                    "source[{number}].port is {}, {doubt}; \
                     here ports are named as `trackbox ports` shows",
                    source.port
                ));
            }
        }
        let mut paths = vec![("database".to_owned(), self.database.clone())];
        paths.extend(self.inbox.iter().map(|inbox| ("inbox.folder".into(), inbox.folder.clone())));
        let password_file = self.sync.as_ref().and_then(|sync| sync.password_file.clone());
        if let Some(file) = password_file.as_ref().filter(|file| !file.exists()) {
            doubts.push(format!("sync.password_file is {}, which is not there", file.display()));
        }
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
        for (key, path) in paths {
            doubts.extend(
                doubt_about_path(&path)
                    .map(|doubt| format!("{key} is {}, {doubt}", path.display())),
            );
        }
        doubts
    }
}
