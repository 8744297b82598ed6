//! The simulated handset's stored records, and its replies to requests in PC mode. No I/O.

use crate::handset::{
    Command, Dialect, MAX_CHUNK_ITEMS, Reply, Request, RouteHeader, parse_integer,
};
use crate::model::{Timestamp, Trace, TraceHeader, TracePoint, Waypoint};

const FIRMWARE: &str = "SIMULATED0000001";
/// The status of a refusal. The vendor's document gives none, other than "not connected".
const REFUSED: u8 = b'2';

type ReplyFields = Vec<Vec<u8>>;

/// A stored route. While it is being written, it has fewer members than its header states.
#[derive(Debug, Clone)]
pub(crate) struct DeviceRoute {
    pub header: RouteHeader,
    /// The slots of its waypoints.
    pub members: Vec<u32>,
}

/// A stored trace. While it is being written, it has fewer points than its header states.
#[derive(Debug, Clone)]
pub(crate) struct DeviceTrace {
    pub header: TraceHeader,
    pub points: Vec<TracePoint>,
}

/// The handset's side of the protocol.
#[derive(Debug, Clone, Default)]
pub(crate) struct Device {
    pub dialect: Dialect,
    pub waypoints: Vec<Waypoint>,
    pub routes: Vec<DeviceRoute>,
    pub traces: Vec<DeviceTrace>,
    /// True from Connect to Disconnect. At other times every request is refused.
    pub is_connected: bool,
    /// If set, a trace that is recorded beyond this many points drops its oldest.
    pub ring_points: Option<u32>,
}

fn field(value: impl ToString) -> Vec<u8> {
    value.to_string().into_bytes()
}

/// The record in a slot, which counts from 1.
fn in_slot<T>(records: &[T], index: u32) -> Option<&T> {
    records.get((index as usize).checked_sub(1)?)
}

fn in_slot_mut<T>(records: &mut [T], index: u32) -> Option<&mut T> {
    records.get_mut((index as usize).checked_sub(1)?)
}

impl Device {
    /// The reply to a frame's payload, or `None` if the payload is not a known request.
    pub fn answer(&mut self, payload: &[u8]) -> Option<Reply> {
        let request = Request::from_payload(payload)?;
        let command = request.command;
        self.is_connected |= command == Command::Connect;
        if !self.is_connected {
            return Some(Reply::new(command, Reply::NOT_CONNECTED, &[]));
        }
        self.is_connected = command != Command::Disconnect;
        let has_right_ending = request.payload(self.dialect.trailing_comma) == payload;
        if !has_right_ending {
            return Some(Self::refusal(command));
        }
        Some(match self.read(&request).or_else(|| self.write(&request)) {
            Some(fields) => Reply::new(command, Reply::OK, &fields),
            None => Self::refusal(command),
        })
    }

    pub fn refusal(command: Command) -> Reply {
        Reply::new(command, REFUSED, &[])
    }

    /// The reply's fields, or `None` if `request` is a write or is invalid.
    fn read(&self, request: &Request) -> Option<ReplyFields> {
        let dialect = &self.dialect;
        let numbers: Vec<u32> =
            request.arguments.iter().map(|text| parse_integer(text)).collect::<Option<_>>()?;
        let degrees = |value| field(dialect.coordinates.write(value));
        let time = |time| field(dialect.write_time(time));
        Some(match (request.command, &numbers[..]) {
            (Command::Connect, []) => vec![field(3), field(FIRMWARE)],
            (Command::Disconnect, []) => vec![],
            (Command::CountWaypoints, []) => vec![field(self.waypoints.len())],
            (Command::CountRoutes, []) => vec![field(self.routes.len())],
            (Command::CountTraces, []) => vec![field(self.traces.len())],
            // A reply has the fields of the request that creates the record, with the slot last.
            (Command::ReadWaypoint, &[index]) => {
                let mut fields =
                    Request::create_waypoint(index, in_slot(&self.waypoints, index)?, dialect)
                        .arguments;
                fields.rotate_left(1);
                fields
            }
            (Command::ReadTrace, &[index]) => {
                Request::create_trace(&in_slot(&self.traces, index)?.header, dialect)
                    .with(index)
                    .arguments
            }
            (Command::ReadRoute, &[index]) => {
                let header = &in_slot(&self.routes, index)?.header;
                vec![dialect.write_text(&header.name), field(header.member_count), field(index)]
            }
            (Command::ReadMembers, &[route, first, count]) if count as usize <= MAX_CHUNK_ITEMS => {
                let all_members = &in_slot(&self.routes, route)?.members;
                let skipped = (first as usize).checked_sub(1)?;
                let members = all_members.get(skipped..)?.get(..count as usize)?;
                [route, first].iter().chain(members).map(field).collect()
            }
            (Command::ReadPoint, &[trace, index]) => {
                let point = in_slot(&in_slot(&self.traces, trace)?.points, index)?;
                vec![
                    field(trace),
                    field(index),
                    degrees(point.position.lat()),
                    degrees(point.position.lon()),
                    field(dialect.write_speed(point.speed_mps)),
                    time(point.time),
                ]
            }
            _ => return None,
        })
    }

