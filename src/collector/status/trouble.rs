//! Says a lasting problem once, and says when it is over.

use std::time::{Duration, Instant};

use crate::error::Error;

/// A problem that comes and goes is repeated in the log no oftener than this.
const QUIET: Duration = Duration::from_secs(300);
const REMEMBERED: usize = 4;

#[derive(Debug, Default)]
pub(in crate::collector) struct Trouble {
    current: Option<String>,
    /// Whether the log's last word is that there is a problem.
    is_announced: bool,
    said: Vec<(String, Instant)>,
}

impl Trouble {
    /// `consequence` tells what happens meanwhile.
    pub fn report(&mut self, error: &Error, consequence: &str) {
        let message = error.on_one_line();
        self.said.retain(|(_, at)| at.elapsed() < QUIET);
        let is_news = self.current.as_ref() != Some(&message) || !self.is_announced;
        if is_news
            && self.said.len() < REMEMBERED
            && self.said.iter().all(|(said, _)| *said != message)
        {
            tracing::warn!("{message}; {consequence}");
            self.said.push((message.clone(), Instant::now()));
            self.is_announced = true;
        }
        self.current = Some(message);
    }

    pub fn resolve(&mut self, news: impl std::fmt::Display) {
        self.current = None;
        if std::mem::take(&mut self.is_announced) {
            tracing::info!("{news}");
        }
    }

    pub fn current(&self) -> Option<String> {
        self.current.clone()
    }
}
