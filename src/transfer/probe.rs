//! `trackbox handset probe`: shows a handset's raw bytes beside their meaning, and suggests
//! settings where the [`Dialect`] (the assumed units, encoding and so on) looks wrong. It writes no
//! records.

use std::io::{Read, Write};

use super::unit_check::unit_warnings;
use crate::error::{Result, quoted};
use crate::handset::{
    Client, Command, Coordinates, Dialect, MAX_CHUNK_ITEMS, Reply, Request, RequestOutcome,
    RouteHeader, frame, hex,
};
use crate::model::{DAY_MS, HOUR_MS, Timestamp, TraceHeader, TracePoint, Waypoint};
use crate::plural::counted;

/// How many trace points are read to check the units.
const SAMPLE_POINTS: u32 = 100;

/// The probe reads the first record of each list, and the first member or point of that record.
const FIRST: u32 = 1;

/// A reply's fields come after this many bytes, which name the command and give the status.
const REPLY_HEADER_BYTES: usize = 3;
/// A point's latitude comes after the trace's number and the point's. The longitude follows.
const POINT_LATITUDE_FIELD: usize = 2;
/// A waypoint's latitude is counted from the last field, because its name may hold commas.
const WAYPOINT_LATITUDE_FROM_END: usize = 6;
/// The usual factors by which a device turns degrees into a whole number.
const USUAL_SCALES: [u32; 3] = [100_000, 1_000_000, 10_000_000];

/// How far ahead of UTC a time zone can be, with a margin for a clock that is slightly wrong.
const TIME_ZONE_LEAD_MS: std::ops::Range<i64> = HOUR_MS / 4..15 * HOUR_MS;
/// A little less than the 19.6 years of a GPS week rollover.
const ROLLOVER_AGE_MS: i64 = 19 * 365 * DAY_MS;

/// The reply to a request that the handset accepted, and its value if it could be decoded.
struct Shown<T> {
    reply: Reply,
    decoded: Option<T>,
}

/// A running probe.
struct Probe<'a, P> {
    client: &'a mut Client<P>,
    /// The settings so far: each suggestion is tried on the records that follow.
    dialect: Dialect,
    now: Timestamp,
    print_line: &'a mut dyn FnMut(&str) -> Result<()>,
    advice: Vec<String>,
}

/// Reads one record of each kind from a connected handset, passes an account of each exchange to
/// `print_line`, and returns advice on the settings.
pub(crate) fn probe<P: Read + Write>(
    client: &mut Client<P>,
    dialect: &Dialect,
    print_line: &mut dyn FnMut(&str) -> Result<()>,
) -> Result<Vec<String>> {
    let mut probe =
        Probe { client, dialect: *dialect, now: Timestamp::now(), print_line, advice: Vec::new() };
    let describe = |version: &String| format!("firmware {version}");
    probe.show(
        "connect",
        Request::new(Command::Connect, &[]),
        |reply| Ok(reply.version()),
        describe,
    )?;
    probe.waypoint()?;
    probe.route()?;
    probe.trace()?;
    Ok(probe.advice)
}

fn or_unknown(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "unknown".into(), |value| value.to_string())
}

fn describe_waypoint(waypoint: &Waypoint) -> String {
    format!(
        "{} at latitude {}, longitude {}; {} m; type {}; time {}",
        quoted(&waypoint.name),
        waypoint.position.lat(),
        waypoint.position.lon(),
        or_unknown(waypoint.altitude_m),
        or_unknown(waypoint.symbol.as_ref()),
        or_unknown(waypoint.time),
    )
}

fn describe_route(header: &RouteHeader) -> String {
    format!("{} with {}", quoted(&header.name), counted(header.member_count, "member"))
}

fn describe_trace(header: &TraceHeader) -> String {
    format!(
        "{} from {} to {}; {} m; {}; top speed {} m/s",
        quoted(&header.name),
        or_unknown(header.start),
        or_unknown(header.end),
        or_unknown(header.distance_m),
        counted(header.points, "point"),
        or_unknown(header.max_speed_mps)
    )
}

fn describe_point(point: &TracePoint) -> String {
    format!(
        "latitude {}, longitude {}; {} m/s; time {}",
        point.position.lat(),
        point.position.lon(),
        or_unknown(point.speed_mps),
        or_unknown(point.time),
    )
}

