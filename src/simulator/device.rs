//! The simulated handset's stored records, and its replies to requests in PC mode. No I/O.
//!
//! A *handset* is a handheld GPS unit, and *PC mode* the mode in which it answers a binary
//! protocol. Its records are waypoints, routes and traces (recorded tracks). A record's *slot* is
//! its position in its list, counted from 1.

use crate::handset::{
    Command, Dialect, MAX_CHUNK_ITEMS, Reply, Request, RouteHeader, parse_integer,
};
use crate::model::{Timestamp, Trace, TraceHeader, TracePoint, Waypoint};

const FIRMWARE: &str = "SIMULATED0000001";
/// The first field of the reply to Connect in the vendor's example. Its meaning is not documented.
const CONNECT_FIRST_FIELD: u32 = 3;
/// The status of a refusal. It is our invention: the vendor's document shows only `0` for success
/// and `1` for "not connected".
const REFUSED: u8 = b'2';

/// Name, latitude, longitude, altitude, symbol and time.
const WAYPOINT_FIELDS: usize = 6;
/// Name and number of waypoints.
const ROUTE_FIELDS: usize = 2;
/// Name, start, end, distance, number of points and top speed.
const TRACE_FIELDS: usize = 6;
/// Latitude, longitude and speed, for each point that is written.
const POINT_FIELDS: usize = 3;

type ReplyFields = Vec<Vec<u8>>;

/// A stored route. While it is being written, it has fewer members than its header states.
#[derive(Debug, Clone)]
pub(crate) struct DeviceRoute {
    pub header: RouteHeader,
    /// The slots of the waypoints that the route passes.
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
fn in_slot<T>(records: &[T], slot: u32) -> Option<&T> {
    records.get((slot as usize).checked_sub(1)?)
}

fn in_slot_mut<T>(records: &mut [T], slot: u32) -> Option<&mut T> {
    records.get_mut((slot as usize).checked_sub(1)?)
}

impl Device {
    /// The reply to a frame's payload, or `None` if the payload is not a known request.
    pub fn answer(&mut self, payload: &[u8]) -> Option<Reply> {
        let request = Request::from_payload(payload)?;
        let command = request.command;
        if !self.is_connected && command != Command::Connect {
            return Some(Reply::new(command, Reply::NOT_CONNECTED, &[]));
        }
        self.is_connected = command != Command::Disconnect;
        // The handset insists on its dialect's choice of a comma after the last argument, or none.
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
            (Command::Connect, []) => vec![field(CONNECT_FIRST_FIELD), field(FIRMWARE)],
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
        // Without an encoding, a dialect guesses between UTF-8 and GBK for each name that it reads.
        // A handset has one fixed encoding, so use GBK, in which such a dialect writes.
        let encoding = self.dialect.encoding.or(Some(encoding_rs::GBK));
        let dialect = Dialect { encoding, ..self.dialect };
        let now = Timestamp::now();
        // With a dummy slot appended, a request's arguments can be decoded as a reply's fields.
        let as_reply = |fields: &[Vec<u8>]| {
            let dummy_slot = field(0);
            Reply::new(request.command, Reply::OK, &[fields, &[dummy_slot]].concat())
        };
        match (request.command, &request.arguments[..]) {
            (Command::CreateWaypoint, [index, fields @ ..]) if fields.len() == WAYPOINT_FIELDS => {
                let index = parse_integer(index)?;
                let waypoint = as_reply(fields).waypoint(&dialect, now).ok()?;
                if index as usize == self.waypoints.len() + 1 {
                    self.waypoints.push(waypoint);
                } else {
                    *in_slot_mut(&mut self.waypoints, index)? = waypoint;
                }
            }
            (Command::CreateRoute, [fields @ .., _valid]) if fields.len() == ROUTE_FIELDS => {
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
            (Command::CreateTrace, fields) if fields.len() == TRACE_FIELDS => {
                let header = as_reply(fields).trace(&dialect, now).ok()?;
                self.traces.push(DeviceTrace { header, points: Vec::new() });
            }
            (Command::WritePoints, [trace, count, values @ ..])
                if is_valid_chunk(count, values.len().div_ceil(POINT_FIELDS)) =>
            {
                let point = |values: &[Vec<u8>]| {
                    let [lat, lon, speed] = values else { return None };
                    let position = dialect.read_position(lat, lon).ok()?;
                    Some(TracePoint {
                        speed_mps: dialect.read_speed(speed),
                        ..TracePoint::at(position)
                    })
                };
                let points: Vec<_> =
                    values.chunks(POINT_FIELDS).map(point).collect::<Option<_>>()?;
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
        if point.speed_mps > header.max_speed_mps {
            header.max_speed_mps = point.speed_mps;
        }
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

/// Whether a request's `count` argument agrees with the number of route members or trace points
/// that it carries, and is within the limit.
fn is_valid_chunk(count: &[u8], carried: usize) -> bool {
    carried <= MAX_CHUNK_ITEMS && parse_integer(count) == Some(carried as u32)
}
