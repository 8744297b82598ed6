//! Sends messages to one target, and keeps the client for it up to date and connected.
//!
//! A *target* is one `[[forward]]` table of the settings: a webhook, an MQTT broker or a tracking
//! server.

use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant, SystemTime};

use super::client::Client;
use super::failure::{Delivery, Failure};
use super::timeouts::SEND_TIMEOUT;
use crate::error::Error;
use crate::settings::ForwardSettings;
use crate::store::Message;
use crate::threads::Shutdown;

/// When an attempt's thread is given up. An attempt has at most three requests, each of which ends by
/// itself after [`SEND_TIMEOUT`], unless its name lookup hangs.
const ABANDON_AFTER: Duration = SEND_TIMEOUT.saturating_mul(3);
/// How often a shutdown is looked for while a message is on its way.
const SHUTDOWN_POLL: Duration = Duration::from_millis(100);

/// Sends one message at a time to one target. It holds no queue, and does not retry.
pub(crate) struct Sender {
    settings: Arc<ForwardSettings>,
    /// `None` if the secrets and certificates have yet to be read, or to be read again.
    client: Option<Client>,
    /// When each file of secrets or certificates was modified, as last seen.
    file_times: Vec<Option<SystemTime>>,
}

impl Sender {
    pub fn new(settings: ForwardSettings) -> Self {
        Self { settings: Arc::new(settings), client: None, file_times: Vec::new() }
    }

    /// Returns whether a file of secrets or certificates has changed since the last call. If so,
    /// the next message has them read again.
    pub fn notice_changed_files(&mut self) -> bool {
        let files = self.settings.files();
        let file_times =
            Vec::from_iter(files.map(|(_setting, file)| file.metadata().ok()?.modified().ok()));
        let has_changed = file_times != self.file_times;
        if has_changed {
            self.file_times = file_times;
            self.client = None;
        }
        has_changed
    }

    /// Pings or closes an idle MQTT connection, if either is due. Call it twice a second.
    pub fn maintain_connection(&mut self) {
        if let Some(Client::Mqtt(client)) = &mut self.client {
            client.maintain_connection();
        }
    }

    /// Reads the secrets and certificates, so that a mistake in them shows before the first
    /// message.
    pub fn prepare(&mut self) -> Result<(), Error> {
        self.client = Some(Client::new(&self.settings)?);
        Ok(())
    }

    /// Makes one attempt. Returns `None` at a shutdown, without waiting for the network.
    ///
    /// It sends on a thread of its own, which can be abandoned, because a name lookup cannot be
    /// interrupted. The client moves to that thread, and comes back with the result.
    pub fn deliver(
        &mut self,
        message: Message,
        shutdown: &Shutdown,
    ) -> Option<Result<Delivery, Failure>> {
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
