//! A first look at a real handset: raw bytes beside their meaning, and settings worth trying.

use std::io::{Read, Write};

use super::doubts::doubts;
use crate::error::{Result, quoted};
use crate::handset::{
    Answer, BATCH, Client, Command, Coordinates, Dialect, Reply, Request, frame, hex,
};
use crate::model::{DAY_MS, HOUR_MS, Timestamp, TraceHeader};

/// How many trace points are read to check the units.
const SAMPLE: u32 = 100;

struct Probe<'a, P> {
    client: &'a mut Client<P>,
    /// The settings so far: each suggestion is tried on the records that follow.
    dialect: Dialect,
    now: Timestamp,
    say: &'a mut dyn FnMut(&str) -> Result<()>,
    advice: Vec<String>,
}

/// Reads one record of each kind from a connected handset, tells `say` line by line what
/// passed, and returns advice.
pub(crate) fn probe<P: Read + Write>(
    client: &mut Client<P>,
    dialect: &Dialect,
    say: &mut dyn FnMut(&str) -> Result<()>,
) -> Result<Vec<String>> {
    let mut probe =
        Probe { client, dialect: *dialect, now: Timestamp::now(), say, advice: Vec::new() };
    probe.show("connect", Command::Connect, &[], |reply| {
        Ok(((), format!("firmware {}", reply.version())))
    })?;
    probe.waypoint()?;
    probe.route()?;
    probe.trace()?;
    Ok(probe.advice)
}

fn or_unknown(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "unknown".into(), |value| value.to_string())
}

