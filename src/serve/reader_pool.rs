//! The threads on which handlers read the database, with limits on a request's time and on the
//! memory of replies that are still being sent.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use hyper::body::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::reply::WebReply;
use crate::error::Result;
use crate::store::{DatabaseFile, Store};
use crate::threads::locked;

/// Two, so that a download does not freeze the live map.
pub(super) const READER_THREADS: usize = 2;
/// How long a request may wait for a thread. Its queries are then given the same time again.
const READ_TIMEOUT: Duration = Duration::from_secs(20);
/// The total size of the large replies that may be in memory while their clients fetch them.
const REPLY_BUDGET_BYTES: usize = 96 << 20;
/// Replies up to this size do not count against the budget, so that the live map goes on while
/// slow downloads use the budget up. The limit on connections bounds the memory of small replies.
const SMALL_REPLY_BYTES: usize = 64 << 10;

/// Where the server gets its data: a database, and the status of the collector that writes it.
pub(crate) trait DataSource: Send + Sync + 'static {
    /// Opens a new read-only connection.
    fn open(&self) -> Result<Store>;
    /// The status as `trackbox status --json` prints it.
    fn status(&self, store: &Store) -> Result<Vec<u8>>;
    /// The status in Prometheus's text format.
    fn metrics(&self, store: &Store) -> Result<String>;
}

/// Runs handlers on at most [`READER_THREADS`] blocking threads.
pub(super) struct ReaderPool {
    pub source: Arc<dyn DataSource>,
    /// One permit for each free thread.
    threads: Arc<Semaphore>,
    /// One permit for each free byte of [`REPLY_BUDGET_BYTES`].
    reply_budget: Arc<Semaphore>,
    migrated_copy: Arc<Mutex<Option<MigratedCopy>>>,
}

/// A database of an older format is read through a temporary, migrated copy. Making one is too slow
/// for each request, so it is kept until the original changes.
struct MigratedCopy {
    store: Store,
    original_modified: ModifiedTimes,
}

/// When a database and its write-ahead log were last written. `None` for a missing or empty file.
#[derive(PartialEq)]
struct ModifiedTimes {
    database: Option<SystemTime>,
    wal: Option<SystemTime>,
}

impl ModifiedTimes {
    fn of(database: &Path) -> Self {
        let modified = |file: &Path| {
            let metadata = file.metadata().ok()?;
            // Merely opening a database may create an empty log, which is no change.
            if metadata.len() > 0 { metadata.modified().ok() } else { None }
        };
        let wal = DatabaseFile::companion(database, "-wal");
        Self { database: modified(database), wal: modified(&wal) }
    }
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
    pub fn new(source: Arc<dyn DataSource>) -> Self {
        Self {
            source,
            threads: Arc::new(Semaphore::new(READER_THREADS)),
            reply_budget: Arc::new(Semaphore::new(REPLY_BUDGET_BYTES)),
            migrated_copy: Arc::default(),
        }
    }

    /// Runs `handler` on a reader thread. Its error, or a limit that is hit, becomes the reply.
    pub async fn run(
        &self,
        handler: impl FnOnce(&Store) -> Result<WebReply> + Send + 'static,
    ) -> WebReply {
        let acquire = Arc::clone(&self.threads).acquire_owned();
        let Ok(Ok(thread_permit)) = tokio::time::timeout(READ_TIMEOUT, acquire).await else {
            return WebReply::busy("too many requests are waiting; try again shortly");
        };
        let source = Arc::clone(&self.source);
        let migrated_copy = Arc::clone(&self.migrated_copy);
        let task = tokio::task::spawn_blocking(move || {
            let _thread_permit = thread_permit;
            with_store(&*source, &migrated_copy, |store| with_deadline(store, handler))
                .unwrap_or_else(WebReply::from)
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

/// Runs `handler` on the cached [`MigratedCopy`] if its original has not changed since, or else on
/// a new connection. No connection to the database itself is kept, so the file may be replaced at
/// any time.
fn with_store(
    source: &dyn DataSource,
    migrated_copy: &Mutex<Option<MigratedCopy>>,
    handler: impl FnOnce(&mut Store) -> Result<WebReply>,
) -> Result<WebReply> {
    let mut cached = locked(migrated_copy);
    if let Some(copy) = cached.as_mut()
        && copy.original_modified == ModifiedTimes::of(copy.store.path())
    {
        return handler(&mut copy.store);
    }
    *cached = None;
    let mut store = source.open()?;
    if store.is_migrated_copy() {
        let original_modified = ModifiedTimes::of(store.path());
        let copy = cached.insert(MigratedCopy { store, original_modified });
        return handler(&mut copy.store);
    }
    // This connection is not shared, so the other thread need not wait.
    drop(cached);
    handler(&mut store)
}

/// Runs `handler`, and interrupts its queries after [`READ_TIMEOUT`].
fn with_deadline(
    store: &mut Store,
    handler: impl FnOnce(&Store) -> Result<WebReply>,
) -> Result<WebReply> {
    let deadline = Instant::now() + READ_TIMEOUT;
    store.set_deadline(deadline)?;
    match handler(store) {
        Err(_) if Instant::now() > deadline => {
            Ok(WebReply::busy("that took too long; ask for a shorter period or a smaller area"))
        }
        result => result,
    }
}
