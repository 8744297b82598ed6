//! Sends requests to a handset one at a time, and retries them, since a serial line may lose,
//! damage, delay or duplicate a reply.
//!
//! *Connect* is the request that begins a session, which the handset answers only in its *PC mode*.
//! A record's *slot* is its position in the handset's list, counted from 1.

use std::io::{ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use super::frame::{Deframer, frame};
use super::message::{Command, MAX_CHUNK_ITEMS, Reply, Request};
use crate::error::{Error, Kind, Result};
use crate::threads::Shutdown;

/// An unanswered request is retried for this long, and then Connect for [`CONNECT_TIMEOUT`].
/// Together they bound the wait for a handset that has gone.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(4);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// The wait before a retry follows the measured round trip, within these bounds.
const MIN_RETRY_WAIT: Duration = Duration::from_millis(200);
const MAX_RETRY_WAIT: Duration = Duration::from_millis(1500);

/// A first try waits for this many round trips before it is repeated.
const ROUND_TRIPS_PER_WAIT: u32 = 3;
/// The estimate of the round trip until one has been measured.
const INITIAL_ROUND_TRIP: Duration = Duration::from_millis(100);
/// Each measurement moves the estimate by one part in this many, as in TCP.
const ROUND_TRIP_SMOOTHING: u32 = 8;

/// Time for about two tries. It is short, since Disconnect may delay the program's exit.
const DISCONNECT_TIMEOUT: Duration = MIN_RETRY_WAIT.saturating_mul(2);
/// Time for about three tries, for a request that may well go unanswered.
const PROBE_TIMEOUT: Duration = MIN_RETRY_WAIT.saturating_mul(4);
/// A write cannot be repeated, so its one try gets twice the longest ordinary wait.
const WRITE_TIMEOUT: Duration = MAX_RETRY_WAIT.saturating_mul(2);

/// A refusal may be transient, so a request is given up only after this many.
const MAX_REFUSALS: u32 = 6;
/// The pause before the next try is this, times the number of refusals so far.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_millis(25);

/// The result of one request. Only `Accepted` gives a reply to decode. A handset that has gone
/// altogether is reported as an [`Error`] instead.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum RequestOutcome {
    /// A reply with the status of success, which echoes the request's indexes.
    Accepted(Reply),
    /// A refusal, or a reply too garbled to show which index it is for.
    Rejected(Reply),
    /// No intact reply came in time.
    NoReply,
}

impl RequestOutcome {
    /// The reply, or why there is none to use.
    pub fn reply(&self) -> Result<&Reply, String> {
        match self {
            Self::Accepted(reply) => Ok(reply),
            Self::Rejected(reply) if reply.status() == Reply::OK => {
                Err("the reply does not have the documented fields".into())
            }
            Self::Rejected(reply) => {
                Err(format!("the handset refused it with status {}", reply.status().escape_ascii()))
            }
            Self::NoReply => Err("no intact reply came".into()),
        }
    }

    /// The payload of the reply, whether accepted or rejected. Empty if there was no reply.
    pub fn raw(&self) -> &[u8] {
        match self {
            Self::Accepted(reply) | Self::Rejected(reply) => reply.payload(),
            Self::NoReply => &[],
        }
    }
}

/// The computer's side of the protocol.
///
/// A read from `port` must time out after some tens of milliseconds when there is nothing to read,
/// because deadlines and shutdown are only checked between reads.
pub(crate) struct Client<P> {
    port: P,
    deframer: Deframer,
    /// Whether a request's last argument is followed by a comma.
    trailing_comma: bool,
    /// A moving estimate of the time from a request to its reply.
    round_trip: Duration,
    shutdown: Shutdown,
    clock: Box<dyn FnMut() -> Instant>,
}

impl<P: Read + Write> Client<P> {
    pub fn new(port: P, trailing_comma: bool, shutdown: Shutdown) -> Self {
        Self {
            port,
            deframer: Deframer::default(),
            trailing_comma,
            round_trip: INITIAL_ROUND_TRIP,
            shutdown,
            clock: Box::new(Instant::now),
        }
    }

    /// Uses a clock that moves on whenever it is read, so that no test waits.
    #[cfg(test)]
    pub fn with_fast_clock(port: P, trailing_comma: bool) -> Self {
        let mut now = Instant::now();
        let clock = Box::new(move || {
            now += Duration::from_millis(5);
            now
        });
        Self { clock, ..Self::new(port, trailing_comma, Shutdown::default()) }
    }

    pub fn port(&mut self) -> &mut P {
        &mut self.port
    }

