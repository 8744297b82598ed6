//! One request at a time over a line that loses, damages, delays and repeats replies.

use std::io::{ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use super::frame::{Deframer, frame};
use super::message::{BATCH, Command, Reply, Request};
use crate::error::{Error, Kind, Result};
use crate::threads::Shutdown;

/// A request is repeated for this long, and then Connect for [`CONNECT_PATIENCE`]. Together
/// they bound how long a dead line is waited for.
const PATIENCE: Duration = Duration::from_secs(4);
const CONNECT_PATIENCE: Duration = Duration::from_secs(3);

/// The wait before a repeat follows the measured round trip, within these bounds.
const SHORTEST_WAIT: Duration = Duration::from_millis(200);
const LONGEST_WAIT: Duration = Duration::from_millis(1500);

/// How often a request is refused, at growing intervals, before the refusal is believed.
const REFUSALS: u32 = 6;
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_millis(25);

/// What came of a request while the handset was alive.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Answer {
    Given(Reply),
    /// A refusal, or a reply too garbled to show which index it is for.
    Rejected(Reply),
    Missing,
}

impl Answer {
    /// The reply, or why there is none to use.
    pub fn reply(&self) -> Result<&Reply, String> {
        match self {
            Self::Given(reply) => Ok(reply),
            Self::Rejected(reply) if reply.status() == Reply::OK => {
                Err("the reply does not have the documented fields".into())
            }
            Self::Rejected(reply) => {
                Err(format!("the handset refused it with status {}", reply.status().escape_ascii()))
            }
            Self::Missing => Err("no intact reply came".into()),
        }
    }

    /// Whatever came, to be kept.
    pub fn raw(&self) -> &[u8] {
        match self {
            Self::Given(reply) | Self::Rejected(reply) => reply.payload(),
            Self::Missing => &[],
        }
    }
}

