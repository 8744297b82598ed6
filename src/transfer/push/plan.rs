//! Decides what a push (upload) will write, by comparing the file's *local* records with the
//! handset's *remote* ones.
//!
//! A *slot* is a record's position in the handset's list, from 1. A route's *members* are the slots
//! of its waypoints. Members and trace points are sent in *chunks* of [`MAX_CHUNK_ITEMS`].

use std::fmt;
use std::io::{Read, Write};

use super::input::PushInput;
use super::matching::{is_same_name, is_same_place, is_same_waypoint};
use super::record_client::{RecordClient, RemoteRoute};
use crate::error::{Result, quoted};
use crate::handset::{Client, Command, Dialect, MAX_CHUNK_ITEMS};
use crate::model::{Route, Trace, TraceHeader, Waypoint};
use crate::plural::counted;
use crate::transfer::progress::Progress;

/// A trace header's distance may be rounded by this much on the handset.
const DISTANCE_TOLERANCE_M: f64 = 10.0;

/// One record to write, and the slot that it will have on the handset.
#[derive(Debug, PartialEq)]
pub(super) enum Step {
    Waypoint {
        slot: u32,
        waypoint: Waypoint,
    },
    Route {
        slot: u32,
        /// False if an interrupted push has created the route, and only members are missing.
        is_new: bool,
        name: String,
        /// The slots of its waypoints.
        members: Vec<u32>,
    },
    Trace {
        slot: u32,
        /// If an interrupted push has created the trace, how many points that push wrote.
        written_points: Option<u32>,
        trace: Trace,
    },
}

impl fmt::Display for Step {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Waypoint { slot, waypoint } => {
                write!(out, "waypoint {slot} {}", quoted(&waypoint.name))
            }
            Self::Route { slot, name, members, .. } => {
                write!(out, "route {slot} {}, {}", quoted(name), counted(members.len(), "member"))
            }
            Self::Trace { slot, trace, .. } => {
                write!(
                    out,
                    "trace {slot} {}, {}",
                    quoted(&trace.name),
                    counted(trace.points.len(), "point")
                )
            }
        }
    }
}

/// The writes that a push will make. They must be made in order, since each new record takes the
/// next free slot, and routes refer to waypoints by slot.
#[derive(Debug, Default)]
pub(crate) struct PushPlan {
    pub(super) steps: Vec<Step>,
    /// Messages for the user, such as which names will change.
    pub notes: Vec<String>,
    /// How many of the file's records the handset has already.
    pub skipped: u32,
}