impl<P: Read + Write> Probe<'_, P> {
    /// Makes a request, and prints both frames and the reply's meaning. Returns `None` unless the
    /// handset accepted the request.
    fn show<T>(
        &mut self,
        title: &str,
        request: Request,
        decode: impl Fn(&Reply) -> Result<T, String>,
        describe: impl Fn(&T) -> String,
    ) -> Result<Option<Shown<T>>> {
        let outcome = self.request_with_either_ending(&request)?;
        (self.print_line)(title)?;
        (self.print_line)(&format!("  sent      {}", hex(&self.client.frame(&request))))?;
        if outcome != RequestOutcome::NoReply {
            (self.print_line)(&format!("  received  {}", hex(&frame(outcome.raw()))))?;
            (self.print_line)(&format!(
                "  fields    {}",
                outcome.raw()[REPLY_HEADER_BYTES..].escape_ascii()
            ))?;
        }
        let decoded = outcome.reply().and_then(decode);
        let meaning = match &decoded {
            Ok(value) => describe(value),
            Err(problem) => format!("unreadable: {problem}"),
        };
        (self.print_line)(&format!("  meaning   {meaning}"))?;
        Ok(outcome.reply().ok().map(|reply| Shown { reply: reply.clone(), decoded: decoded.ok() }))
    }

    /// Makes a request. If one with arguments fails, tries it with the opposite `trailing_comma`,
    /// and keeps that setting if it works.
    fn request_with_either_ending(&mut self, request: &Request) -> Result<RequestOutcome> {
        let outcome = self.client.request(request)?;
        if outcome.reply().is_ok() || request.arguments.is_empty() {
            return Ok(outcome);
        }
        self.client.set_trailing_comma(!self.dialect.trailing_comma);
        let second = self.client.request(request)?;
        if second.reply().is_err() {
            self.client.set_trailing_comma(self.dialect.trailing_comma);
            return Ok(outcome);
        }
        self.dialect.trailing_comma = !self.dialect.trailing_comma;
        self.advise(format!(
            "requests work only with the setting trailing_comma = {}",
            self.dialect.trailing_comma
        ));
        Ok(second)
    }

    fn advise(&mut self, advice: String) {
        if !self.advice.contains(&advice) {
            self.advice.push(advice);
        }
    }

    /// Shows the count of one kind of record, and returns it. An unreadable count is 0.
    fn count(&mut self, kind: &str, command: Command) -> Result<u32> {
        let title = format!("count {kind}s");
        let describe = |count: &u32| counted(count, kind);
        let shown = self.show(&title, Request::new(command, &[]), Reply::count, describe)?;
        Ok(shown.and_then(|shown| shown.decoded).unwrap_or(0))
    }

    fn waypoint(&mut self) -> Result<()> {
        if self.count("waypoint", Command::CountWaypoints)? == 0 {
            return Ok(());
        }
        let Self { dialect, now, .. } = *self;
        let request = Request::new(Command::ReadWaypoint, &[FIRST]);
        let decode = |reply: &Reply| reply.waypoint(&dialect, now);
        if let Some(Shown { reply, .. }) =
            self.show("waypoint 1", request, decode, describe_waypoint)?
        {
            self.check_coordinates(&reply, |dialect| reply.waypoint(dialect, now).is_ok());
            if let Ok(waypoint) = reply.waypoint(&self.dialect, now) {
                self.check_name(&waypoint.name);
            }
        }
        Ok(())
    }

    fn route(&mut self) -> Result<()> {
        if self.count("route", Command::CountRoutes)? == 0 {
            return Ok(());
        }
        let dialect = self.dialect;
        let request = Request::new(Command::ReadRoute, &[FIRST]);
        let shown = self.show("route 1", request, |reply| reply.route(&dialect), describe_route)?;
        let Some(header) = shown.and_then(|shown| shown.decoded) else { return Ok(()) };
        if header.member_count > 0 {
            let wanted = header.member_count.min(MAX_CHUNK_ITEMS as u32);
            let request = Request::new(Command::ReadMembers, &[FIRST, FIRST, wanted]);
            self.show("members of route 1", request, Reply::members, |slots| {
                format!("waypoints {slots:?}")
            })?;
        }
        Ok(())
    }

    fn trace(&mut self) -> Result<()> {
        if self.count("trace", Command::CountTraces)? == 0 {
            return Ok(());
        }
        let Self { dialect, now, .. } = *self;
        let request = Request::new(Command::ReadTrace, &[FIRST]);
        let shown =
            self.show("trace 1", request, |reply| reply.trace(&dialect, now), describe_trace)?;
        let Some(header) = shown.and_then(|shown| shown.decoded) else { return Ok(()) };
        if header.points == 0 {
            return Ok(());
        }
        self.check_name(&header.name);
        self.check_clock(header.end);

        let request = Request::new(Command::ReadPoint, &[FIRST, FIRST]);
        let decode = |reply: &Reply| reply.point(&dialect, now);
        let shown = self.show("point 1 of trace 1", request, decode, describe_point)?;
        let Some(Shown { reply, .. }) = shown else { return Ok(()) };
        self.check_coordinates(&reply, |dialect| reply.point(dialect, now).is_ok());
        self.check_units(&header)
    }

    /// Checks the units on points from the middle of trace 1, where the vehicle is likeliest to be
    /// moving.
    fn check_units(&mut self, header: &TraceHeader) -> Result<()> {
        let first = header.points.saturating_sub(SAMPLE_POINTS) / 2 + 1;
        let mut points = Vec::new();
        for seq in (first..=header.points).take(SAMPLE_POINTS as usize) {
            let outcome = self.client.read(Command::ReadPoint, &[FIRST, seq])?;
            match outcome.reply().and_then(|reply| reply.point(&self.dialect, self.now)) {
                Ok(point) => points.push(point),
                Err(_) => break,
            }
        }
        for warning in unit_warnings(header, &points, &self.dialect) {
            self.advise(warning);
        }
        Ok(())
    }

    /// If the position in a waypoint's or a point's `reply` does not fit the setting `coordinates`,
    /// suggests and adopts a value with which the reply `is_readable`.
    fn check_coordinates(&mut self, reply: &Reply, is_readable: impl Fn(&Dialect) -> bool) {
        let fields = reply.fields();
        let lat_field = if reply.is_for(Command::ReadPoint) {
            POINT_LATITUDE_FIELD
        } else {
            fields.len().saturating_sub(WAYPOINT_LATITUDE_FROM_END)
        };
        let mut lat_and_lon = fields.iter().skip(lat_field).take(2);
        let has_decimals = lat_and_lon.any(|field| field.contains(&b'.'));
        let expects_decimals = !matches!(self.dialect.coordinates, Coordinates::Scaled(_));
        if is_readable(&self.dialect) && (expects_decimals || !has_decimals) {
            return;
        }
        let candidates = if has_decimals {
            vec![Coordinates::Degrees, Coordinates::DegreesMinutes]
        } else {
            USUAL_SCALES.map(Coordinates::Scaled).to_vec()
        };
        let mut fitting = candidates
            .into_iter()
            .filter(|&coordinates| is_readable(&Dialect { coordinates, ..self.dialect }));
        let Some(best) = fitting.next() else { return };
        let others: String = fitting.map(|other| format!(", or else \"{other}\"")).collect();
        self.dialect.coordinates = best;
        self.advise(format!(
            "the positions look wrong: try the setting coordinates = \"{best}\"{others}"
        ));
    }

    fn check_name(&mut self, name: &str) {
        if name.contains(char::REPLACEMENT_CHARACTER) {
            self.advise(
                "a name has bytes that are not text: \
                 try the setting encoding = \"windows-1252\" or \"big5\""
                    .into(),
            );
        }
    }

    /// A trace that ends ahead of now by a time zone's offset suggests local time. One that ends
    /// 1,024 weeks (19.6 years) ago suggests a GPS week rollover.
    fn check_clock(&mut self, trace_end: Option<Timestamp>) {
        let Some(ahead_ms) = trace_end.map(|time| time.ms_since(self.now)) else { return };
        if TIME_ZONE_LEAD_MS.contains(&ahead_ms) {
            self.advise(
                "a trace ends in the future: if the handset keeps local time, \
                 try a setting like clock_offset = \"+08:00\""
                    .into(),
            );
        } else if ahead_ms < -ROLLOVER_AGE_MS {
            self.advise(
                "a trace is some twenty years old: if it is not, try the setting week_rollover = 1"
                    .into(),
            );
        }
    }
}
