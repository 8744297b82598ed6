//! The handset's memory, and its answers in PC mode.

use crate::handset::{BATCH, Command, Dialect, Reply, Request, RouteHeader, integer};
use crate::model::{Timestamp, TraceHeader, TracePoint, Waypoint};

const FIRMWARE: &str = "SIMULATED0000001";
const REFUSED: u8 = b'2';

type ReplyFields = Vec<Vec<u8>>;

#[derive(Debug, Clone, Default)]
pub(crate) struct Device {
    pub dialect: Dialect,
    pub waypoints: Vec<Waypoint>,
    /// Each with the slots of its members so far.
    pub routes: Vec<(RouteHeader, Vec<u32>)>,
    /// Each with its points so far.
    pub traces: Vec<(TraceHeader, Vec<TracePoint>)>,
    pub is_connected: bool,
    /// If set, a trace that is recorded beyond this many points drops its oldest.
    pub ring_points: Option<u32>,
}

fn text(value: impl ToString) -> Vec<u8> {
    value.to_string().into_bytes()
}

/// The record in a slot, which counts from 1.
fn slot<T>(records: &[T], index: u32) -> Option<&T> {
    records.get((index as usize).checked_sub(1)?)
}

fn slot_mut<T>(records: &mut [T], index: u32) -> Option<&mut T> {
    records.get_mut((index as usize).checked_sub(1)?)
}

impl Device {
    /// `None` for what is no request at all.
    pub fn answer(&mut self, payload: &[u8]) -> Option<Reply> {
        let request = Request::from_payload(payload)?;
        let command = request.command;
        self.is_connected |= command == Command::Connect;
        if !self.is_connected {
            return Some(Reply::new(command, Reply::NOT_CONNECTED, &[]));
        }
        self.is_connected = command != Command::Disconnect;
        let is_well_formed = request.payload(self.dialect.trailing_comma) == payload;
        let fields =
            is_well_formed.then(|| self.read(&request).or_else(|| self.write(&request))).flatten();
        Some(fields.map_or_else(
            || Self::refusal(command),
            |fields| Reply::new(command, Reply::OK, &fields),
        ))
    }

    pub fn refusal(command: Command) -> Reply {
        Reply::new(command, REFUSED, &[])
    }

    fn read(&self, request: &Request) -> Option<ReplyFields> {
        let dialect = &self.dialect;
        let numbers: Vec<u32> =
            request.arguments.iter().map(|field| integer(field)).collect::<Option<_>>()?;
        let degrees = |value| text(dialect.coordinates.write(value));
        let time = |time| text(dialect.write_time(time));
        Some(match (request.command, &numbers[..]) {
            (Command::Connect, []) => vec![text(3), text(FIRMWARE)],
            (Command::Disconnect, []) => vec![],
            (Command::CountWaypoints, []) => vec![text(self.waypoints.len())],
            (Command::CountRoutes, []) => vec![text(self.routes.len())],
            (Command::CountTraces, []) => vec![text(self.traces.len())],
            // A record is read in the order in which it is written, with its index last.
            (Command::ReadWaypoint, &[index]) => {
                let mut fields =
                    Request::create_waypoint(index, slot(&self.waypoints, index)?, dialect)
                        .arguments;
                fields.rotate_left(1);
                fields
            }
            (Command::ReadTrace, &[index]) => {
                Request::create_trace(&slot(&self.traces, index)?.0, dialect).with(index).arguments
            }
            (Command::ReadRoute, &[index]) => {
                let (header, _) = slot(&self.routes, index)?;
                vec![dialect.write_text(&header.name), text(header.members), text(index)]
            }
            (Command::ReadMembers, &[route, first, count]) if count as usize <= BATCH => {
                let members = slot(&self.routes, route)?
                    .1
                    .get((first as usize).checked_sub(1)?..)?
                    .get(..count as usize)?;
                [route, first].iter().chain(members).map(text).collect()
            }
            (Command::ReadPoint, &[trace, index]) => {
                let point = slot(&slot(&self.traces, trace)?.1, index)?;
                let (lat, lon) = (degrees(point.position.lat()), degrees(point.position.lon()));
                vec![
                    text(trace),
                    text(index),
                    lat,
                    lon,
                    text(dialect.write_speed(point.speed_mps)),
                    time(point.time),
                ]
            }
            _ => return None,
        })
    }

    fn write(&mut self, request: &Request) -> Option<ReplyFields> {
        // A handset knows its encoding, and does not guess.
        let encoding = self.dialect.encoding.or(Some(encoding_rs::GBK));
        let (dialect, now) = (Dialect { encoding, ..self.dialect }, Timestamp::now());
        let as_reply = |fields: &[Vec<u8>]| {
            Reply::new(request.command, Reply::OK, &[fields, &[text(0)]].concat())
        };
        match (request.command, &request.arguments[..]) {
            (Command::CreateWaypoint, [index, fields @ ..]) if fields.len() == 6 => {
                let (index, waypoint) =
                    (integer(index)?, as_reply(fields).waypoint(&dialect, now).ok()?);
                if index as usize == self.waypoints.len() + 1 {
                    self.waypoints.push(waypoint);
                } else {
                    *slot_mut(&mut self.waypoints, index)? = waypoint;
                }
            }
            (Command::CreateRoute, [fields @ .., _valid]) if fields.len() == 2 => {
                self.routes.push((as_reply(fields).route(&dialect).ok()?, Vec::new()));
            }
            (Command::WriteMembers, [route, first, count, slots @ ..])
                if is_batch(count, slots.len()) =>
            {
                let slots: Vec<u32> =
                    slots.iter().map(|field| integer(field)).collect::<Option<_>>()?;
                let (_, members) = slot_mut(&mut self.routes, integer(route)?)?;
                (integer(first)? as usize == members.len() + 1).then(|| members.extend(slots))?;
            }
            (Command::CreateTrace, fields) if fields.len() == 6 => {
                self.traces.push((as_reply(fields).trace(&dialect, now).ok()?, Vec::new()));
            }
            (Command::WritePoints, [trace, count, values @ ..])
                if is_batch(count, values.len().div_ceil(3)) =>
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
                slot_mut(&mut self.traces, integer(trace)?)?.1.extend(points);
            }
            _ => return None,
        }
        Some(Vec::new())
    }

    /// Adds a point to the trace at `index`, as a handset does while it moves.
    pub fn record(&mut self, index: usize, point: TracePoint) {
        let Some((header, points)) = self.traces.get_mut(index) else { return };
        let leg_m = points.last().map_or(0.0, |last| last.position.distance_m(point.position));
        points.push(point);
        (header.start, header.end) = (header.start.or(point.time), point.time);
        header.distance_m = Some(header.distance_m.unwrap_or(0.0) + leg_m);
        header.max_speed_mps =
            header.max_speed_mps.into_iter().chain(point.speed_mps).reduce(f64::max);
        header.points += 1;
        if self.ring_points.is_some_and(|most| header.points > most) {
            points.remove(0);
            (header.start, header.points) =
                (points.first().and_then(|first| first.time), header.points - 1);
        }
    }

    /// Adds an empty trace, and returns its index.
    pub fn start_trace(&mut self, name: &str) -> usize {
        let header =
            TraceHeader::of(&crate::model::Trace { name: name.into(), points: Vec::new() });
        self.traces.push((header, Vec::new()));
        self.traces.len() - 1
    }
}

fn is_batch(count: &[u8], items: usize) -> bool {
    items <= BATCH && integer(count) == Some(items as u32)
}