impl PushPlan {
    /// Reads what the handset has, and writes nothing.
    pub fn new<P: Read + Write>(
        input: PushInput,
        client: &mut Client<P>,
        dialect: &Dialect,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Self> {
        let mut handset = RecordClient { client, dialect, progress };
        let mut plan = Self { notes: input.notes, ..Self::default() };

        // The handset's waypoints in the order of their slots, and then those that are planned.
        let mut waypoints =
            handset.read_all(Command::CountWaypoints, "waypoints", RecordClient::waypoint)?;
        let unread = waypoints.iter().filter(|waypoint| waypoint.is_none()).count();
        if unread > 0 {
            plan.notes.push(format!(
                "{unread} of the handset's waypoints cannot be read, and may be sent a second time"
            ));
        }
        for waypoint in &input.waypoints {
            let steps_before = plan.steps.len();
            plan.find_or_add_waypoint(waypoint, &mut waypoints, dialect);
            if plan.steps.len() == steps_before {
                plan.skipped += 1;
            }
        }
        let mut routes = Vec::new();
        for mut route in input.routes {
            let members = plan.add_members(&mut route, &mut waypoints, dialect);
            routes.push((route, members));
        }
        plan.add_routes(&mut handset, routes, &waypoints)?;
        plan.add_traces(&mut handset, input.traces)?;
        Ok(plan)
    }

    /// What will be written, a line each.
    pub fn describe(&self) -> Vec<String> {
        let line = |step: &Step| match step {
            Step::Route { is_new: false, .. } | Step::Trace { written_points: Some(_), .. } => {
                format!("finish {step}")
            }
            _ => format!("add {step}"),
        };
        self.steps.iter().map(line).collect()
    }

    /// The slot of `local` among `waypoints`. If it is not there, it is appended and planned.
    fn find_or_add_waypoint(
        &mut self,
        local: &Waypoint,
        waypoints: &mut Vec<Option<Waypoint>>,
        dialect: &Dialect,
    ) -> u32 {
        let found =
            waypoints.iter().position(|remote| is_same_waypoint(dialect, remote.as_ref(), local));
        if let Some(index) = found {
            return index as u32 + 1;
        }
        waypoints.push(Some(local.clone()));
        let slot = waypoints.len() as u32;
        self.steps.push(Step::Waypoint { slot, waypoint: local.clone() });
        slot
    }

    /// Finds or adds a waypoint for each point of `route`, and returns their slots. A point without
    /// a name takes that of a waypoint at its position, or else the route's name and a number.
    fn add_members(
        &mut self,
        route: &mut Route,
        waypoints: &mut Vec<Option<Waypoint>>,
        dialect: &Dialect,
    ) -> Vec<u32> {
        let mut members = Vec::new();
        for (point, seq) in route.points.iter_mut().zip(1_u32..) {
            if point.name.is_empty() {
                let at_same_place = waypoints
                    .iter()
                    .flatten()
                    .find(|other| is_same_place(other.position, point.position));
                point.name = match at_same_place {
                    Some(other) => other.name.clone(),
                    None => format!("{} {seq}", route.name),
                };
            }
            members.push(self.find_or_add_waypoint(point, waypoints, dialect));
        }
        members
    }

    /// Plans the `routes` that the handset lacks. Each comes with the slots of its members.
    fn add_routes<P: Read + Write>(
        &mut self,
        handset: &mut RecordClient<P>,
        routes: Vec<(Route, Vec<u32>)>,
        waypoints: &[Option<Waypoint>],
    ) -> Result<()> {
        if routes.is_empty() {
            return Ok(());
        }
        let dialect = handset.dialect;
        let mut remote_routes =
            handset.read_all(Command::CountRoutes, "routes", RecordClient::route)?;
        for (route, members) in routes {
            if remote_routes
                .iter()
                .flatten()
                .any(|remote| is_same_route(dialect, remote, &route, waypoints))
            {
                self.skipped += 1;
                continue;
            }
            // Only the last route can be one that a push left unfinished.
            let unfinished = remote_routes.pop_if(|last| {
                last.as_ref()
                    .is_some_and(|last| is_unfinished_route(dialect, last, &route.name, &members))
            });
            remote_routes.push(Some(RemoteRoute {
                name: route.name.clone(),
                member_count: members.len() as u32,
                members: Some(members.clone()),
            }));
            self.steps.push(Step::Route {
                slot: remote_routes.len() as u32,
                is_new: unfinished.is_none(),
                name: route.name,
                members,
            });
        }
        Ok(())
    }

    /// Plans the `traces` that the handset lacks.
    fn add_traces<P: Read + Write>(
        &mut self,
        handset: &mut RecordClient<P>,
        traces: Vec<Trace>,
    ) -> Result<()> {
        if traces.is_empty() {
            return Ok(());
        }
        let remote_headers =
            handset.read_all(Command::CountTraces, "traces", RecordClient::trace)?;
        let mut last_slot = remote_headers.len() as u32;
        for trace in traces {
            let local = TraceHeader::of(&trace);
            let plans_this_trace =
                |step: &Step| matches!(step, Step::Trace { trace: other, .. } if *other == trace);
            let mut is_duplicate = self.steps.iter().any(plans_this_trace);
            let mut written_points = None;
            for (remote, slot) in remote_headers.iter().zip(1..) {
                let Some(remote) = remote else { continue };
                let Some(matching) = handset.matching_points(slot, remote, &trace)? else {
                    continue;
                };
                is_duplicate |= matching == local.points;
                // Only the last trace can be one that a push left unfinished.
                if slot == last_slot && is_unfinished_trace(remote, &local, matching) {
                    written_points = Some(matching);
                }
            }
            if is_duplicate {
                self.skipped += 1;
                continue;
            }
            if written_points.is_none() {
                last_slot += 1;
            }
            self.steps.push(Step::Trace { slot: last_slot, written_points, trace });
        }
        Ok(())
    }
}

/// Whether `remote` has the name and the points of `local`. Its members are slots of `waypoints`.
fn is_same_route(
    dialect: &Dialect,
    remote: &RemoteRoute,
    local: &Route,
    waypoints: &[Option<Waypoint>],
) -> bool {
    let Some(members) = &remote.members else { return false };
    let is_same_point = |(&slot, point): (&u32, &Waypoint)| {
        let member = waypoints.get(slot as usize - 1).and_then(Option::as_ref);
        is_same_waypoint(dialect, member, point)
    };
    is_same_name(dialect, &remote.name, &local.name)
        && remote.member_count as usize == local.points.len()
        && members.iter().zip(&local.points).all(is_same_point)
}

/// Whether `remote` is what an interrupted push of the route `name` with `members` leaves behind.
fn is_unfinished_route(
    dialect: &Dialect,
    remote: &RemoteRoute,
    name: &str,
    members: &[u32],
) -> bool {
    if !is_same_name(dialect, &remote.name, name) {
        return false;
    }
    match &remote.members {
        // The handset states the number of members that was announced, and cannot give them all.
        None => remote.member_count as usize == members.len(),
        // The handset states the number that arrived, and they arrive in whole chunks.
        Some(written) => {
            written.len().is_multiple_of(MAX_CHUNK_ITEMS) && members.starts_with(written)
        }
    }
}

/// Whether `remote`, which has the first `written_points` of `local`, was left by an interrupted
/// push and is not merely a shorter trace. Such a push writes whole chunks, after a header that
/// describes all of `local`. The handset may recount the points, so the distance is evidence too.
fn is_unfinished_trace(remote: &TraceHeader, local: &TraceHeader, written_points: u32) -> bool {
    let has_same_distance = remote
        .distance_m
        .zip(local.distance_m)
        .is_some_and(|(a, b)| (a - b).abs() <= DISTANCE_TOLERANCE_M);
    (remote.points == local.points || has_same_distance)
        && (written_points as usize).is_multiple_of(MAX_CHUNK_ITEMS)
}
