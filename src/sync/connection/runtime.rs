//! Runs the asynchronous PostgreSQL driver from blocking code, with a timeout.

use std::pin::pin;
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Runtime};

use crate::error::{Error, Result};
use crate::sync::failure::NETWORK_HINT;
use crate::threads::{SHUTDOWN_POLL_INTERVAL, Shutdown};

/// Long enough for the runtime to poll its socket, and too short to be noticed.
const BRIEF_RUN: Duration = Duration::from_millis(2);

/// A runtime without threads. The connection that is spawned on it reads and writes only during a
/// call of one of these methods.
pub(super) struct BlockingRuntime {
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
    shutdown: Shutdown,
}

impl BlockingRuntime {
    pub fn new(shutdown: &Shutdown) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        Ok(Self { runtime: Some(runtime), shutdown: shutdown.clone() })
    }

    /// Runs `work` to its end. Fails after `timeout`, or soon after a shutdown is requested.
    pub fn block_on<T>(&self, timeout: Duration, work: impl Future<Output = T>) -> Result<T> {
        let start = Instant::now();
        let mut work = pin!(work);
        while let Some(runtime) = &self.runtime {
            let Some(left) = timeout.checked_sub(start.elapsed()) else { break };
            let step =
                async { tokio::time::timeout(left.min(SHUTDOWN_POLL_INTERVAL), &mut work).await };
            match runtime.block_on(step) {
                Ok(result) => return Ok(result),
                Err(_) if self.shutdown.is_requested() => return Err(Error::new("it was stopped")),
                Err(_) => {}
            }
        }
        Err(Error::new("the server did not answer in time").with_hint(NETWORK_HINT))
    }

    /// Gives the connection a moment to read what has arrived, and to write what is queued.
    pub fn run_briefly(&self) {
        // The future never ends, so this always times out. Meanwhile the connection's task runs.
        self.block_on(BRIEF_RUN, std::future::pending::<()>()).ok();
    }
}

impl Drop for BlockingRuntime {
    /// Does not wait for a name lookup that hangs.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
