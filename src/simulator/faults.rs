//! What a bad cable or a moody handset does to an exchange.

use std::str::FromStr;
use std::time::Duration;

use super::device::Device;
use crate::handset::{Command, Reply, Request, frame};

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

/// `KIND` or `KIND=N`. Unless the kind says otherwise, it strikes one request in N, at random.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fault {
    pub kind: FaultKind,
    pub n: u32,
}

impl FromStr for Fault {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (kind, n) = text.split_once('=').unwrap_or((text, "20"));
        let n = n.parse().ok().filter(|&n| n > 0).ok_or("expected a positive number after =")?;
        Ok(Self { kind: crate::names::parse_name(kind)?, n })
    }
}

pub(crate) struct Faults {
    faults: Vec<Fault>,
    random: fastrand::Rng,
    requests: u32,
}

impl Faults {
    pub fn new(faults: Vec<Fault>, seed: u64) -> Self {
        Self { faults, random: fastrand::Rng::with_seed(seed), requests: 0 }
    }

    fn setting(&self, kind: FaultKind) -> Option<u32> {
        self.faults.iter().find(|fault| fault.kind == kind).map(|fault| fault.n)
    }

    fn strikes(&mut self, kind: FaultKind) -> bool {
        self.setting(kind).is_some_and(|n| self.random.u32(..n) == 0)
    }

    /// Puts a request to the device, and returns what to send, each piece after its delay.
    pub fn exchange(&mut self, device: &mut Device, payload: &[u8]) -> Vec<(Duration, Vec<u8>)> {
        use FaultKind::*;
        let Some(mut bytes) = self.reply(device, payload).map(|reply| frame(reply.payload()))
        else {
            return Vec::new();
        };
        if self.strikes(Corrupt) {
            let at = self.random.usize(..bytes.len());
            bytes[at] ^= self.random.u8(1..);
        }
        if self.strikes(Doubled) {
            bytes.extend_from_within(..);
        }
        if self.strikes(Noise) {
            bytes.splice(..0, std::iter::repeat_with(|| self.random.u8(..)).take(12));
        }
        if self.strikes(FalseStart) {
            bytes.splice(..0, [0xA0, 0xA2, if self.random.bool() { 0x7F } else { 0x07 }, 0xFF]);
        }
        let delay = Duration::from_millis(if self.strikes(Late) { 1200 } else { 0 });
        let cut = if self.strikes(Split) { self.random.usize(1..bytes.len()) } else { bytes.len() };
        let rest = (cut < bytes.len()).then(|| (Duration::from_millis(120), bytes.split_off(cut)));
        [(delay, bytes)].into_iter().chain(rest).collect()
    }

    fn reply(&mut self, device: &mut Device, payload: &[u8]) -> Option<Reply> {
        use FaultKind::*;
        let request = Request::from_payload(payload)?;
        self.requests += 1;
        if self.setting(Dead).is_some_and(|n| self.requests > n) || self.strikes(Deaf) {
            return None;
        }
        device.is_connected &= !self.strikes(Restart);
        if self.strikes(Refusal) {
            return Some(Device::refusal(request.command));
        }
        let reply = device.answer(payload).filter(|_| !self.strikes(Lost))?;

        let is_chosen = self.setting(Unreadable).map(|n| n.to_string().into_bytes()).as_ref()
            == request.arguments.last();
        let mut fields: Vec<_> = reply.fields().into_iter().map(<[u8]>::to_vec).collect();
        match fields.get_mut(2).filter(|_| {
            is_chosen && matches!(request.command, Command::ReadPoint | Command::ReadWaypoint)
        }) {
            Some(coordinate) => *coordinate = b"?.?".to_vec(),
            None => return Some(reply),
        }
        Some(Reply::new(request.command, Reply::OK, &fields))
    }
}
