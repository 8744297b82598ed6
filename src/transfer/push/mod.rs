//! Carries out a plan: writes each record exactly once, then reads it back.

mod inventory;
pub(super) mod plan;
pub(super) mod upload;

use std::io::{Read, Write};

use self::inventory::{Inventory, is_same_place};
use self::plan::{Plan, Step};
use super::Progress;
use crate::error::{Error, Result, quoted};
use crate::handset::{Answer, BATCH, Client, Command, Dialect, Request, RouteHeader};
use crate::model::{Trace, TraceHeader, Waypoint};

const ATTEMPTS: u32 = 5;

/// Stops at the first record that does not read back right, since nothing can be deleted.
/// Returns what else the handset changed.
pub(crate) fn push<P: Read + Write>(
    plan: &Plan,
    client: &mut Client<P>,
    dialect: &Dialect,
    progress: &mut dyn FnMut(Progress),
) -> Result<Vec<String>> {
    let mut handset = Inventory { client, dialect, progress };
    let mut changes = Vec::new();
    for (step, done) in plan.steps.iter().zip(0..) {
        let total = plan.steps.len() as u32;
        (handset.progress)(Progress { task: "records sent", done, total });
        let (ours, theirs) = match step {
            Step::Waypoint { slot, waypoint } => {
                (&waypoint.name, handset.send_waypoint(*slot, waypoint, &mut changes))
            }
            Step::Route { slot, is_new, name, members } => {
                (name, handset.send_route(*slot, *is_new, name, members))
            }
            Step::Trace { slot, held, trace } => {
                (&trace.name, handset.send_trace(*slot, *held, trace))
            }
        };
        let theirs = theirs.map_err(|error| {
            error.within(format_args!("stopped after {done} of {total} records, at {step}"))
        })?;
        if theirs != *ours && theirs != dialect.read_text(&dialect.write_text(ours)) {
            changes.push(format!(
                "the handset changed the name {} to {}",
                quoted(ours),
                quoted(&theirs)
            ));
        }
    }
    Ok(changes)
}

fn differs(what: impl std::fmt::Display) -> Error {
    Error::new(format!("it reads back differently: {what}")).with_hint(
        "delete it in the handset's menu, and check the settings with `trackbox handset probe`",
    )
}

/// Each `send_` returns the name that was read back.
impl<P: Read + Write> Inventory<'_, P> {
    /// A lost reply leaves open whether the write happened, so `has_landed` looks before a repeat.
    fn write(
        &mut self,
        request: &Request,
        has_landed: impl Fn(&mut Self) -> Result<bool>,
    ) -> Result<()> {
        let mut answer = Answer::Missing;
        for _ in 0..ATTEMPTS {
            answer = self.client.send_once(request)?;
            if answer.reply().is_ok() || has_landed(self)? {
                return Ok(());
            }
        }
        Err(Error::new(answer.reply().err().unwrap_or_default())
            .with_hint("the handset's memory may be full; a second push goes on from here"))
    }

    /// Appends a record as `slot`, which must be the first free one.
    fn create(&mut self, request: &Request, count: Command, slot: u32) -> Result<()> {
        if self.client.count(count)? + 1 != slot {
            return Err(
                Error::new("the handset's records changed meanwhile").with_hint("push again")
            );
        }
        self.write(request, |handset| Ok(handset.client.count(count)? >= slot))
    }

    fn send_waypoint(
        &mut self,
        slot: u32,
        ours: &Waypoint,
        changes: &mut Vec<String>,
    ) -> Result<String> {
        self.create(
            &Request::create_waypoint(slot, ours, self.dialect),
            Command::CountWaypoints,
            slot,
        )?;
        let theirs = self.waypoint(slot)?.map_err(differs)?;
        if !is_same_place(theirs.position, ours.position) {
            return Err(differs(format_args!(
                "at {}, {}",
                theirs.position.lat(),
                theirs.position.lon()
            )));
        }
        let has_other_height =
            ours.altitude_m.zip(theirs.altitude_m).is_some_and(|(a, b)| (a - b).abs() > 1.0);
        let has_other_time = ours.time.is_some()
            && self.dialect.write_time(ours.time) != self.dialect.write_time(theirs.time);
        if has_other_height || has_other_time {
            changes.push(format!(
                "the handset changed the altitude or the time of {}",
                quoted(&ours.name)
            ));
        }
        self.checked_name(theirs.name, &ours.name)
    }

    fn send_route(
        &mut self,
        slot: u32,
        is_new: bool,
        name: &str,
        members: &[u32],
    ) -> Result<String> {
        if is_new {
            let header = RouteHeader { name: name.into(), members: members.len() as u32 };
            self.create(&Request::create_route(&header, self.dialect), Command::CountRoutes, slot)?;
        }
        for (batch, first) in members.chunks(BATCH).zip((1..).step_by(BATCH)) {
            let has_landed = |handset: &mut Self| {
                let answer = handset
                    .client
                    .read(Command::ReadMembers, &[slot, first, batch.len() as u32])?;
                Ok(answer.reply().and_then(|reply| reply.members()).as_deref() == Ok(batch))
            };
            if is_new || !has_landed(self)? {
                self.write(&Request::write_members(slot, first, batch), has_landed)?;
            }
        }
        let theirs = self.route(slot)?.map_err(differs)?;
        if theirs.members.as_deref() != Some(members) {
            return Err(differs("with other members"));
        }
        self.checked_name(theirs.name, name)
    }

    fn send_trace(&mut self, slot: u32, held: Option<u32>, trace: &Trace) -> Result<String> {
        let header = TraceHeader::of(trace);
        if held.is_none() {
            self.create(&Request::create_trace(&header, self.dialect), Command::CountTraces, slot)?;
        }
        let (mut done, total) = (held.unwrap_or(0), header.points);
        for batch in trace.points[done as usize..].chunks(BATCH) {
            done += batch.len() as u32;
            (self.progress)(Progress { task: "points sent", done, total });
            let request = Request::write_points(slot, batch, self.dialect);
            self.write(&request, |handset| Ok(handset.point(slot, done)?.is_some()))?;
        }
        let theirs = self.trace(slot)?.map_err(differs)?;
        if theirs.points != total {
            return Err(differs(format_args!("with {} points", theirs.points)));
        }
        for (ours, done) in trace.points.iter().zip(1..) {
            (self.progress)(Progress { task: "points read back", done, total });
            if !self
                .point(slot, done)?
                .is_some_and(|theirs| is_same_place(theirs.position, ours.position))
            {
                return Err(differs(format_args!("at point {done}")));
            }
        }
        self.checked_name(theirs.name, &trace.name)
    }

    /// A name that a second push would not recognise would be sent again and again.
    fn checked_name(&self, theirs: String, ours: &str) -> Result<String> {
        if self::inventory::is_same_name(self.dialect, &theirs, ours) {
            Ok(theirs)
        } else {
            Err(differs(format_args!("with the name {}", quoted(&theirs))))
        }
    }
}
