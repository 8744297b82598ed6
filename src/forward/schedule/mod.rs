//! Decides which of a target's messages is sent next, and when. It does no I/O and reads no clock.
//!
//! Messages go oldest first, and the oldest is tried until it arrives. But an answer such as 500
//! does not say whether the target is down, or fails on just that message. So when the oldest has
//! failed in that way several times, each further failure is followed at once by a few *probes*,
//! which are later messages.
//!
//! - If the probes fail too, it is an outage. All messages wait, and keep their order.
//! - If one is accepted, each message before it gets one more try. One that still fails is *set
//!   aside*: it stays in the database, but no longer holds up the others.
//!
//! A probe overtakes a good message only if an outage ends in the moment between the two.

#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use super::backoff::{MAX_BACKOFF_UNREACHABLE, backoff, requested_delay};
use super::failure::{Delivery, Failure};
use crate::error::{Error, Result};
use crate::store::{Message, MessageBody, MessageKey, MessageState};

/// Probing starts when the oldest message has failed this often, which takes about 30 s.
const FAILURES_BEFORE_PROBING: u32 = 6;
/// A target that has lately had a message set aside is likely to fail on more. They would come
/// faster than they are set aside, if each held up the queue for 30 s.
const FAILURES_BEFORE_PROBING_AGAIN: u32 = 2;
/// How long after a message was set aside that lower number applies.
const PROBE_SOONER_FOR: Duration = Duration::from_secs(600);
/// The most probes that follow one failure of the oldest message.
const MAX_PROBES: u32 = 5;
/// The longest backoff while a message waits that has not been tried.
const MAX_BACKOFF_WITH_UNTRIED: Duration = MAX_BACKOFF_UNREACHABLE;
/// The most messages that one accepted probe can have set aside. A target that is recovering may
/// accept one request and then fail again, which must not set aside a whole backlog.
const MAX_SET_ASIDE_PER_PROBE: u32 = 10;
/// How often one of the events that are set aside is tried again.
const RETRY_SET_ASIDE_EVERY: Duration = Duration::from_secs(600);

/// One target's messages.
pub(crate) trait Queue {
    /// The oldest message in `state`. With `after`, the oldest that is later than that key.
    fn oldest(
        &mut self,
        state: MessageState,
        after: Option<&MessageKey>,
    ) -> Result<Option<Message>>;
}

/// What is to become of the message that was tried.
#[derive(Debug)]
pub(crate) enum Verdict {
    Sent(Delivery),
    /// The target has rejected it for good.
    Skipped(Error),
    /// It is to be tried again.
    Waits(Error),
    /// It fails while later messages arrive.
    SetAside(Error),
    /// It was set aside earlier, and has failed again.
    StaysSetAside,
}

/// Why a message was chosen.
#[derive(Clone, Copy, PartialEq)]
enum Attempt {
    Oldest,
    Probe,
    SetAside,
}

/// The oldest message, while all its failures are [ambiguous](Failure::is_ambiguous).
struct Blockage {
    key: MessageKey,
    failures: u32,
    /// The number of backoffs so far. An attempt that is made early, for the sake of an untried
    /// message, starts no new one. Otherwise the end of an outage would be noticed later.
    backoffs: u32,
    /// When the backoff ends if a message waits that has not been tried.
    due_with_untried: Instant,
    /// The number of probes since the last failure. `None` if no more are to follow it.
    probes_made: Option<u32>,
    /// The first of those probes.
    first_probe: Option<MessageKey>,
    /// The last probe that was chosen among the messages that have failed before.
    last_repeated_probe: Option<MessageKey>,
}

/// A probe that the target has accepted, until the messages before it have been dealt with.
struct AcceptedProbe {
    key: MessageKey,
    set_asides_left: u32,
}

/// The order and the pace of one target's attempts. Each message that [`Self::next`] returns is to
/// be tried, and the result passed to [`Self::record`].
pub(crate) struct Schedule {
    attempt: Attempt,
    /// When the backoff ends.
    due: Instant,
    failures_in_a_row: u32,
    blockage: Option<Blockage>,
    /// The newest message that has been a probe, while older ones wait.
    newest_probe: Option<MessageKey>,
    accepted_probe: Option<AcceptedProbe>,
    last_set_aside: Option<Instant>,
    /// When the next event that is set aside is tried.
    retry_due: Instant,
    /// The last event that was so tried. They take turns.
    last_retried: Option<MessageKey>,
}

