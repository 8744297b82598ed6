//! The few threads that read the file, and the limits on their time and on their replies' memory.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use hyper::body::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Served;
use super::reply::WebReply;
use crate::error::Result;
use crate::store::Store;
use crate::threads::locked;

/// Two, so that a download does not freeze the live map.
pub(super) const THREADS: usize = 2;
/// For a request to get a thread, and again for its queries.
const PATIENCE: Duration = Duration::from_secs(20);
/// What large replies may hold together while their clients fetch them.
const UNSENT_BYTES: usize = 96 << 20;
/// Replies up to this size are limited by the number of connections alone, so that the live map
/// goes on while slow downloads have the memory.
const SMALL_BYTES: usize = 64 << 10;

pub(super) struct Readers {
    pub served: Arc<dyn Served>,
    threads: Arc<Semaphore>,
    memory: Arc<Semaphore>,
    /// An earlier version's file is read from a copy, which takes too long to make each time.
    copy: Arc<Mutex<Option<(Store, Stamp)>>>,
}

/// When a file and its write-ahead log were last written.
type Stamp = [Option<SystemTime>; 2];

fn stamp_of(path: &Path) -> Stamp {
    ["", "-wal"].map(|suffix| {
        let file = Store::companion(path, suffix).metadata().ok();
        file.filter(|file| file.len() > 0)?.modified().ok()
    })
}

/// A reply's bytes, which give their memory back when they have been sent.
struct Unsent {
    bytes: Bytes,
    _share: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Readers {
    pub fn new(served: Arc<dyn Served>) -> Self {
        let [threads, memory] = [THREADS, UNSENT_BYTES].map(|size| Arc::new(Semaphore::new(size)));
        Self { served, threads, memory, copy: Arc::default() }
    }

    /// Runs `work` on a connection of its own. None is kept, so the file may be replaced at any time.
    pub async fn reply(
        &self,
        work: impl FnOnce(&Store) -> Result<WebReply> + Send + 'static,
    ) -> WebReply {
        let turn = tokio::time::timeout(PATIENCE, Arc::clone(&self.threads).acquire_owned());
        let Ok(Ok(turn)) = turn.await else {
            return WebReply::busy("too many requests are waiting; try again shortly");
        };
        let (served, copy) = (Arc::clone(&self.served), Arc::clone(&self.copy));
        let reading = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            look(&*served, &copy, |store| within_patience(store, work))
                .unwrap_or_else(WebReply::from)
        });
        match reading.await {
            Ok(reply) => self.account_for(reply),
            Err(_) => WebReply::busy("the server is stopping"),
        }
    }

    fn account_for(&self, mut reply: WebReply) -> WebReply {
        if reply.body.len() <= SMALL_BYTES {
            return reply;
        }
        let bytes = reply.body.len().min(UNSENT_BYTES) as u32;
        let Ok(share) = Arc::clone(&self.memory).try_acquire_many_owned(bytes) else {
            return WebReply::busy("too many large replies are on their way; try again shortly");
        };
        reply.body = Bytes::from_owner(Unsent { bytes: reply.body, _share: share });
        reply
    }
}

fn look(
    served: &dyn Served,
    copy: &Mutex<Option<(Store, Stamp)>>,
    work: impl FnOnce(&mut Store) -> Result<WebReply>,
) -> Result<WebReply> {
    let mut copy = locked(copy);
    if let Some((store, stamp)) = copy.as_mut()
        && *stamp == stamp_of(store.path())
    {
        return work(store);
    }
    *copy = None;
    let mut store = served.open()?;
    if store.is_copy() {
        let stamp = stamp_of(store.path());
        return work(&mut copy.insert((store, stamp)).0);
    }
    drop(copy);
    work(&mut store)
}

fn within_patience(
    store: &mut Store,
    work: impl FnOnce(&Store) -> Result<WebReply>,
) -> Result<WebReply> {
    let deadline = Instant::now() + PATIENCE;
    store.set_deadline(deadline)?;
    match work(store) {
        Err(_) if Instant::now() > deadline => {
            Ok(WebReply::busy("that took too long; ask for a shorter period or a smaller area"))
        }
        result => result,
    }
}
