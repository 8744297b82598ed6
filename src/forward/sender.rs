//! Sends messages to one target, and backs off while that fails.
//!
//! A *target* is one `[[forward]]` table of the settings: a webhook, an MQTT broker or a tracking
//! server.

use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant, SystemTime};

use super::client::Client;
use super::failure::Failure;
use super::timeouts::{MAX_IDLE, SEND_TIMEOUT};
use crate::error::Error;
use crate::settings::ForwardSettings;
use crate::store::Message;
use crate::threads::Shutdown;

const FIRST_BACKOFF: Duration = Duration::from_secs(1);
/// Short, because a moving box may have a network for only a minute or two.
const MAX_BACKOFF_UNREACHABLE: Duration = Duration::from_secs(15);
/// Long, because each attempt that is answered costs data.
const MAX_BACKOFF_REFUSED: Duration = Duration::from_secs(300);
/// The longest delay that a target can ask for.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);
/// More doublings than this are past either limit, and would only overflow.
const MAX_DOUBLINGS: u32 = 16;
/// The largest share of a delay that is taken off at random.
const MAX_JITTER: f64 = 0.25;
/// When an attempt's thread is given up. An attempt ends by itself after [`SEND_TIMEOUT`], unless
/// its name lookup hangs.
const ABANDON_AFTER: Duration = SEND_TIMEOUT.saturating_mul(2);
/// How often a shutdown is looked for while a message is on its way.
const SHUTDOWN_POLL: Duration = Duration::from_millis(100);

/// Sends one message at a time to one target. It holds no queue: the caller asks
/// [`Self::is_ready`], and offers a message again after a failure.
pub(crate) struct Sender {
    settings: Arc<ForwardSettings>,
    /// `None` if the secrets and certificates have yet to be read, or to be read again.
    client: Option<Client>,
    /// When each file of secrets or certificates was modified, as last seen.
    file_times: Vec<Option<SystemTime>>,
    last_attempt: Instant,
    /// How long after `last_attempt` the next attempt is due.
    backoff: Duration,
    failures_in_a_row: u32,
}

impl Sender {
    pub fn new(settings: ForwardSettings) -> Self {
        Self {
            settings: Arc::new(settings),
            client: None,
            file_times: Vec::new(),
            last_attempt: Instant::now(),
            backoff: Duration::ZERO,
            failures_in_a_row: 0,
        }
    }

    /// Whether an attempt is due. One is due at once if a file of secrets or certificates has
    /// changed. This also closes an MQTT connection that has been idle for too long.
    pub fn is_ready(&mut self) -> bool {
        let files = self.settings.files();
        let file_times =
            Vec::from_iter(files.map(|(_setting, file)| file.metadata().ok()?.modified().ok()));
        if file_times != self.file_times {
            self.file_times = file_times;
            self.client = None;
            self.backoff = Duration::ZERO;
        }
        if let Some(Client::Mqtt(client)) = &mut self.client
            && self.last_attempt.elapsed() >= MAX_IDLE
        {
            client.disconnect();
        }
        self.last_attempt.elapsed() >= self.backoff
    }

    /// Reads the secrets and certificates, so that a mistake in them shows before the first
    /// message.
    pub fn prepare(&mut self) -> Result<(), Error> {
        let client = Client::new(&self.settings);
        self.last_attempt = Instant::now();
        self.backoff = if client.is_ok() { Duration::ZERO } else { MAX_BACKOFF_UNREACHABLE };
        self.client = Some(client?);
        Ok(())
    }

    /// Makes one attempt, and sets when the next is due. Returns `None` at a shutdown, without
    /// waiting for the network.
    pub fn deliver(
        &mut self,
        message: Message,
        shutdown: &Shutdown,
    ) -> Option<Result<(), Failure>> {
        let result = self.attempt(message, shutdown)?;
        self.last_attempt = Instant::now();
        match &result {
            Ok(()) | Err(Failure::Undeliverable(_)) => {
                self.backoff = Duration::ZERO;
                self.failures_in_a_row = 0;
            }
            Err(failure) => {
                self.backoff = backoff(failure, self.failures_in_a_row);
                self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
            }
        }
        Some(result)
    }

    /// Sends on a thread of its own, which can be abandoned, because a name lookup cannot be
    /// interrupted. The client moves to that thread, and comes back with the result.
    fn attempt(&mut self, message: Message, shutdown: &Shutdown) -> Option<Result<(), Failure>> {
        let mut client = match self.client.take().map_or_else(|| Client::new(&self.settings), Ok) {
            Ok(client) => client,
            Err(error) => return Some(Err(Failure::Unreachable(error))),
        };
        let settings = Arc::clone(&self.settings);
        let (result_sender, result_receiver) = channel();
        let start = Instant::now();
        let spawned = std::thread::Builder::new().name("delivery".into()).spawn(move || {
            let result = client.send(&settings, &message);
            result_sender.send((client, result)).ok();
        });
        if let Err(cause) = spawned {
            return Some(Err(Failure::Unreachable(cause.into())));
        }
        loop {
            match result_receiver.recv_timeout(SHUTDOWN_POLL) {
                Ok((client, result)) => {
                    self.client = Some(client);
                    return Some(result);
                }
                Err(_) if shutdown.is_requested() => return None,
                Err(RecvTimeoutError::Timeout) if start.elapsed() < ABANDON_AFTER => {}
                Err(_) => return Some(Err(Failure::Unreachable(Error::new("it does not answer")))),
            }
        }
    }
}

/// The delay before the next attempt, which doubles with each earlier failure. Jitter keeps the
/// boxes of a fleet from all trying again at the same moment.
fn backoff(failure: &Failure, earlier_failures: u32) -> Duration {
    let (max, retry_after) = match failure {
        Failure::RetryLater(_, retry_after) => {
            (MAX_BACKOFF_REFUSED, retry_after.unwrap_or_default())
        }
        _ => (MAX_BACKOFF_UNREACHABLE, Duration::ZERO),
    };
    let doubled = max.min(FIRST_BACKOFF * 2_u32.pow(earlier_failures.min(MAX_DOUBLINGS)));
    let jittered = doubled.mul_f64(1.0 - fastrand::f64() * MAX_JITTER);
    jittered.max(retry_after.min(MAX_RETRY_AFTER))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_backoff_doubles_up_to_a_limit_and_is_never_shorter_than_was_asked() {
        let unreached = Failure::Unreachable(Error::new(""));
        let refused = |asked: Option<u64>| {
            Failure::RetryLater(Error::new(""), asked.map(Duration::from_secs))
        };
        for (failure, earlier, least, most) in [
            (&unreached, 0, 0.75, 1.0),
            (&unreached, 3, 6.0, 8.0),
            (&unreached, u32::MAX, 11.25, 15.0),
            (&refused(None), 20, 225.0, 300.0),
            (&refused(Some(0)), 3, 6.0, 8.0),
            (&refused(Some(900)), 0, 900.0, 900.0),
            (&refused(Some(u64::MAX)), 0, 3600.0, 3600.0),
        ] {
            let seconds = backoff(failure, earlier).as_secs_f64();
            assert!((least..=most).contains(&seconds), "{failure:?} {earlier}: {seconds}");
        }
    }
}
