//! The payloads of frames: requests and replies.
//!
//! A request is `B6`, a command byte, and arguments separated by commas. A reply is `B5`, the
//! request's command byte, a status byte, and fields that each end in a comma. Numbers are text.
//!
//! A record's *slot* is its position in the handset's list of waypoints, routes or traces, counted
//! from 1. The reply to a read *echoes* the indexes that were asked for.

use crate::plural::counted;
use std::fmt::Display;

const REQUEST_MARK: u8 = 0xB6;
const REPLY_MARK: u8 = 0xB5;

/// Where the parts of a reply's payload are, after its mark.
const COMMAND_OFFSET: usize = 1;
const STATUS_OFFSET: usize = 2;
const FIELDS_OFFSET: usize = 3;

/// How many fields precede the echoed slot in the reply with a waypoint or a trace's header. There
/// are more if the name holds commas.
const WAYPOINT_OR_TRACE_FIELDS: usize = 6;
/// Likewise for a route's header: its name and its number of members.
const ROUTE_FIELDS: usize = 2;
/// A reply with route members or a trace point begins with this many echoed indexes: the slot of
/// the route or trace, and the position in it.
pub(super) const LEADING_INDEXES: usize = 2;

/// The most route members or trace points in one message.
pub(crate) const MAX_CHUNK_ITEMS: usize = 16;

/// A command, whose discriminant is its byte in a message. A route's *members* are the waypoints
/// that it passes, given by their slots. The protocol has no command to delete a record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Command {
    Connect = 0x30,
    Disconnect = 0x32,
    CountWaypoints = 0x33,
    CountRoutes = 0x34,
    CountTraces = 0x35,
    ReadRoute = 0x36,
    ReadTrace = 0x37,
    ReadWaypoint = 0x38,
    ReadMembers = 0x39,
    ReadPoint = 0x3A,
    CreateWaypoint = 0x3C,
    CreateRoute = 0x3D,
    WriteMembers = 0x3E,
    CreateTrace = 0x40,
    WritePoints = 0x41,
}

impl Command {
    fn from_byte(byte: u8) -> Option<Self> {
        use Command::*;
        let reads = [ReadRoute, ReadTrace, ReadWaypoint, ReadMembers, ReadPoint];
        let writes = [CreateWaypoint, CreateRoute, WriteMembers, CreateTrace, WritePoints];
        let others = [Connect, Disconnect, CountWaypoints, CountRoutes, CountTraces];
        [reads, writes, others].into_iter().flatten().find(|&command| command as u8 == byte)
    }
}

/// A field's text, without the spaces and NULs around it.
pub(super) fn unpadded(field: &[u8]) -> Option<&str> {
    Some(std::str::from_utf8(field).ok()?.trim_matches([' ', '\0']))
}

/// The decimal integer in a field, which may be padded.
pub(crate) fn parse_integer(field: &[u8]) -> Option<u32> {
    unpadded(field)?.parse().ok()
}

/// Splits at commas. A comma at the very end does not begin another field.
fn split_fields(text: &[u8]) -> Vec<&[u8]> {
    let mut fields: Vec<_> = text.split(|&byte| byte == b',').collect();
    fields.pop_if(|last| last.is_empty());
    fields
}

/// A message to the handset. The protocol has no escaping, so no argument may hold a comma.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Request {
    pub command: Command,
    pub arguments: Vec<Vec<u8>>,
}

impl Request {
    pub fn new(command: Command, numbers: &[u32]) -> Self {
        numbers.iter().fold(Self { command, arguments: Vec::new() }, Self::with)
    }

    /// Appends an argument.
    pub fn with(self, value: impl Display) -> Self {
        self.with_bytes(value.to_string().into_bytes())
    }

    pub fn with_bytes(mut self, argument: Vec<u8>) -> Self {
        self.arguments.push(argument);
        self
    }

    /// With `trailing_comma`, the last argument is followed by a comma too.
    pub fn payload(&self, trailing_comma: bool) -> Vec<u8> {
        let mut payload = vec![REQUEST_MARK, self.command as u8];
        payload.extend(self.arguments.join(&b','));
        if trailing_comma && !self.arguments.is_empty() {
            payload.push(b',');
        }
        payload
    }

    pub fn from_payload(payload: &[u8]) -> Option<Self> {
        let [REQUEST_MARK, command, arguments @ ..] = payload else { return None };
        let arguments = split_fields(arguments).into_iter().map(<[u8]>::to_vec).collect();
        Some(Self { command: Command::from_byte(*command)?, arguments })
    }

    /// Whether `reply` echoes this request's indexes, or `None` if it is too garbled to tell.
    pub(super) fn is_echoed_by(&self, reply: &Reply) -> Option<bool> {
        let fields = reply.fields();
        let echoed_indexes = match self.command {
            Command::ReadWaypoint | Command::ReadTrace => {
                fields.get(WAYPOINT_OR_TRACE_FIELDS..)?.last_chunk::<1>()?
            }
            Command::ReadRoute => fields.get(ROUTE_FIELDS..)?.last_chunk::<1>()?,
            Command::ReadMembers | Command::ReadPoint => fields.get(..LEADING_INDEXES)?,
            // The other replies echo nothing.
            _ => return Some(true),
        };
        let mut all_match = true;
        for (echoed, requested) in echoed_indexes.iter().zip(&self.arguments) {
            all_match &= parse_integer(echoed)? == parse_integer(requested)?;
        }
        Some(all_match)
    }
}

/// A message from the handset, as its unchanged payload. The payload always has at least three
/// bytes: the reply mark, the command and the status.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Reply(Vec<u8>);

impl Reply {
    /// The status of success. Any other status is a refusal.
    pub const OK: u8 = b'0';
    /// The status with which the handset refuses requests until it has received Connect.
    pub const NOT_CONNECTED: u8 = b'1';

    pub fn new(command: Command, status: u8, fields: &[Vec<u8>]) -> Self {
        let mut payload = vec![REPLY_MARK, command as u8, status];
        for field in fields {
            payload.extend(field.iter().chain(b","));
        }
        Self(payload)
    }

    pub fn from_payload(payload: Vec<u8>) -> Option<Self> {
        matches!(payload[..], [REPLY_MARK, _, _, ..]).then_some(Self(payload))
    }

    pub fn payload(&self) -> &[u8] {
        &self.0
    }

    pub fn is_for(&self, command: Command) -> bool {
        self.0[COMMAND_OFFSET] == command as u8
    }

    pub fn status(&self) -> u8 {
        self.0[STATUS_OFFSET]
    }

    pub fn fields(&self) -> Vec<&[u8]> {
        split_fields(&self.0[FIELDS_OFFSET..])
    }

    /// The fields without the echoed indexes. This identifies a record even if its slot shifts.
    pub fn fields_without_indexes(&self) -> Vec<u8> {
        let fields = self.fields();
        let kept = if self.is_for(Command::ReadPoint) {
            LEADING_INDEXES..fields.len()
        } else {
            // A waypoint or a header ends in its slot.
            0..fields.len().saturating_sub(1)
        };
        fields.get(kept).unwrap_or_default().join(&b',')
    }

    /// The leading name and the `N` fields after it. Counting from the end lets a name hold commas.
    pub(super) fn name_and_fields<const N: usize>(&self) -> Result<(Vec<u8>, [&[u8]; N]), String> {
        let fields = self.fields();
        match fields.split_last_chunk::<N>() {
            Some((name, rest)) if !name.is_empty() => Ok((name.join(&b','), *rest)),
            _ => Err(format!("it has {} instead of {}", counted(fields.len(), "field"), N + 1)),
        }
    }
}