impl Schedule {
    pub fn new(now: Instant) -> Self {
        Self {
            attempt: Attempt::Oldest,
            due: now,
            failures_in_a_row: 0,
            blockage: None,
            newest_probe: None,
            accepted_probe: None,
            last_set_aside: None,
            retry_due: now,
            last_retried: None,
        }
    }

    /// Ends the backoff, as when the user has changed a password.
    pub fn resume(&mut self, now: Instant) {
        self.due = now;
        self.end_probing();
    }

    /// The message to try now, if any.
    pub fn next(&mut self, queue: &mut impl Queue, now: Instant) -> Result<Option<Message>> {
        let probe = self.next_probe(queue);
        if let Ok(Some(_)) = probe {
            self.attempt = Attempt::Probe;
            return probe;
        }
        self.end_probing();
        probe?;
        if !self.is_due(queue, now)? {
            return Ok(None);
        }
        let oldest = queue.oldest(MessageState::Waiting, None)?;
        let is_passed = |key: &MessageKey| oldest.as_ref().is_none_or(|oldest| oldest.key > *key);
        self.newest_probe.take_if(|key| is_passed(key));
        self.accepted_probe.take_if(|probe| is_passed(&probe.key));
        if oldest.is_some() {
            self.attempt = Attempt::Oldest;
            return Ok(oldest);
        }
        self.attempt = Attempt::SetAside;
        self.next_set_aside_event(queue, now)
    }

    fn is_due(&self, queue: &mut impl Queue, now: Instant) -> Result<bool> {
        match &self.blockage {
            _ if now >= self.due => Ok(true),
            Some(blockage) if now >= blockage.due_with_untried => {
                let newest_tried = self.newest_probe.as_ref().max(Some(&blockage.key));
                Ok(queue.oldest(MessageState::Waiting, newest_tried)?.is_some())
            }
            _ => Ok(false),
        }
    }

    /// The first probe is always the second oldest message, so that a single failing message
    /// changes the order of no others. Then come those that have not been tried. If there are none,
    /// the rest take turns, since they may have failed only in an outage.
    fn next_probe(&mut self, queue: &mut impl Queue) -> Result<Option<Message>> {
        let Some(blockage) = &mut self.blockage else { return Ok(None) };
        let Some(made @ ..MAX_PROBES) = blockage.probes_made else { return Ok(None) };
        blockage.probes_made = Some(made + 1);
        let key_of = |probe: &Option<Message>| probe.as_ref().map(|probe| probe.key.clone());
        if made == 0 {
            let probe = queue.oldest(MessageState::Waiting, Some(&blockage.key))?;
            blockage.first_probe = key_of(&probe);
            return Ok(probe);
        }
        let untried = queue.oldest(MessageState::Waiting, self.newest_probe.as_ref())?;
        if untried.is_some() || made > 1 {
            return Ok(untried);
        }
        let after = blockage.last_repeated_probe.as_ref().max(blockage.first_probe.as_ref());
        let probe = queue.oldest(MessageState::Waiting, after)?;
        blockage.last_repeated_probe = key_of(&probe);
        Ok(probe)
    }

    fn end_probing(&mut self) {
        if let Some(blockage) = &mut self.blockage {
            blockage.probes_made = None;
        }
    }

    /// Only events are tried again unasked. An old position would move the vehicle back on a map.
    fn next_set_aside_event(
        &mut self,
        queue: &mut impl Queue,
        now: Instant,
    ) -> Result<Option<Message>> {
        if now < self.retry_due {
            return Ok(None);
        }
        self.retry_due = now + RETRY_SET_ASIDE_EVERY;
        let mut message = queue.oldest(MessageState::SetAside, self.last_retried.as_ref())?;
        if message.is_none() {
            message = queue.oldest(MessageState::SetAside, None)?;
        }
        self.last_retried = message.as_ref().map(|message| message.key.clone());
        Ok(message.filter(|message| matches!(message.content, MessageBody::Event(_))))
    }

