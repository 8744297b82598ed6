//! Writes an [`Overview`], which is all that `trackbox status` shows, in Prometheus's text format.

use std::path::Path;

use super::SourceStatus;
use super::overview::{ForwardStatus, Overview};
use crate::disk::Disk;
use crate::serve::exposition::{Exposition, label, unix_seconds};

fn labels_of(source: &SourceStatus) -> String {
    format!("{},{}", label("vehicle", &source.vehicle), label("port", &source.port))
}

impl Overview {
    /// The body of the reply to `/metrics`.
    pub(in crate::collector) fn metrics(&self, database: &Path) -> String {
        let mut out = Exposition::default();
        self.collector_metrics(&mut out);
        self.source_metrics(&mut out);
        self.file_metrics(&mut out, database);
        self.forward_metrics(&mut out);
        out.0
    }

    fn collector_metrics(&self, out: &mut Exposition) {
        let status = &self.collector;
        let if_running = |value: f64| self.running.then_some(value);
        let problems = status.problems.len() + usize::from(status.storage_problem.is_some());
        out.add_one("running", "Whether a collector runs on the file.", f64::from(self.running));
        out.add_one("healthy", "Whether `trackbox status` exits 0.", f64::from(self.healthy));
        out.add_one("problems", "Problems with storage and tasks.", if_running(problems as f64));
        let buffered = status.load.buffered as f64;
        let dropped = status.load.dropped as f64;
        out.add_one("buffered_fixes", "Fixes that are not on the disk yet.", if_running(buffered));
        out.add_one(
            "dropped_fixes_total",
            "Fixes that found the buffer full.",
            if_running(dropped),
        );
    }

    fn source_metrics(&self, out: &mut Exposition) {
        let sources = &self.collector.sources;
        let mut add_for_each = |name, help, value: fn(&SourceStatus) -> Option<f64>| {
            out.add(
                name,
                help,
                sources.iter().filter_map(|source| Some((labels_of(source), value(source)?))),
            )
        };
        add_for_each("source_receiving", "Whether the source is sending.", |source| {
            Some(source.receiving.into())
        });
        add_for_each(
            "source_last_fix_age_seconds",
            "Since the source's last fix arrived.",
            |source| source.last_fix.map(|fix| fix.age_s),
        );
        add_for_each("source_satellites_used", "Satellites in the source's last fix.", |source| {
            Some(source.receiver.satellites.iter().filter(|satellite| satellite.used).count() as f64)
        });
        add_for_each("source_sentences_total", "Sentences that arrived whole.", |source| {
            Some(source.sentences as f64)
        });
        let mut rejected = Vec::new();
        for source in sources {
            for (reason, &count) in &source.rejected {
                // The label is the reason's key in the status's JSON.
                if let Ok(serde_json::Value::String(reason)) = serde_json::to_value(reason) {
                    let labels = format!("{},{}", labels_of(source), label("reason", &reason));
                    rejected.push((labels, count as f64));
                }
            }
        }
        out.add("source_rejected_total", "Input that gave no fix, by reason.", rejected);
    }

    fn forward_metrics(&self, out: &mut Exposition) {
        let mut add_for_each = |name, help, value: fn(&ForwardStatus) -> Option<f64>| {
            let sample =
                |target: &ForwardStatus| Some((label("target", &target.name), value(target)?));
            out.add(name, help, self.forward.iter().filter_map(sample))
        };
        add_for_each(
            "forward_backlog_messages",
            "Messages that the target has yet to get.",
            |target| Some(target.backlog as f64),
        );
        add_for_each(
            "forward_set_aside_messages",
            "Messages that are kept, since the target fails on them and takes others.",
            |target| Some(target.set_aside as f64),
        );
        add_for_each("forward_sent_total", "Messages that the target has taken.", |target| {
            Some(target.deliveries.sent as f64)
        });
        add_for_each(
            "forward_skipped_total",
            "Messages that it has rejected for good.",
            |target| Some(target.deliveries.skipped as f64),
        );
        add_for_each(
            "forward_last_success_timestamp_seconds",
            "When it last took one.",
            |target| target.deliveries.last_time.map(unix_seconds),
        );
        add_for_each("forward_failing", "Whether the last try has failed.", |target| {
            Some(target.problem.is_some().into())
        });
    }

    fn file_metrics(&self, out: &mut Exposition, database: &Path) {
        let disk = Disk::of(database);
        let free = disk.map(|disk| disk.free_bytes as f64);
        let size = disk.map(|disk| disk.total_bytes as f64);
        out.add_one("disk_free_bytes", "Free space on the file's disk.", free);
        out.add_one("disk_size_bytes", "The size of the file's disk.", size);
        out.add_one("database_bytes", "The size of the file.", self.file_bytes as f64);
        out.add_one("stored_fixes", "Fixes in the file.", self.fixes as f64);
        out.add(
            "vehicle_last_fix_timestamp_seconds",
            "The time of the vehicle's newest fix in the file.",
            self.vehicles.iter().filter_map(|vehicle| {
                Some((label("vehicle", &vehicle.name), unix_seconds(vehicle.last_time?)))
            }),
        );
        out.add(
            "export_last_run_timestamp_seconds",
            "When the export job last ran.",
            self.exports
                .iter()
                // `files` is `None` for a job that has never run.
                .filter(|job| job.files.is_some())
                .map(|job| (label("path", &job.path), unix_seconds(job.time))),
        );
        out.add(
            "sync_backlog_rows",
            "Rows that the server has yet to get.",
            self.sync.iter().map(|sync| (label("server", &sync.server), sync.backlog as f64)),
        );
        out.add(
            "sync_last_success_timestamp_seconds",
            "When the server last took rows, or was found to lack none.",
            self.sync.iter().filter_map(|sync| {
                Some((label("server", &sync.server), unix_seconds(sync.last_success?)))
            }),
        );
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_cannot_end_its_label() {
        assert_eq!(super::label("vehicle", "a\"} 1\n\\"), r#"vehicle="a\"} 1\n\\""#);
    }
}
