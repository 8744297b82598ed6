//! Carries out a [`PushPlan`]: writes each record to the handset exactly once, then reads it back.
//!
//! *Local* is a value in the file, and *remote* what the handset gives back. A *slot* is a record's
//! position in the handset's list, from 1, and a route's *members* are the slots of its waypoints.

use std::io::{Read, Write};

use super::matching::{is_same_name, is_same_place};
use super::plan::{PushPlan, Step};
use super::record_client::RecordClient;
use crate::error::{Error, Result, quoted};
use crate::handset::{
    Client, Command, Dialect, MAX_CHUNK_ITEMS, Request, RequestOutcome, RouteHeader,
};
use crate::model::{Trace, TraceHeader, Waypoint};
use crate::plural::counted;
use crate::transfer::progress::Progress;

const WRITE_ATTEMPTS: u32 = 5;
/// A handset may round an altitude to whole metres.
const ALTITUDE_TOLERANCE_M: f64 = 1.0;

/// Writes the records of `plan`, and stops at the first that reads back wrong. Returns a warning
/// for each harmless change that the handset made, such as truncating a name.
pub(crate) fn push<P: Read + Write>(
    plan: &PushPlan,
    client: &mut Client<P>,
    dialect: &Dialect,
    progress: &mut dyn FnMut(Progress),
) -> Result<Vec<String>> {
    let mut handset = RecordClient { client, dialect, progress };
    let mut warnings = Vec::new();
    let total = plan.steps.len() as u32;
    for (step, done) in plan.steps.iter().zip(0..) {
        (handset.progress)(Progress { task: "records sent", done, total });
        let (local_name, result) = match step {
            Step::Waypoint { slot, waypoint } => {
                (&waypoint.name, handset.send_waypoint(*slot, waypoint, &mut warnings))
            }
            Step::Route { slot, is_new, name, members } => {
                (name, handset.send_route(*slot, *is_new, name, members))
            }
            Step::Trace { slot, written_points, trace } => {
                (&trace.name, handset.send_trace(*slot, *written_points, trace))
            }
        };
        let remote_name = result.map_err(|error| {
            error.within(format_args!(
                "stopped after {done} of {total}, at {step}",
                total = counted(total, "record")
            ))
        })?;
        let name_as_sent = dialect.read_text(&dialect.write_text(local_name));
        if remote_name != *local_name && remote_name != name_as_sent {
            warnings.push(format!(
                "the handset changed the name {} to {}",
                quoted(local_name),
                quoted(&remote_name)
            ));
        }
    }
    Ok(warnings)
}

fn read_back_error(what: impl std::fmt::Display) -> Error {
    Error::new(format!("it reads back differently: {what}")).with_hint(
        "delete it in the handset's menu, and check the settings with `trackbox handset probe`",
    )
}