    /// Carries out a write, whose reply has no fields. `None` if `request` is not a valid write.
    fn write(&mut self, request: &Request) -> Option<ReplyFields> {
        // A handset knows its encoding, and does not guess.
        let encoding = self.dialect.encoding.or(Some(encoding_rs::GBK));
        let dialect = Dialect { encoding, ..self.dialect };
        let now = Timestamp::now();
        // With a dummy slot appended, a request's arguments can be decoded as a reply's fields.
        let as_reply = |fields: &[Vec<u8>]| {
            Reply::new(request.command, Reply::OK, &[fields, &[field(0)]].concat())
        };
        match (request.command, &request.arguments[..]) {
            (Command::CreateWaypoint, [index, fields @ ..]) if fields.len() == 6 => {
                let index = parse_integer(index)?;
                let waypoint = as_reply(fields).waypoint(&dialect, now).ok()?;
                if index as usize == self.waypoints.len() + 1 {
                    self.waypoints.push(waypoint);
                } else {
                    *in_slot_mut(&mut self.waypoints, index)? = waypoint;
                }
            }
            (Command::CreateRoute, [fields @ .., _valid]) if fields.len() == 2 => {
                let header = as_reply(fields).route(&dialect).ok()?;
                self.routes.push(DeviceRoute { header, members: Vec::new() });
            }
            (Command::WriteMembers, [route, first, count, slots @ ..])
                if is_valid_chunk(count, slots.len()) =>
            {
                let slots: Vec<u32> =
                    slots.iter().map(|text| parse_integer(text)).collect::<Option<_>>()?;
                let members = &mut in_slot_mut(&mut self.routes, parse_integer(route)?)?.members;
                if parse_integer(first)? as usize != members.len() + 1 {
                    return None;
                }
                members.extend(slots);
            }
            (Command::CreateTrace, fields) if fields.len() == 6 => {
                let header = as_reply(fields).trace(&dialect, now).ok()?;
                self.traces.push(DeviceTrace { header, points: Vec::new() });
            }
            (Command::WritePoints, [trace, count, values @ ..])
                if is_valid_chunk(count, values.len().div_ceil(3)) =>
            {
                let point = |values: &[Vec<u8>]| {
                    let [lat, lon, speed] = values else { return None };
                    let position = dialect.read_position(lat, lon).ok()?;
                    Some(TracePoint {
                        speed_mps: dialect.read_speed(speed),
                        ..TracePoint::at(position)
                    })
                };
                let points: Vec<_> = values.chunks(3).map(point).collect::<Option<_>>()?;
                in_slot_mut(&mut self.traces, parse_integer(trace)?)?.points.extend(points);
            }
            _ => return None,
        }
        Some(Vec::new())
    }

    /// Adds a point to `traces[index]` and updates its header, as a handset does while it moves.
    pub fn record(&mut self, index: usize, point: TracePoint) {
        let Some(DeviceTrace { header, points }) = self.traces.get_mut(index) else { return };
        let leg_m = points.last().map_or(0.0, |last| last.position.distance_m(point.position));
        points.push(point);
        header.start = header.start.or(point.time);
        header.end = point.time;
        header.distance_m = Some(header.distance_m.unwrap_or(0.0) + leg_m);
        header.max_speed_mps =
            header.max_speed_mps.into_iter().chain(point.speed_mps).reduce(f64::max);
        header.points += 1;
        if self.ring_points.is_some_and(|capacity| header.points > capacity) {
            points.remove(0);
            header.start = points.first().and_then(|first| first.time);
            header.points -= 1;
        }
    }

    /// Adds a route through the waypoints in the slots `members`.
    pub fn add_route(&mut self, name: &str, members: Vec<u32>) {
        let header = RouteHeader { name: name.into(), member_count: members.len() as u32 };
        self.routes.push(DeviceRoute { header, members });
    }

    /// Adds an empty trace, and returns its index in `traces`.
    pub fn start_trace(&mut self, name: &str) -> usize {
        let header = TraceHeader::of(&Trace { name: name.into(), points: Vec::new() });
        self.traces.push(DeviceTrace { header, points: Vec::new() });
        self.traces.len() - 1
    }
}

/// Whether a request's `count` argument agrees with its number of `items`, and is within the limit.
fn is_valid_chunk(count: &[u8], items: usize) -> bool {
    items <= MAX_CHUNK_ITEMS && parse_integer(count) == Some(items as u32)
}
