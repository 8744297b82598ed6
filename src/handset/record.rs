//! Decodes replies into waypoints, routes and traces, and encodes the requests that write them.
//!
//! A decoding error is plain text, because it is stored in the database beside the reply.
//!
//! A record's *slot* is its position in the handset's list, counted from 1. A route's *members* are
//! the waypoints that it passes, and a *trace* is a recorded track.

use super::dialect::{Dialect, parse_number};
use super::message::{Command, LEADING_INDEXES, Reply, Request, parse_integer};
use crate::model::{Timestamp, TraceHeader, TracePoint, Waypoint};
use crate::plural::counted;

/// The most waypoints, routes, traces or members of a route that a handset may claim.
/// A greater count is taken for garbage.
pub(crate) const MAX_RECORDS: u32 = 100_000;
/// The most points that a trace's header may claim.
pub(crate) const MAX_TRACE_POINTS: u32 = 1_000_000;

/// A route without its members, which are read and written with separate commands.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct RouteHeader {
    pub name: String,
    pub member_count: u32,
}

fn parse_count(field: &[u8], limit: u32) -> Result<u32, String> {
    match parse_integer(field) {
        Some(count) if count <= limit => Ok(count),
        _ => Err(format!("\"{}\" is not a count of at most {limit}", field.escape_ascii())),
    }
}

impl Reply {
    /// The number in the reply to a command that counts records.
    pub fn count(&self) -> Result<u32, String> {
        parse_count(self.fields().first().copied().unwrap_or_default(), MAX_RECORDS)
    }

    /// The firmware version in the reply to Connect.
    pub fn version(&self) -> String {
        self.fields().last().map(|field| field.escape_ascii().to_string()).unwrap_or_default()
    }

    /// The waypoint slots in the reply to `ReadMembers`.
    pub fn members(&self) -> Result<Vec<u32>, String> {
        self.fields()
            .iter()
            .skip(LEADING_INDEXES)
            .map(|field| parse_count(field, MAX_RECORDS))
            .collect()
    }

    pub fn waypoint(&self, dialect: &Dialect, now: Timestamp) -> Result<Waypoint, String> {
        let (name, [lat, lon, altitude, symbol, time, _slot]) = self.name_and_fields()?;
        Ok(Waypoint {
            name: dialect.read_text(&name),
            position: dialect.read_position(lat, lon)?,
            altitude_m: parse_number(altitude),
            symbol: Some(dialect.read_text(symbol)).filter(|symbol| !symbol.is_empty()),
            time: dialect.read_time(time, now),
            description: None,
        })
    }

    pub fn route(&self, dialect: &Dialect) -> Result<RouteHeader, String> {
        let (name, [members, _slot]) = self.name_and_fields()?;
        Ok(RouteHeader {
            name: dialect.read_text(&name),
            member_count: parse_count(members, MAX_RECORDS)?,
        })
    }

    pub fn trace(&self, dialect: &Dialect, now: Timestamp) -> Result<TraceHeader, String> {
        let (name, [start, end, distance, points, max_speed, _slot]) = self.name_and_fields()?;
        Ok(TraceHeader {
            name: dialect.read_text(&name),
            start: dialect.read_time(start, now),
            end: dialect.read_time(end, now),
            distance_m: dialect.read_distance(distance),
            points: parse_count(points, MAX_TRACE_POINTS)?,
            max_speed_mps: dialect.read_speed(max_speed),
        })
    }

    pub fn point(&self, dialect: &Dialect, now: Timestamp) -> Result<TracePoint, String> {
        let fields = self.fields();
        let [_trace_slot, _seq, lat, lon, speed, time, ..] = fields[..] else {
            return Err(format!("it has {} instead of 6", counted(fields.len(), "field")));
        };
        Ok(TracePoint {
            time: dialect.read_time(time, now),
            speed_mps: dialect.read_speed(speed),
            ..TracePoint::at(dialect.read_position(lat, lon)?)
        })
    }
}

impl Request {
    pub fn create_waypoint(slot: u32, waypoint: &Waypoint, dialect: &Dialect) -> Self {
        // The handset's symbols are numbers. A symbol's name, as from a GPX file, is written as 0.
        let symbol = waypoint.symbol.as_ref().and_then(|symbol| parse_integer(symbol.as_bytes()));
        Self::new(Command::CreateWaypoint, &[slot])
            .with_bytes(dialect.write_text(&waypoint.name))
            .with(dialect.coordinates.write(waypoint.position.lat()))
            .with(dialect.coordinates.write(waypoint.position.lon()))
            .with(format_args!("{:.1}", waypoint.altitude_m.unwrap_or(0.0)))
            .with(symbol.unwrap_or(0))
            .with(dialect.write_time(waypoint.time))
    }

    pub fn create_route(header: &RouteHeader, dialect: &Dialect) -> Self {
        // The document names a last argument "valid" without giving its values, so 1 is a guess.
        const VALID: u8 = 1;
        Self::new(Command::CreateRoute, &[])
            .with_bytes(dialect.write_text(&header.name))
            .with(header.member_count)
            .with(VALID)
    }

    /// Sets the route's members from number `first` on to the waypoints in `slots`.
    pub fn write_members(route_slot: u32, first: u32, slots: &[u32]) -> Self {
        let request = Self::new(Command::WriteMembers, &[route_slot, first, slots.len() as u32]);
        slots.iter().fold(request, Self::with)
    }

    pub fn create_trace(header: &TraceHeader, dialect: &Dialect) -> Self {
        Self::new(Command::CreateTrace, &[])
            .with_bytes(dialect.write_text(&header.name))
            .with(dialect.write_time(header.start))
            .with(dialect.write_time(header.end))
            .with(dialect.write_distance(header.distance_m.unwrap_or(0.0)))
            .with(header.points)
            .with(dialect.write_speed(header.max_speed_mps))
    }

    /// Appends points to a trace. The command has no place for their times.
    pub fn write_points(trace_slot: u32, points: &[TracePoint], dialect: &Dialect) -> Self {
        let mut request = Self::new(Command::WritePoints, &[trace_slot, points.len() as u32]);
        for point in points {
            request = request
                .with(dialect.coordinates.write(point.position.lat()))
                .with(dialect.coordinates.write(point.position.lon()))
                .with(dialect.write_speed(point.speed_mps));
        }
        request
    }
}
