//! Prometheus's text format.

use std::collections::BTreeMap;

use crate::model::Timestamp;

/// The labels of a value, as they stand between the braces, and the value.
type Sample = (String, f64);

/// The text of a reply to `/metrics`, while it is being written.
#[derive(Default)]
pub(crate) struct Exposition(pub String);

impl Exposition {
    /// Adds a metric. By Prometheus's convention, it is a counter if `name` ends in `_total`.
    pub fn add(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = Sample>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP trackbox_{name} {help}\n# TYPE trackbox_{name} {kind}\n");
        // Two samples with the same labels would fail the whole scrape, so the last one wins.
        for (labels, value) in BTreeMap::from_iter(samples) {
            let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
            self.0 += &format!("trackbox_{name}{labels} {value}\n");
        }
    }

    /// Adds a metric that has no labels. With `None` it is declared, but has no value.
    pub fn add_one(&mut self, name: &str, help: &str, value: impl Into<Option<f64>>) {
        self.add(name, help, value.into().map(|value| (String::new(), value)));
    }
}

/// `name="text"`, with `text` escaped.
pub(crate) fn label(name: &str, text: &str) -> String {
    format!("{name}=\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

pub(crate) fn unix_seconds(time: Timestamp) -> f64 {
    time.unix_ms() as f64 / 1000.0
}
