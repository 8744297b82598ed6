//! Starting threads, sharing state among them, and asking them to stop.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::platform::process;

/// How often a sleeping thread checks for a shutdown. It has to poll, because a signal handler may
/// only set a flag.
pub(crate) const SHUTDOWN_POLL_INTERVAL: Duration = Duration::from_millis(200);

/// How often [`Worker::stop_all`] checks whether the threads have ended.
const FINISH_POLL_INTERVAL: Duration = Duration::from_millis(10);

/// A request to stop, which all clones share. It cannot be taken back.
#[derive(Debug, Clone, Default)]
pub(crate) struct Shutdown(Arc<AtomicBool>);

impl Shutdown {
    /// A shutdown that is requested by Ctrl-C, or when the system asks the process to stop.
    pub fn on_signals() -> Result<Self> {
        let shutdown = Self::default();
        process::on_stop(&shutdown.0)?;
        Ok(shutdown)
    }

    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_requested(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Fails with "interrupted" if a shutdown was requested.
    pub fn check(&self) -> Result<()> {
        if self.is_requested() { Err(Error::new("interrupted")) } else { Ok(()) }
    }

    /// Sleeps for `duration`, and returns `false` if a shutdown cut that short.
    pub fn sleep(&self, duration: Duration) -> bool {
        let start = Instant::now();
        while !self.is_requested() {
            match duration.checked_sub(start.elapsed()) {
                Some(left) if !left.is_zero() => {
                    std::thread::sleep(left.min(SHUTDOWN_POLL_INTERVAL))
                }
                _ => return true,
            }
        }
        false
    }
}

/// Locks `mutex`, even if it is poisoned. What our mutexes guard is consistent between any two
/// statements, so a thread that died holding one is no reason for the others to stop logging fixes.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A thread that is asked to stop when this is dropped.
pub(crate) struct Worker {
    shutdown: Shutdown,
    thread: JoinHandle<()>,
}

impl Worker {
    pub fn spawn(name: &str, work: impl FnOnce(Shutdown) + Send + 'static) -> Result<Self> {
        let shutdown = Shutdown::default();
        let for_thread = shutdown.clone();
        let thread =
            std::thread::Builder::new().name(name.into()).spawn(move || work(for_thread))?;
        Ok(Self { shutdown, thread })
    }

    pub fn is_finished(&self) -> bool {
        self.thread.is_finished()
    }

    pub fn ask_to_stop(&self) {
        self.shutdown.request();
    }

    /// Asks all `workers` to stop, and waits up to `timeout` for them. One that is stuck, say in a
    /// DNS lookup, is left running.
    pub fn stop_all(workers: impl IntoIterator<Item = Self>, timeout: Duration) {
        let workers = Vec::from_iter(workers);
        let start = Instant::now();
        workers.iter().for_each(Self::ask_to_stop);
        while start.elapsed() < timeout && !workers.iter().all(Self::is_finished) {
            std::thread::sleep(FINISH_POLL_INTERVAL);
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.shutdown.request();
    }
}
