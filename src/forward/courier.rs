//! Carries messages to one target, and backs off while it fails.

use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant, SystemTime};

use super::{Failure, IDLE, Link, PATIENCE};
use crate::error::Error;
use crate::settings::ForwardSettings;
use crate::store::Message;
use crate::threads::Shutdown;

const FIRST_PAUSE: Duration = Duration::from_secs(1);
/// A box may have the network for only a minute or two, so it is looked for at least this often.
const LONGEST_UNREACHED: Duration = Duration::from_secs(15);
/// Each try that is answered costs data.
const LONGEST_REFUSED: Duration = Duration::from_secs(300);
const LONGEST_ASKED_FOR: Duration = Duration::from_secs(3600);
const GLANCE: Duration = Duration::from_millis(100);

pub(crate) struct Courier {
    settings: Arc<ForwardSettings>,
    link: Option<Link>,
    /// When the target's files were last changed, as the link has read them.
    files_read: Vec<Option<SystemTime>>,
    last_try: Instant,
    /// How long after that the next is due.
    pause: Duration,
    failures: u32,
}

impl Courier {
    pub fn new(settings: ForwardSettings) -> Self {
        Self {
            settings: Arc::new(settings),
            link: None,
            files_read: Vec::new(),
            last_try: Instant::now(),
            pause: Duration::ZERO,
            failures: 0,
        }
    }

    /// Whether a try is due. A secret or certificate that was just saved is tried at once.
    pub fn is_ready(&mut self) -> bool {
        let changed = |(_, file): (_, &std::path::PathBuf)| file.metadata().ok()?.modified().ok();
        let files = Vec::from_iter(self.settings.files().map(changed));
        if files != self.files_read {
            (self.files_read, self.link, self.pause) = (files, None, Duration::ZERO);
        }
        if let Some(Link::Broker(broker)) = &mut self.link
            && self.last_try.elapsed() >= IDLE
        {
            broker.hang_up();
        }
        self.last_try.elapsed() >= self.pause
    }

    /// Reads the secrets and certificates, ahead of the first message.
    pub fn prepare(&mut self) -> Result<(), Error> {
        let link = Link::new(&self.settings);
        self.last_try = Instant::now();
        self.pause = if link.is_ok() { Duration::ZERO } else { LONGEST_UNREACHED };
        link.map(|link| self.link = Some(link))
    }

    /// Returns `None` at a shutdown, without waiting for the network.
    pub fn deliver(
        &mut self,
        message: Message,
        shutdown: &Shutdown,
    ) -> Option<Result<(), Failure>> {
        let result = self.attempt(message, shutdown)?;
        self.last_try = Instant::now();
        (self.pause, self.failures) = match &result {
            Ok(()) | Err(Failure::Rejected(_)) => (Duration::ZERO, 0),
            Err(failure) => (pause(failure, self.failures), self.failures.saturating_add(1)),
        };
        Some(result)
    }

    /// On a thread of its own, which can be left behind: nothing cuts a name lookup short.
    fn attempt(&mut self, message: Message, shutdown: &Shutdown) -> Option<Result<(), Failure>> {
        let mut link = match self.link.take().map_or_else(|| Link::new(&self.settings), Ok) {
            Ok(link) => link,
            Err(error) => return Some(Err(Failure::Unreached(error))),
        };
        let (settings, (report, reports), start) =
            (Arc::clone(&self.settings), channel(), Instant::now());
        let spawned = std::thread::Builder::new().name("delivery".into()).spawn(move || {
            let result = link.send(&settings, &message);
            report.send((link, result)).ok();
        });
        if let Err(cause) = spawned {
            return Some(Err(Failure::Unreached(cause.into())));
        }
        loop {
            match reports.recv_timeout(GLANCE) {
                Ok((link, result)) => {
                    self.link = Some(link);
                    return Some(result);
                }
                Err(_) if shutdown.is_requested() => return None,
                Err(RecvTimeoutError::Timeout) if start.elapsed() < 2 * PATIENCE => {}
                Err(_) => return Some(Err(Failure::Unreached(Error::new("it does not answer")))),
            }
        }
    }
}

/// Doubles with each `earlier` failure. Chance keeps a fleet from coming back all at once.
fn pause(failure: &Failure, earlier: u32) -> Duration {
    let (longest, asked_for) = match failure {
        Failure::Refused(_, asked_for) => (LONGEST_REFUSED, asked_for.unwrap_or_default()),
        _ => (LONGEST_UNREACHED, Duration::ZERO),
    };
    let own = longest.min(FIRST_PAUSE * 2_u32.pow(earlier.min(16)));
    own.mul_f64(1.0 - fastrand::f64() / 4.0).max(asked_for.min(LONGEST_ASKED_FOR))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_doubles_up_to_a_limit_and_is_never_shorter_than_was_asked() {
        let unreached = Failure::Unreached(Error::new(""));
        let refused =
            |asked: Option<u64>| Failure::Refused(Error::new(""), asked.map(Duration::from_secs));
        for (failure, earlier, least, most) in [
            (&unreached, 0, 0.75, 1.0),
            (&unreached, 3, 6.0, 8.0),
            (&unreached, u32::MAX, 11.25, 15.0),
            (&refused(None), 20, 225.0, 300.0),
            (&refused(Some(0)), 3, 6.0, 8.0),
            (&refused(Some(900)), 0, 900.0, 900.0),
            (&refused(Some(u64::MAX)), 0, 3600.0, 3600.0),
        ] {
            let seconds = pause(failure, earlier).as_secs_f64();
            assert!((least..=most).contains(&seconds), "{failure:?} {earlier}: {seconds}");
        }
    }
}