    pub fn set_trailing_comma(&mut self, trailing_comma: bool) {
        self.trailing_comma = trailing_comma;
    }

    /// The frame that carries `request`.
    pub fn frame(&self, request: &Request) -> Vec<u8> {
        frame(&request.payload(self.trailing_comma))
    }

    /// Sends Connect for up to `timeout`. `None` means that nothing in PC mode is there.
    pub fn try_connect(&mut self, timeout: Duration) -> Result<Option<Reply>> {
        let outcome = self.send_with_retries(&Request::new(Command::Connect, &[]), timeout)?;
        match outcome {
            RequestOutcome::Accepted(reply) => Ok(Some(reply)),
            RequestOutcome::Rejected(_) | RequestOutcome::NoReply => Ok(None),
        }
    }

    /// Connects, and returns the reply, which holds the version.
    pub fn connect(&mut self) -> Result<Reply> {
        self.try_connect(CONNECT_TIMEOUT)?.ok_or_else(unanswered_error)
    }

    /// Sends Disconnect. Failures are ignored, since a handset that misses it comes to no harm.
    pub fn disconnect(&mut self) {
        // A requested shutdown interrupts any request, but Disconnect must still be sent. So a
        // fresh `Shutdown`, which nobody can request, stands in for the moment.
        let shutdown = std::mem::take(&mut self.shutdown);
        self.send_with_retries(&Request::new(Command::Disconnect, &[]), DISCONNECT_TIMEOUT).ok();
        self.shutdown = shutdown;
    }

    /// Makes a request that is safe to repeat, and connects again if it gets no reply. An error
    /// means that the handset has gone, or that shutdown was requested.
    pub fn request(&mut self, request: &Request) -> Result<RequestOutcome> {
        let mut outcome = self.send_with_retries(request, REQUEST_TIMEOUT)?;
        if outcome == RequestOutcome::NoReply {
            self.connect()?;
            outcome = self.send_with_retries(request, MAX_RETRY_WAIT)?;
        }
        // A handset may fail to send one record. If it does not answer a count either, it has gone.
        let count = Request::new(Command::CountWaypoints, &[]);
        if outcome == RequestOutcome::NoReply
            && self.send_with_retries(&count, MAX_RETRY_WAIT)? == RequestOutcome::NoReply
        {
            return Err(unanswered_error());
        }
        Ok(outcome)
    }

    /// Whether the handset accepts `request` within a short timeout.
    pub fn is_answered(&mut self, request: &Request) -> Result<bool> {
        Ok(self.send_with_retries(request, PROBE_TIMEOUT)?.reply().is_ok())
    }

    /// [`request`](Self::request), for the commands whose arguments are all numbers.
    pub fn read(&mut self, command: Command, indexes: &[u32]) -> Result<RequestOutcome> {
        self.request(&Request::new(command, indexes))
    }

    /// The number of waypoints, routes or traces, according to `command`.
    pub fn count(&mut self, command: Command) -> Result<u32> {
        self.read(command, &[])?.reply().and_then(Reply::count).map_err(|problem| {
            Error::new(format!("cannot count the handset's records: {problem}"))
                .with_hint("run `trackbox handset probe` to see what it sends")
        })
    }

    /// The waypoint slots of a route's members. The inner error says why they cannot be read from
    /// a handset that still answers.
    pub fn members(
        &mut self,
        route_slot: u32,
        member_count: u32,
    ) -> Result<Result<Vec<u32>, String>> {
        let mut members = Vec::new();
        while members.len() < member_count as usize {
            let first = members.len() as u32 + 1;
            let wanted = (member_count as usize - members.len()).min(MAX_CHUNK_ITEMS);
            let outcome = self.read(Command::ReadMembers, &[route_slot, first, wanted as u32])?;
            match outcome.reply().and_then(Reply::members) {
                Ok(chunk) if chunk.is_empty() => {
                    return Ok(Err(format!("member {first} is missing")));
                }
                Ok(chunk) => members.extend(chunk.into_iter().take(wanted)),
                Err(problem) => return Ok(Err(format!("member {first}: {problem}"))),
            }
        }
        Ok(Ok(members))
    }

    /// Sends, once, a request that must not be applied twice.
    ///
    /// The reply to a write echoes no index, so a late reply to an earlier write could pass for
    /// the reply to this one. So a harmless request for a count is sent first. While its reply is
    /// awaited, any such late replies are received and dropped.
    pub fn send_once(&mut self, request: &Request) -> Result<RequestOutcome> {
        self.count(Command::CountWaypoints)?;
        self.send(request)?;
        self.await_reply(request, WRITE_TIMEOUT)
    }