impl<P: Read + Write> Probe<'_, P> {
    /// Makes a request, and prints both frames and what `read` makes of the reply.
    fn show<T>(
        &mut self,
        title: &str,
        command: Command,
        indexes: &[u32],
        read: impl Fn(&Reply) -> Result<(T, String), String>,
    ) -> Result<Option<(Reply, Option<T>)>> {
        let request = Request::new(command, indexes);
        let answer = self.ask_either_way(&request)?;
        (self.say)(title)?;
        (self.say)(&format!("  sent      {}", hex(&self.client.frame(&request))))?;
        if answer != Answer::Missing {
            (self.say)(&format!("  received  {}", hex(&frame(answer.raw()))))?;
            (self.say)(&format!("  fields    {}", answer.raw()[3..].escape_ascii()))?;
        }
        let (value, meaning) = match answer.reply().and_then(read) {
            Ok((value, meaning)) => (Some(value), meaning),
            Err(problem) => (None, format!("unreadable: {problem}")),
        };
        (self.say)(&format!("  meaning   {meaning}"))?;
        Ok(answer.reply().ok().map(|reply| (reply.clone(), value)))
    }

    /// Where a request with arguments fails, tries it with the other ending.
    fn ask_either_way(&mut self, request: &Request) -> Result<Answer> {
        let answer = self.client.ask(request)?;
        if answer.reply().is_ok() || request.arguments.is_empty() {
            return Ok(answer);
        }
        self.client.set_trailing_comma(!self.dialect.trailing_comma);
        let second = self.client.ask(request)?;
        if second.reply().is_err() {
            self.client.set_trailing_comma(self.dialect.trailing_comma);
            return Ok(answer);
        }
        self.dialect.trailing_comma ^= true;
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

    fn count(&mut self, what: &str, command: Command) -> Result<u32> {
        let read = |reply: &Reply| reply.count().map(|count| (count, format!("{count} {what}")));
        Ok(self
            .show(&format!("count {what}"), command, &[], read)?
            .and_then(|(_, count)| count)
            .unwrap_or(0))
    }

    fn waypoint(&mut self) -> Result<()> {
        if self.count("waypoints", Command::CountWaypoints)? == 0 {
            return Ok(());
        }
        let (dialect, now) = (self.dialect, self.now);
        let shown = self.show("waypoint 1", Command::ReadWaypoint, &[1], |reply| {
            let point = reply.waypoint(&dialect, now)?;
            let (name, lat, lon) =
                (quoted(&point.name), point.position.lat(), point.position.lon());
            let (height, symbol, time) =
                (or_unknown(point.altitude_m), or_unknown(point.symbol), or_unknown(point.time));
            Ok((
                (),
                format!(
                    "{name} at latitude {lat}, longitude {lon}; {height} m; \
                 type {symbol}; time {time}"
                ),
            ))
        })?;
        if let Some((reply, _)) = shown {
            self.check_coordinates(&reply, |dialect| reply.waypoint(dialect, now).is_ok());
            if let Ok(waypoint) = reply.waypoint(&self.dialect, now) {
                self.check_name(&waypoint.name);
            }
        }
        Ok(())
    }

    fn route(&mut self) -> Result<()> {
        if self.count("routes", Command::CountRoutes)? == 0 {
            return Ok(());
        }
        let dialect = self.dialect;
        let shown = self.show("route 1", Command::ReadRoute, &[1], |reply| {
            let header = reply.route(&dialect)?;
            Ok((
                header.members,
                format!("{} with {} members", quoted(&header.name), header.members),
            ))
        })?;
        if let Some((_, Some(members @ 1..))) = shown {
            let read = |reply: &Reply| Ok(((), format!("waypoints {:?}", reply.members()?)));
            self.show(
                "members of route 1",
                Command::ReadMembers,
                &[1, 1, members.min(BATCH as u32)],
                read,
            )?;
        }
        Ok(())
    }

    fn trace(&mut self) -> Result<()> {
        if self.count("traces", Command::CountTraces)? == 0 {
            return Ok(());
        }
        let (dialect, now) = (self.dialect, self.now);
        let shown = self.show("trace 1", Command::ReadTrace, &[1], |reply| {
            let header = reply.trace(&dialect, now)?;
            let [start, end] = [header.start, header.end].map(or_unknown);
            let [length, top] = [header.distance_m, header.max_speed_mps].map(or_unknown);
            let meaning = format!(
                "{} from {start} to {end}; {length} m; {} points; top speed {top} m/s",
                quoted(&header.name),
                header.points
            );
            Ok((header, meaning))
        })?;
        let Some((_, Some(header @ TraceHeader { points: 1.., .. }))) = shown else {
            return Ok(());
        };
        self.check_name(&header.name);
        self.check_clock(header.end);

        let shown = self.show("point 1 of trace 1", Command::ReadPoint, &[1, 1], |reply| {
            let point = reply.point(&dialect, now)?;
            let (lat, lon, speed) =
                (point.position.lat(), point.position.lon(), or_unknown(point.speed_mps));
            Ok((
                (),
                format!(
                    "latitude {lat}, longitude {lon}; {speed} m/s; time {}",
                    or_unknown(point.time)
                ),
            ))
        })?;
        let Some((reply, _)) = shown else { return Ok(()) };
        self.check_coordinates(&reply, |dialect| reply.point(dialect, now).is_ok());

        // From the middle, where the vehicle is likeliest to be moving.
        let (first, mut points) = (header.points.saturating_sub(SAMPLE) / 2 + 1, Vec::new());
        for seq in (first..=header.points).take(SAMPLE as usize) {
            let answer = self.client.read(Command::ReadPoint, &[1, seq])?;
            let Ok(point) = answer.reply().and_then(|reply| reply.point(&self.dialect, now)) else {
                break;
            };
            points.push(point);
        }
        doubts(&header, &points, &self.dialect).into_iter().for_each(|doubt| self.advise(doubt));
        Ok(())
    }

    fn check_coordinates(&mut self, reply: &Reply, is_readable: impl Fn(&Dialect) -> bool) {
        let fields = reply.fields();
        let place =
            if reply.is_for(Command::ReadPoint) { 2 } else { fields.len().saturating_sub(6) };
        let has_decimals = fields.iter().skip(place).take(2).any(|field| field.contains(&b'.'));
        let expects_decimals = !matches!(self.dialect.coordinates, Coordinates::Scaled(_));
        if is_readable(&self.dialect) && (expects_decimals || !has_decimals) {
            return;
        }
        let candidates = if has_decimals {
            vec![Coordinates::Degrees, Coordinates::DegreesMinutes]
        } else {
            [100_000, 1_000_000, 10_000_000].map(Coordinates::Scaled).to_vec()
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

    fn check_clock(&mut self, time: Option<Timestamp>) {
        let Some(ahead_ms) = time.map(|time| time.ms_since(self.now)) else { return };
        if (HOUR_MS / 4..15 * HOUR_MS).contains(&ahead_ms) {
            self.advise(
                "a trace ends in the future: if the handset keeps local time, \
                 try a setting like clock_offset = \"+08:00\""
                    .into(),
            );
        } else if ahead_ms < -19 * 365 * DAY_MS {
            self.advise(
                "a trace is some twenty years old: if it is not, try the setting week_rollover = 1"
                    .into(),
            );
        }
    }
}
