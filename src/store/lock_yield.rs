//! Lets other programs write during long work.
//!
//! SQLite keeps no queue: a program that waits for the write lock tries every so often, and would
//! seldom hit the moment between two of our transactions.

use std::path::Path;
use std::time::{Duration, Instant};

use super::file::companions::CollectorLock;

/// How long a series of transactions runs before it pauses.
const YIELD_INTERVAL: Duration = Duration::from_secs(1);
/// A little longer than a waiting SQLite connection sleeps between two tries for the lock.
const PAUSE: Duration = Duration::from_millis(110);

/// Times a series of transactions, and pauses it about once a second.
#[derive(Default)]
pub(super) struct LockYielder {
    working_since: Option<Instant>,
}

impl LockYielder {
    /// Call this between two transactions. The pauses are for a collector (`trackbox run`), which
    /// must go on logging, so a file that has never had one gets none.
    pub fn yield_if_due(&mut self, database: &Path) {
        if self.working_since.get_or_insert_with(Instant::now).elapsed() > YIELD_INTERVAL {
            if CollectorLock::was_ever_taken(database) {
                std::thread::sleep(PAUSE);
            }
            self.working_since = None;
        }
    }
}