    /// Sends `request` until it is accepted, is refused [`MAX_REFUSALS`] times, or gets no reply
    /// for `timeout`. The timeout starts over with each refusal.
    fn send_with_retries(
        &mut self,
        request: &Request,
        timeout: Duration,
    ) -> Result<RequestOutcome> {
        let mut start = (self.clock)();
        let mut refusals = 0;
        let mut is_first_try = true;
        let mut wait =
            (ROUND_TRIPS_PER_WAIT * self.round_trip).clamp(MIN_RETRY_WAIT, MAX_RETRY_WAIT);
        while let Some(remaining) = timeout.checked_sub((self.clock)() - start) {
            self.send(request)?;
            let mut outcome = self.await_reply(request, wait.min(remaining))?;
            if let RequestOutcome::Rejected(refusal) = &outcome {
                refusals += 1;
                if refusals == MAX_REFUSALS || request.command == Command::Disconnect {
                    return Ok(outcome);
                }
                if refusal.status() == Reply::NOT_CONNECTED && request.command != Command::Connect {
                    self.connect()?;
                }
                // The refusal may be for an earlier request, with the reply to this one behind it.
                outcome = self.await_reply(request, PAUSE_AFTER_REFUSAL * refusals)?;
                start = (self.clock)();
            }
            if let RequestOutcome::Accepted(_) = outcome {
                if is_first_try {
                    let measured = (self.clock)() - start;
                    self.note_round_trip(measured);
                } else {
                    // The reply may be to any of the tries, so nothing can be measured.
                    self.raise_round_trip();
                }
                return Ok(outcome);
            }
            is_first_try = false;
            wait = (wait + wait / 2).min(MAX_RETRY_WAIT);
        }
        Ok(RequestOutcome::NoReply)
    }

    /// Moves the estimate of the round trip a little towards `measured`.
    fn note_round_trip(&mut self, measured: Duration) {
        let weighted_sum = (ROUND_TRIP_SMOOTHING - 1) * self.round_trip + measured;
        self.round_trip = weighted_sum / ROUND_TRIP_SMOOTHING;
    }

    /// Raises the estimate of the round trip by a quarter, so that the next request waits longer.
    /// The estimate is first brought into the range in which it affects that wait.
    fn raise_round_trip(&mut self) {
        let shortest = MIN_RETRY_WAIT / ROUND_TRIPS_PER_WAIT;
        let longest = MAX_RETRY_WAIT / ROUND_TRIPS_PER_WAIT;
        let estimate = self.round_trip.clamp(shortest, longest);
        self.round_trip = estimate + estimate / 4;
    }

    fn send(&mut self, request: &Request) -> Result<()> {
        let frame = self.frame(request);
        Ok(self.port.write_all(&frame)?)
    }

    /// Waits for the reply to `request`, and drops replies to any other.
    fn await_reply(&mut self, request: &Request, wait: Duration) -> Result<RequestOutcome> {
        let deadline = (self.clock)() + wait;
        let mut is_past_deadline = false;
        loop {
            while let Some(payload) = self.deframer.pop() {
                let Some(reply) = Reply::from_payload(payload) else { continue };
                if !reply.is_for(request.command) {
                    continue;
                }
                if reply.status() != Reply::OK {
                    return Ok(RequestOutcome::Rejected(reply));
                }
                match request.is_echoed_by(&reply) {
                    Some(true) => return Ok(RequestOutcome::Accepted(reply)),
                    // A late reply to a request for another index.
                    Some(false) => {}
                    None => return Ok(RequestOutcome::Rejected(reply)),
                }
            }
            if is_past_deadline {
                return Ok(RequestOutcome::NoReply);
            }
            self.shutdown.check()?;
            let has_received = self.receive()?;
            is_past_deadline = (self.clock)() >= deadline;
            if is_past_deadline || !has_received {
                self.deframer.skip_false_start();
            }
        }
    }

    /// Reads once from the port into the deframer, and returns whether any bytes came.
    fn receive(&mut self) -> Result<bool> {
        use ErrorKind::{Interrupted, TimedOut, WouldBlock};
        let mut buffer = [0; 512];
        match self.port.read(&mut buffer) {
            Ok(0) => Err(Error::new("the line was closed").with_hint("check the cable")),
            Ok(length) => {
                self.deframer.feed(&buffer[..length]);
                Ok(true)
            }
            Err(error) if matches!(error.kind(), TimedOut | WouldBlock | Interrupted) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }
}

fn unanswered_error() -> Error {
    Error::new("the handset does not answer")
        .with_hint("check the cable, and that the handset is on and in PC mode")
        .of_kind(Kind::Unanswered)
}
