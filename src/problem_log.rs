//! Logs a lasting problem once, however often it recurs, and logs when it is over.

use std::fmt::Display;
use std::time::{Duration, Instant};

use crate::error::Error;

/// A problem that comes and goes is logged at most once in this time.
const REPEAT_AFTER: Duration = Duration::from_secs(300);
/// At most this many different messages are logged within [`REPEAT_AFTER`].
const MAX_RECENT: usize = 4;

/// The current failure, if any, of one operation that is retried, such as opening a port.
#[derive(Debug, Default)]
pub(crate) struct ProblemLog {
    current: Option<String>,
    /// Whether a failure has been logged, and no recovery since.
    is_logged: bool,
    /// The messages that were logged within [`REPEAT_AFTER`], and when.
    recent: Vec<(String, Instant)>,
}

impl ProblemLog {
    /// Records a failure, and logs it unless the same message was logged lately. `consequence`
    /// tells the user what happens until the problem is solved.
    pub fn report(&mut self, error: &Error, consequence: &str) {
        let message = error.on_one_line();
        self.recent.retain(|(_, at)| at.elapsed() < REPEAT_AFTER);
        let is_unchanged = self.is_logged && self.current.as_ref() == Some(&message);
        let is_recent = self.recent.iter().any(|(logged, _)| *logged == message);
        if !is_unchanged && !is_recent && self.recent.len() < MAX_RECENT {
            tracing::warn!("{message}; {consequence}");
            self.recent.push((message.clone(), Instant::now()));
            self.is_logged = true;
        }
        self.current = Some(message);
    }

    /// Records a success, and logs `recovery` if a failure was logged before it.
    pub fn resolve(&mut self, recovery: impl Display) {
        self.current = None;
        if self.is_logged {
            self.is_logged = false;
            tracing::info!("{recovery}");
        }
    }

    /// The message of the last failure, unless a success has followed it.
    pub fn current(&self) -> Option<String> {
        self.current.clone()
    }
}