/// `port` must time out, after some tens of milliseconds, when there is nothing to read.
pub(crate) struct Client<P> {
    port: P,
    deframer: Deframer,
    trailing_comma: bool,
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
            round_trip: SHORTEST_WAIT / 2,
            shutdown,
            clock: Box::new(Instant::now),
        }
    }

    /// Uses a clock that moves on whenever it is read, so that no test waits.
    #[cfg(test)]
    pub fn hurried(port: P, trailing_comma: bool) -> Self {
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

    /// Sends Connect for up to `patience`. `None` means that nothing in PC mode is there.
    pub fn try_connect(&mut self, patience: Duration) -> Result<Option<Reply>> {
        let answer = self.repeat(&Request::new(Command::Connect, &[]), patience)?;
        match answer {
            Answer::Given(reply) => Ok(Some(reply)),
            Answer::Rejected(_) | Answer::Missing => Ok(None),
        }
    }

    /// Connects, and returns the reply, which holds the version.
    pub fn connect(&mut self) -> Result<Reply> {
        self.try_connect(CONNECT_PATIENCE)?.ok_or_else(silence)
    }

    /// Says goodbye. A handset that misses it comes to no harm, so this cannot fail.
    pub fn disconnect(&mut self) {
        let shutdown = std::mem::take(&mut self.shutdown);
        self.repeat(&Request::new(Command::Disconnect, &[]), 2 * SHORTEST_WAIT).ok();
        self.shutdown = shutdown;
    }

    /// Makes a request that is safe to repeat. An error means that the handset is gone.
    pub fn ask(&mut self, request: &Request) -> Result<Answer> {
        let mut answer = self.repeat(request, PATIENCE)?;
        if answer == Answer::Missing {
            self.connect()?;
            answer = self.repeat(request, LONGEST_WAIT)?;
        }
        // One record may be beyond reach; a handset that cannot even count is gone.
        let count = Request::new(Command::CountWaypoints, &[]);
        if answer == Answer::Missing && self.repeat(&count, LONGEST_WAIT)? == Answer::Missing {
            return Err(silence());
        }
        Ok(answer)
    }

    /// A quick look at whether the handset gives what `request` asks for.
    pub fn is_answered(&mut self, request: &Request) -> Result<bool> {
        Ok(self.repeat(request, 4 * SHORTEST_WAIT)?.reply().is_ok())
    }

    /// [`ask`](Self::ask), for the commands whose arguments are all numbers.
    pub fn read(&mut self, command: Command, indexes: &[u32]) -> Result<Answer> {
        self.ask(&Request::new(command, indexes))
    }

    pub fn count(&mut self, command: Command) -> Result<u32> {
        self.read(command, &[])?.reply().and_then(Reply::count).map_err(|problem| {
            Error::new(format!("cannot count the handset's records: {problem}"))
                .with_hint("run `trackbox handset probe` to see what it sends")
        })
    }

    /// The waypoint slots of a route's `length` members, or why they cannot be read.
    pub fn members(&mut self, route: u32, length: u32) -> Result<Result<Vec<u32>, String>> {
        let mut members = Vec::new();
        while let left @ 1.. = length as usize - members.len() {
            let (first, wanted) = (members.len() as u32 + 1, left.min(BATCH));
            let answer = self.read(Command::ReadMembers, &[route, first, wanted as u32])?;
            match answer.reply().and_then(Reply::members) {
                Ok(batch) if batch.is_empty() => {
                    return Ok(Err(format!("member {first} is missing")));
                }
                Ok(batch) => members.extend(batch.into_iter().take(wanted)),
                Err(problem) => return Ok(Err(format!("member {first}: {problem}"))),
            }
        }
        Ok(Ok(members))
    }

    /// Sends, once, a request that must not be applied twice.
    ///
    /// Its reply echoes no index, so a read goes first to flush late replies out of the line.
    pub fn send_once(&mut self, request: &Request) -> Result<Answer> {
        self.count(Command::CountWaypoints)?;
        self.send(request)?;
        self.listen(request, 2 * LONGEST_WAIT)
    }

    /// `patience` is for silence, and starts over with each refusal.
    fn repeat(&mut self, request: &Request, patience: Duration) -> Result<Answer> {
        let (mut start, mut refusals) = ((self.clock)(), 0);
        let mut is_first = true;
        let mut wait = (3 * self.round_trip).clamp(SHORTEST_WAIT, LONGEST_WAIT);
        while let Some(left) = patience.checked_sub((self.clock)() - start) {
            self.send(request)?;
            let mut answer = self.listen(request, wait.min(left))?;
            if let Answer::Rejected(refusal) = &answer {
                refusals += 1;
                if refusals == REFUSALS || request.command == Command::Disconnect {
                    return Ok(answer);
                }
                if refusal.status() == Reply::NOT_CONNECTED && request.command != Command::Connect {
                    self.connect()?;
                }
                // The refusal may be a late one, with our own reply right behind it.
                answer = self.listen(request, PAUSE_AFTER_REFUSAL * refusals)?;
                start = (self.clock)();
            }
            if let Answer::Given(_) = answer {
                // After a repeat, nobody knows which request this answers, or how long it took.
                self.round_trip = if is_first {
                    (7 * self.round_trip + ((self.clock)() - start)) / 8
                } else {
                    self.round_trip.clamp(SHORTEST_WAIT / 3, LONGEST_WAIT / 3) * 5 / 4
                };
                return Ok(answer);
            }
            is_first = false;
            wait = (wait * 3 / 2).min(LONGEST_WAIT);
        }
        Ok(Answer::Missing)
    }

    fn send(&mut self, request: &Request) -> Result<()> {
        let frame = self.frame(request);
        Ok(self.port.write_all(&frame)?)
    }

    /// Waits for the reply to `request`, and drops replies to any other.
    fn listen(&mut self, request: &Request, wait: Duration) -> Result<Answer> {
        let deadline = (self.clock)() + wait;
        let mut is_late = false;
        loop {
            while let Some(payload) = self.deframer.pop() {
                let reply = Reply::from_payload(payload);
                let Some(reply) = reply.filter(|reply| reply.is_for(request.command)) else {
                    continue;
                };
                match request.is_echoed_by(&reply).filter(|_| reply.status() == Reply::OK) {
                    Some(true) => return Ok(Answer::Given(reply)),
                    Some(false) => {}
                    None => return Ok(Answer::Rejected(reply)),
                }
            }
            if is_late {
                return Ok(Answer::Missing);
            }
            if self.shutdown.is_requested() {
                return Err(Error::new("interrupted"));
            }
            let has_received = self.receive()?;
            is_late = (self.clock)() >= deadline;
            if is_late || !has_received {
                self.deframer.skip_false_start();
            }
        }
    }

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

fn silence() -> Error {
    Error::new("the handset does not answer")
        .with_hint("check the cable, and that the handset is on and in PC mode")
        .of_kind(Kind::Unanswered)
}