    /// Takes the result of trying the message `key`, which [`Self::next`] returned last.
    pub fn record(
        &mut self,
        key: &MessageKey,
        result: Result<Delivery, Failure>,
        now: Instant,
    ) -> Verdict {
        match (self.attempt, result) {
            (Attempt::Oldest, Ok(delivery)) => {
                self.unblock(now);
                Verdict::Sent(delivery)
            }
            (Attempt::Oldest, Err(Failure::Undeliverable(error))) => {
                self.unblock(now);
                Verdict::Skipped(error)
            }
            (Attempt::Oldest, Err(failure)) => self.record_failure_of_oldest(key, failure, now),
            (Attempt::Probe, result) => self.record_probe(key, result, now),
            (Attempt::SetAside, Ok(delivery)) => {
                self.retry_due = now;
                Verdict::Sent(delivery)
            }
            (Attempt::SetAside, Err(_)) => Verdict::StaysSetAside,
        }
    }

    fn record_failure_of_oldest(
        &mut self,
        key: &MessageKey,
        failure: Failure,
        now: Instant,
    ) -> Verdict {
        if !failure.is_ambiguous() {
            self.back_off(&failure, now);
        } else if let Some(probe) = &mut self.accepted_probe
            && probe.set_asides_left > 0
        {
            probe.set_asides_left -= 1;
            self.last_set_aside = Some(now);
            return Verdict::SetAside(failure.into_error());
        } else {
            self.accepted_probe = None;
            self.block(key, &failure, now);
        }
        Verdict::Waits(failure.into_error())
    }

    fn record_probe(
        &mut self,
        key: &MessageKey,
        result: Result<Delivery, Failure>,
        now: Instant,
    ) -> Verdict {
        let verdict = match result {
            Ok(delivery) => {
                self.unblock(now);
                let set_asides_left = MAX_SET_ASIDE_PER_PROBE;
                self.accepted_probe = Some(AcceptedProbe { key: key.clone(), set_asides_left });
                Verdict::Sent(delivery)
            }
            Err(Failure::Undeliverable(error)) => Verdict::Skipped(error),
            Err(failure) if failure.is_ambiguous() => Verdict::Waits(failure.into_error()),
            Err(failure) => {
                self.back_off(&failure, now);
                return Verdict::Waits(failure.into_error());
            }
        };
        self.newest_probe = self.newest_probe.take().max(Some(key.clone()));
        verdict
    }

    fn unblock(&mut self, now: Instant) {
        self.due = now;
        self.failures_in_a_row = 0;
        self.blockage = None;
    }

    /// After a failure that any message would have had.
    fn back_off(&mut self, failure: &Failure, now: Instant) {
        self.due = now + backoff(failure, self.failures_in_a_row);
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        self.blockage = None;
        self.accepted_probe = None;
    }

    /// After an ambiguous failure of the oldest message. The backoff counts only this message's own
    /// such failures, so that an earlier outage does not put off the probes.
    fn block(&mut self, key: &MessageKey, failure: &Failure, now: Instant) {
        let earlier = self.blockage.take().filter(|blockage| blockage.key == *key);
        let failures = earlier.as_ref().map_or(0, |blockage| blockage.failures).saturating_add(1);
        let mut backoffs = earlier.as_ref().map_or(0, |blockage| blockage.backoffs);
        if earlier.is_some() && now < self.due {
            self.due = self.due.max(now + requested_delay(failure));
        } else {
            self.due = now + backoff(failure, backoffs);
            backoffs = backoffs.saturating_add(1);
        }
        let failures_needed = match self.last_set_aside {
            Some(then) if now - then < PROBE_SOONER_FOR => FAILURES_BEFORE_PROBING_AGAIN,
            _ => FAILURES_BEFORE_PROBING,
        };
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        self.blockage = Some(Blockage {
            key: key.clone(),
            failures,
            backoffs,
            due_with_untried: now + requested_delay(failure).max(MAX_BACKOFF_WITH_UNTRIED),
            probes_made: (failures >= failures_needed).then_some(0),
            first_probe: None,
            last_repeated_probe: earlier.and_then(|blockage| blockage.last_repeated_probe),
        });
    }
}
