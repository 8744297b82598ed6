//! Decides what a push will write. The protocol cannot delete, so all is checked beforehand.

use std::fmt;
use std::io::{Read, Write};

use super::inventory::{Inventory, StoredRoute, is_same_name, is_same_place};
use crate::error::{Result, quoted};
use crate::handset::{BATCH, Client, Command, Dialect};
use crate::model::{Route, Trace, TraceHeader, Waypoint};
use crate::transfer::{Progress, Upload};

#[derive(Debug, PartialEq)]
pub(super) enum Step {
    Waypoint {
        slot: u32,
        waypoint: Waypoint,
    },
    /// One that is not new was begun by a push that was cut short.
    Route {
        slot: u32,
        is_new: bool,
        name: String,
        members: Vec<u32>,
    },
    /// `held` is how many points such a push left.
    Trace {
        slot: u32,
        held: Option<u32>,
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
                write!(out, "route {slot} {}, {} members", quoted(name), members.len())
            }
            Self::Trace { slot, trace, .. } => {
                write!(out, "trace {slot} {}, {} points", quoted(&trace.name), trace.points.len())
            }
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Plan {
    pub(super) steps: Vec<Step>,
    pub notes: Vec<String>,
    /// How many of the file's records the handset has already.
    pub skipped: u32,
}

impl Plan {
    /// Reads what the handset has, and writes nothing.
    pub fn new<P: Read + Write>(
        mut upload: Upload,
        client: &mut Client<P>,
        dialect: &Dialect,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Self> {
        let mut reader = Inventory { client, dialect, progress };
        let mut plan = Self { notes: upload.notes, ..Self::default() };
        let mut slots = reader.all(Command::CountWaypoints, "waypoints", Inventory::waypoint)?;
        if let unread @ 1.. = slots.iter().filter(|slot| slot.is_none()).count() {
            plan.notes.push(format!(
                "{unread} of the handset's waypoints cannot be read, and may be sent a second time"
            ));
        }
        for waypoint in &upload.waypoints {
            let steps = plan.steps.len();
            plan.slot_of(waypoint, &mut slots, dialect);
            plan.skipped += u32::from(plan.steps.len() == steps);
        }
        let members = |Route { name, points }: &mut Route| {
            let slot = |(point, seq): (&mut Waypoint, u32)| {
                if point.name.is_empty() {
                    let there = slots
                        .iter()
                        .flatten()
                        .find(|other| is_same_place(other.position, point.position));
                    point.name =
                        there.map_or_else(|| format!("{name} {seq}"), |there| there.name.clone());
                }
                plan.slot_of(point, &mut slots, dialect)
            };
            points.iter_mut().zip(1..).map(slot).collect()
        };
        let members: Vec<Vec<u32>> = upload.routes.iter_mut().map(members).collect();
        plan.add_routes(&mut reader, upload.routes.into_iter().zip(members), &slots)?;
        plan.add_traces(&mut reader, upload.traces)?;
        Ok(plan)
    }

    /// What will be written, a line each.
    pub fn describe(&self) -> Vec<String> {
        let line = |step: &Step| match step {
            Step::Route { is_new: false, .. } | Step::Trace { held: Some(_), .. } => {
                format!("finish {step}")
            }
            _ => format!("add {step}"),
        };
        self.steps.iter().map(line).collect()
    }

    /// The slot that has the waypoint, or will have it.
    fn slot_of(
        &mut self,
        waypoint: &Waypoint,
        slots: &mut Vec<Option<Waypoint>>,
        dialect: &Dialect,
    ) -> u32 {
        let known =
            slots.iter().position(|theirs| is_same_waypoint(dialect, theirs.as_ref(), waypoint));
        known.map(|index| index as u32 + 1).unwrap_or_else(|| {
            slots.push(Some(waypoint.clone()));
            self.steps
                .push(Step::Waypoint { slot: slots.len() as u32, waypoint: waypoint.clone() });
            slots.len() as u32
        })
    }

    fn add_routes<P: Read + Write>(
        &mut self,
        reader: &mut Inventory<P>,
        routes: impl ExactSizeIterator<Item = (Route, Vec<u32>)>,
        slots: &[Option<Waypoint>],
    ) -> Result<()> {
        if routes.len() == 0 {
            return Ok(());
        }
        let dialect = reader.dialect;
        let mut stored = reader.all(Command::CountRoutes, "routes", Inventory::route)?;
        for (Route { name, points }, members) in routes {
            let length = points.len() as u32;
            let is_alike = |theirs: &StoredRoute| {
                is_same_name(dialect, &theirs.name, &name) && theirs.length == length
            };
            let is_member = |(&slot, ours): (&u32, &Waypoint)| {
                is_same_waypoint(
                    dialect,
                    slots.get(slot as usize - 1).and_then(Option::as_ref),
                    ours,
                )
            };
            let mut alike = stored.iter().flatten().filter(|theirs| is_alike(theirs));
            if alike.any(|theirs| {
                theirs
                    .members
                    .as_ref()
                    .is_some_and(|slots| slots.iter().zip(&points).all(is_member))
            }) {
                self.skipped += 1;
                continue;
            }
            // A handset may state the length that was announced, or the one that arrived.
            let is_unfinished = |last: &StoredRoute| match &last.members {
                None => is_alike(last),
                Some(held) => {
                    let is_at_a_batch =
                        held.len().is_multiple_of(BATCH) && members.starts_with(held);
                    is_at_a_batch && is_same_name(dialect, &last.name, &name)
                }
            };
            let unfinished = stored.pop_if(|last| last.as_ref().is_some_and(is_unfinished));
            stored.push(Some(StoredRoute {
                name: name.clone(),
                length,
                members: Some(members.clone()),
            }));
            self.steps.push(Step::Route {
                slot: stored.len() as u32,
                is_new: unfinished.is_none(),
                name,
                members,
            });
        }
        Ok(())
    }

    fn add_traces<P: Read + Write>(
        &mut self,
        reader: &mut Inventory<P>,
        traces: Vec<Trace>,
    ) -> Result<()> {
        if traces.is_empty() {
            return Ok(());
        }
        let stored = reader.all(Command::CountTraces, "traces", Inventory::trace)?;
        let mut last_slot = stored.len() as u32;
        for trace in traces {
            let (length, mut begun) = (trace.points.len() as u32, None);
            let whole = TraceHeader::of(&trace);
            let is_twin =
                |step: &Step| matches!(step, Step::Trace { trace: other, .. } if *other == trace);
            let mut is_there = self.steps.iter().any(is_twin);
            for (header, slot) in
                stored.iter().zip(1..).filter_map(|(header, slot)| Some((header.as_ref()?, slot)))
            {
                let held = reader.points_held(slot, header, &trace)?;
                is_there |= held == Some(length);
                // Only the last trace can be one that a push left unfinished, at a whole batch. Its
                // header is that of the whole track, in its count or at least in its distance.
                let distances = header.distance_m.zip(whole.distance_m);
                let is_announced = header.points == length
                    || distances.is_some_and(|(a, b)| (a - b).abs() <= 10.0);
                begun = held.filter(|&held| {
                    slot == last_slot && is_announced && (held as usize).is_multiple_of(BATCH)
                });
            }
            if is_there {
                self.skipped += 1;
                continue;
            }
            last_slot += u32::from(begun.is_none());
            self.steps.push(Step::Trace { slot: last_slot, held: begun, trace });
        }
        Ok(())
    }
}

fn is_same_waypoint(dialect: &Dialect, theirs: Option<&Waypoint>, ours: &Waypoint) -> bool {
    theirs.is_some_and(|theirs| {
        is_same_place(theirs.position, ours.position)
            && is_same_name(dialect, &theirs.name, &ours.name)
    })
}
