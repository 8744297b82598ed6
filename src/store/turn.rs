//! Lets other programs write during long work.
//!
//! SQLite keeps no queue: a program that waits for the write lock tries every so often, and would
//! seldom hit the moment between two of our transactions.

use std::path::Path;
use std::time::{Duration, Instant};

use super::CollectorLock;

const LONGEST_TURN: Duration = Duration::from_secs(1);
/// A little longer than SQLite sleeps between two tries.
const PAUSE: Duration = Duration::from_millis(110);

#[derive(Default)]
pub(super) struct Turn {
    since: Option<Instant>,
}

impl Turn {
    /// To be called between two transactions. It costs nothing on a file that has no collector.
    pub fn give_way(&mut self, database: &Path) {
        if self.since.get_or_insert_with(Instant::now).elapsed() > LONGEST_TURN {
            if CollectorLock::was_ever_taken(database) {
                std::thread::sleep(PAUSE);
            }
            self.since = None;
        }
    }
}
