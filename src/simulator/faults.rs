//! Injects the faults of a bad cable or of unreliable firmware into the simulator's replies.

use std::str::FromStr;
use std::time::Duration;

use super::device::Device;
use crate::handset::{Command, Reply, Request, frame};

/// The N of a `--fault` that is given without one.
const DEFAULT_N: &str = "20";
const NOISE_BYTES: usize = 12;
/// Longer than a client usually waits before it repeats its request, so that it gets two replies.
const LATE_DELAY: Duration = Duration::from_millis(1200);
/// Longer than a port's read timeout, so that the client sees the line fall quiet within a frame.
const SPLIT_DELAY: Duration = Duration::from_millis(120);
/// The index of a reply's field that holds a point's latitude, or a waypoint's longitude.
const COORDINATE_FIELD: usize = 2;

/// What can go wrong. The variants' comments are the help text of `--fault`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum FaultKind {
    /// The reply is not sent.
    Lost,
    /// The request is not heard.
    Deaf,
    /// One byte of the reply is wrong.
    Corrupt,
    /// The reply comes over a second late.
    Late,
    /// The reply comes twice.
    Doubled,
    /// The reply comes in two parts.
    Split,
    /// Random bytes come before the reply.
    Noise,
    /// A start mark with a huge length comes before the reply.
    FalseStart,
    /// The request is refused.
    Refusal,
    /// The handset restarts, and says "not connected".
    Restart,
    /// Point N of every trace, and waypoint N, have no readable position.
    Unreadable,
    /// The handset stops answering after N requests.
    Dead,
}

/// A value of `--fault`: `KIND=N`, or `KIND` for N = 20. N is never 0. Unless the kind gives N
/// another meaning, the fault occurs at random in one request in N.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fault {
    pub kind: FaultKind,
    pub n: u32,
}

impl FromStr for Fault {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (kind, n) = text.split_once('=').unwrap_or((text, DEFAULT_N));
        let n = n.parse().ok().filter(|&n| n > 0).ok_or("expected a positive number after =")?;
        Ok(Self { kind: crate::names::parse_name(kind)?, n })
    }
}

/// Stands between the requests and a [`Device`]. The same seed and requests give the same faults.
pub(crate) struct FaultInjector {
    faults: Vec<Fault>,
    random: fastrand::Rng,
    requests: u32,
}

impl FaultInjector {
    pub fn new(faults: Vec<Fault>, seed: u64) -> Self {
        Self { faults, random: fastrand::Rng::with_seed(seed), requests: 0 }
    }

    /// The N of this kind of fault, if it is switched on.
    fn parameter(&self, kind: FaultKind) -> Option<u32> {
        self.faults.iter().find(|fault| fault.kind == kind).map(|fault| fault.n)
    }

    /// Decides at random whether the fault occurs this time.
    fn occurs(&mut self, kind: FaultKind) -> bool {
        self.parameter(kind).is_some_and(|n| self.random.u32(..n) == 0)
    }

    /// Passes a request's payload to the device. Returns the pieces of the framed reply, each with
    /// the time to wait before sending it.
    pub fn exchange(&mut self, device: &mut Device, payload: &[u8]) -> Vec<(Duration, Vec<u8>)> {
        use FaultKind::*;
        let Some(mut bytes) = self.reply(device, payload).map(|reply| frame(reply.payload()))
        else {
            return Vec::new();
        };
        if self.occurs(Corrupt) {
            let at = self.random.usize(..bytes.len());
            bytes[at] ^= self.random.u8(1..);
        }
        if self.occurs(Doubled) {
            bytes.extend_from_within(..);
        }
        if self.occurs(Noise) {
            bytes.splice(..0, std::iter::repeat_with(|| self.random.u8(..)).take(NOISE_BYTES));
        }
        if self.occurs(FalseStart) {
            // A frame begins with A0 A2 and two bytes of length. A client can reject the length
            // 0x7FFF at once, but 0x07FF is possible, and makes it wait for that many bytes.
            let length_high = if self.random.bool() { 0x7F } else { 0x07 };
            bytes.splice(..0, [0xA0, 0xA2, length_high, 0xFF]);
        }
        let delay = if self.occurs(Late) { LATE_DELAY } else { Duration::ZERO };
        if self.occurs(Split) {
            let rest = bytes.split_off(self.random.usize(1..bytes.len()));
            return vec![(delay, bytes), (SPLIT_DELAY, rest)];
        }
        vec![(delay, bytes)]
    }

    /// The device's reply, after the faults that drop it or change its content.
    fn reply(&mut self, device: &mut Device, payload: &[u8]) -> Option<Reply> {
        use FaultKind::*;
        let request = Request::from_payload(payload)?;
        self.requests += 1;
        if self.parameter(Dead).is_some_and(|n| self.requests > n) || self.occurs(Deaf) {
            return None;
        }
        if self.occurs(Restart) {
            device.is_connected = false;
        }
        if self.occurs(Refusal) {
            return Some(Device::refusal(request.command));
        }
        let reply = device.answer(payload)?;
        if self.occurs(Lost) {
            return None;
        }

        // The last argument of a request for a point or a waypoint is that point's or waypoint's
        // number.
        let unreadable_index = self.parameter(Unreadable).map(|n| n.to_string().into_bytes());
        let is_unreadable = matches!(request.command, Command::ReadPoint | Command::ReadWaypoint)
            && unreadable_index.as_ref() == request.arguments.last();
        if !is_unreadable {
            return Some(reply);
        }
        let mut fields: Vec<_> = reply.fields().into_iter().map(<[u8]>::to_vec).collect();
        let Some(coordinate) = fields.get_mut(COORDINATE_FIELD) else { return Some(reply) };
        *coordinate = b"?.?".to_vec();
        Some(Reply::new(request.command, Reply::OK, &fields))
    }
}
