//! The threads on which handlers read the database, with limits on a request's time and on the
//! memory of replies that are still being sent.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hyper::body::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::reply::WebReply;
use crate::error::{Kind, Result};
use crate::read::LayerReader;

/// Two, so that a download does not freeze the live map.
pub(super) const READER_THREADS: usize = 2;
/// How long a request may wait for a thread. Its queries are then given the same time again.
pub(crate) const READ_TIMEOUT: Duration = Duration::from_secs(20);
/// The total size of the large replies that may be in memory while their clients fetch them.
const REPLY_BUDGET_BYTES: usize = 96 << 20;
/// Replies up to this size do not count against the budget, so that the live map goes on while
/// slow downloads use the budget up. The limit on connections bounds the memory of small replies.
const SMALL_REPLY_BYTES: usize = 64 << 10;

/// Where the server gets its data: a database, and the status of those who write it. Each method
/// gives up soon after its `deadline`.
pub(crate) trait DataSource: Send + Sync + 'static {
    /// Runs `work` on the database as it is now.
    fn read(
        &self,
        deadline: Instant,
        work: &mut dyn FnMut(&dyn LayerReader) -> Result<()>,
    ) -> Result<()>;
    /// The body of `GET /status`, which is JSON.
    fn status(&self, deadline: Instant) -> Result<Vec<u8>>;
    /// The status in Prometheus's text format.
    fn metrics(&self, deadline: Instant) -> Result<String>;
    /// The path of the roads file, if there is one.
    fn roads_file(&self) -> Option<PathBuf> {
        None
    }
}

/// Runs handlers on at most [`READER_THREADS`] blocking threads.
pub(super) struct ReaderPool {
    /// One permit for each free thread.
    threads: Arc<Semaphore>,
    /// One permit for each free byte of [`REPLY_BUDGET_BYTES`].
    reply_budget: Arc<Semaphore>,
}

/// A reply's body, which returns its size to the budget when hyper drops it after sending.
struct BudgetedBody {
    bytes: Bytes,
    _permit: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for BudgetedBody {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl ReaderPool {
    pub fn new() -> Self {
        Self {
            threads: Arc::new(Semaphore::new(READER_THREADS)),
            reply_budget: Arc::new(Semaphore::new(REPLY_BUDGET_BYTES)),
        }
    }

    /// Runs `handler` on a reader thread, and tells it its deadline. Its error, or a limit that is
    /// hit, becomes the reply.
    pub async fn run(
        &self,
        handler: impl FnOnce(Instant) -> Result<WebReply> + Send + 'static,
    ) -> WebReply {
        let acquire = Arc::clone(&self.threads).acquire_owned();
        let Ok(Ok(thread_permit)) = tokio::time::timeout(READ_TIMEOUT, acquire).await else {
            return WebReply::busy("too many requests are waiting; try again shortly");
        };
        let task = tokio::task::spawn_blocking(move || {
            let _thread_permit = thread_permit;
            let deadline = Instant::now() + READ_TIMEOUT;
            match handler(deadline) {
                Err(error) if Instant::now() > deadline && error.kind() != Kind::Unreachable => {
                    WebReply::busy("that took too long; ask for a shorter period or a smaller area")
                }
                result => result.unwrap_or_else(WebReply::from),
            }
        });
        match task.await {
            Ok(reply) => self.charge_to_budget(reply),
            Err(_) => WebReply::busy("the server is stopping"),
        }
    }

    /// Reserves a large reply's size until it is sent. If the budget has no room, returns a 503.
    fn charge_to_budget(&self, mut reply: WebReply) -> WebReply {
        if reply.body.len() <= SMALL_REPLY_BYTES {
            return reply;
        }
        // A reply larger than the whole budget is charged all of it, or it could never be sent.
        let bytes = reply.body.len().min(REPLY_BUDGET_BYTES) as u32;
        let Ok(permit) = Arc::clone(&self.reply_budget).try_acquire_many_owned(bytes) else {
            return WebReply::busy("too many large replies are on their way; try again shortly");
        };
        reply.body = Bytes::from_owner(BudgetedBody { bytes: reply.body, _permit: permit });
        reply
    }
}