impl<P: Read + Write> RecordClient<'_, P> {
    /// Makes a write request take effect exactly once. Without a good reply it is unknown whether
    /// the write happened, so `was_applied` checks that on the handset before each retry.
    fn write(
        &mut self,
        request: &Request,
        was_applied: impl Fn(&mut Self) -> Result<bool>,
    ) -> Result<()> {
        let mut outcome = RequestOutcome::NoReply;
        for _ in 0..WRITE_ATTEMPTS {
            outcome = self.client.send_once(request)?;
            if outcome.reply().is_ok() || was_applied(self)? {
                return Ok(());
            }
        }
        Err(Error::new(outcome.reply().err().unwrap_or_default())
            .with_hint("the handset's memory may be full; a second push goes on from here"))
    }

    /// Appends a record as `slot`, which must be the first free one.
    fn create(&mut self, request: &Request, count_command: Command, slot: u32) -> Result<()> {
        if self.client.count(count_command)? + 1 != slot {
            return Err(
                Error::new("the handset's records changed meanwhile").with_hint("push again")
            );
        }
        self.write(request, |handset| Ok(handset.client.count(count_command)? >= slot))
    }

    /// Writes and verifies a waypoint, and returns its name as read back.
    fn send_waypoint(
        &mut self,
        slot: u32,
        local: &Waypoint,
        warnings: &mut Vec<String>,
    ) -> Result<String> {
        self.create(
            &Request::create_waypoint(slot, local, self.dialect),
            Command::CountWaypoints,
            slot,
        )?;
        let remote = self.waypoint(slot)?.map_err(read_back_error)?;
        if !is_same_place(remote.position, local.position) {
            return Err(read_back_error(format_args!(
                "at {}, {}",
                remote.position.lat(),
                remote.position.lon()
            )));
        }
        let has_other_altitude = local
            .altitude_m
            .zip(remote.altitude_m)
            .is_some_and(|(a, b)| (a - b).abs() > ALTITUDE_TOLERANCE_M);
        let has_other_time = local.time.is_some()
            && self.dialect.write_time(local.time) != self.dialect.write_time(remote.time);
        if has_other_altitude || has_other_time {
            warnings.push(format!(
                "the handset changed the altitude or the time of {}",
                quoted(&local.name)
            ));
        }
        self.checked_name(remote.name, &local.name)
    }

    /// Writes or finishes a route, verifies it, and returns its name as read back.
    fn send_route(
        &mut self,
        slot: u32,
        is_new: bool,
        name: &str,
        members: &[u32],
    ) -> Result<String> {
        if is_new {
            let header = RouteHeader { name: name.into(), member_count: members.len() as u32 };
            self.create(&Request::create_route(&header, self.dialect), Command::CountRoutes, slot)?;
        }
        for (chunk, first) in members.chunks(MAX_CHUNK_ITEMS).zip((1..).step_by(MAX_CHUNK_ITEMS)) {
            let was_applied = |handset: &mut Self| {
                let outcome = handset
                    .client
                    .read(Command::ReadMembers, &[slot, first, chunk.len() as u32])?;
                Ok(outcome.reply().and_then(|reply| reply.members()).as_deref() == Ok(chunk))
            };
            // An interrupted push may have written this chunk already.
            if is_new || !was_applied(self)? {
                self.write(&Request::write_members(slot, first, chunk), was_applied)?;
            }
        }
        let remote = self.route(slot)?.map_err(read_back_error)?;
        if remote.members.as_deref() != Some(members) {
            return Err(read_back_error("with other members"));
        }
        self.checked_name(remote.name, name)
    }

    /// Writes a trace, or finishes one that has `written_points` already. Verifies every point, and
    /// returns the trace's name as read back.
    fn send_trace(
        &mut self,
        slot: u32,
        written_points: Option<u32>,
        trace: &Trace,
    ) -> Result<String> {
        let header = TraceHeader::of(trace);
        if written_points.is_none() {
            self.create(&Request::create_trace(&header, self.dialect), Command::CountTraces, slot)?;
        }
        let total = header.points;
        let mut done = written_points.unwrap_or(0);
        for chunk in trace.points[done as usize..].chunks(MAX_CHUNK_ITEMS) {
            done += chunk.len() as u32;
            (self.progress)(Progress { task: "points sent", done, total });
            let request = Request::write_points(slot, chunk, self.dialect);
            self.write(&request, |handset| Ok(handset.point(slot, done)?.is_some()))?;
        }
        let remote = self.trace(slot)?.map_err(read_back_error)?;
        if remote.points != total {
            return Err(read_back_error(format_args!("with {}", counted(remote.points, "point"))));
        }
        for (local, done) in trace.points.iter().zip(1..) {
            (self.progress)(Progress { task: "points read back", done, total });
            let point = self.point(slot, done)?;
            if !point.is_some_and(|remote| is_same_place(remote.position, local.position)) {
                return Err(read_back_error(format_args!("at point {done}")));
            }
        }
        self.checked_name(remote.name, &trace.name)
    }

    /// Returns `remote` if a later push will recognise it as `local`. Otherwise every push would
    /// add the record again, so that is an error.
    fn checked_name(&self, remote: String, local: &str) -> Result<String> {
        if is_same_name(self.dialect, &remote, local) {
            Ok(remote)
        } else {
            Err(read_back_error(format_args!("with the name {}", quoted(&remote))))
        }
    }
}
