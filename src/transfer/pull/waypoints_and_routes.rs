//! Pulls (downloads) all of a handset's waypoints, and then all routes.
//!
//! A *slot* is a record's position in the handset's list, from 1. A route names its *members*,
//! which are waypoints, by their slots.

use std::io::{Read, Write};

use super::context::{FoundRecords, Pull};
use super::replies::RecordReplies;
use crate::error::Result;
use crate::handset::{Client, Command, Dialect, Reply, Request};
use crate::layer::Layer;
use crate::store::RecordCounts;

impl<P: Read + Write> Pull<'_, P> {
    pub(super) fn pull_waypoints_and_routes(&mut self) -> Result<()> {
        // Each waypoint's reply in the order of the slots, by which routes name their members.
        let mut waypoints: Vec<Option<Reply>> = Vec::new();
        self.pull_list(Layer::Waypoints, |client, slot| {
            let replies = RecordReplies::read(client, Command::ReadWaypoint, slot)?;
            waypoints.push(replies.first().ok().cloned());
            Ok(replies)
        })?;
        let dialect = self.decoding.dialect;
        self.pull_list(Layer::Routes, |client, slot| read_route(client, dialect, slot, &waypoints))
    }

    /// Reads each slot of `layer`, which is waypoints or routes, with `read_record` and stores it.
    fn pull_list(
        &mut self,
        layer: Layer,
        mut read_record: impl FnMut(&mut Client<P>, u32) -> Result<RecordReplies>,
    ) -> Result<()> {
        let (count_command, read_command) = match layer {
            Layer::Routes => (Command::CountRoutes, Command::ReadRoute),
            _ => (Command::CountWaypoints, Command::ReadWaypoint),
        };
        let total = self.begin_list(count_command)?;
        let request_prefix = Request::new(read_command, &[]);
        let mut found = FoundRecords::default();
        let mut uncommitted = Vec::new();
        let mut failures = 0;
        for slot in 1..=total {
            self.set_position(layer.name(), slot, total);
            // An error is held back until what was read before it has been committed.
            let continues = read_record(self.client, slot).and_then(|replies| {
                let is_accepted =
                    replies.all.first().is_some_and(|reply| reply.status() == Reply::OK);
                let no_reply = replies.all.is_empty();
                failures = if is_accepted { 0 } else { failures + 1 };
                uncommitted.push((slot, replies));
                self.should_continue(&request_prefix, failures, no_reply)
            });
            let is_last = !matches!(continues, Ok(true)) || slot == total;
            if is_last || self.is_commit_due(uncommitted.len()) {
                self.commit_records(layer, std::mem::take(&mut uncommitted), &mut found)?;
            }
            if !continues? {
                break;
            }
        }
        self.end_list(layer, count_command, total, found)
    }

    /// Stores `records`, each with its slot, in one transaction, and adds them to `found` and to
    /// the report.
    fn commit_records(
        &mut self,
        layer: Layer,
        records: Vec<(u32, RecordReplies)>,
        found: &mut FoundRecords,
    ) -> Result<()> {
        let results = self.store.write(|writer| {
            let on_device = true;
            let mut results = Vec::new();
            for (_, replies) in &records {
                results.push(self.decoding.store(writer, layer, replies, on_device)?);
            }
            Ok(results)
        })?;
        let mut counts = RecordCounts::default();
        for ((slot, replies), result) in records.iter().zip(results) {
            found.contents.insert(replies.content());
            match result {
                Ok((id, change)) => {
                    found.row_ids.insert(id);
                    counts.add(change);
                }
                Err(problem) => {
                    found.has_unreadable = true;
                    let kind = if layer == Layer::Routes { "route" } else { "waypoint" };
                    self.report.add_unreadable(format_args!("{kind} {slot}"), &problem);
                }
            }
        }
        match layer {
            Layer::Routes => self.report.added.routes += counts,
            _ => self.report.added.waypoints += counts,
        }
        Ok(())
    }
}

/// Reads a route's header and members, and takes each member's reply from `waypoints`.
fn read_route<P: Read + Write>(
    client: &mut Client<P>,
    dialect: &Dialect,
    slot: u32,
    waypoints: &[Option<Reply>],
) -> Result<RecordReplies> {
    let mut replies = RecordReplies::read(client, Command::ReadRoute, slot)?;
    let Some(Ok(header)) = replies.all.first().map(|reply| reply.route(dialect)) else {
        return Ok(replies);
    };
    let member_slots = client.members(slot, header.member_count)?;
    // Deleting a waypoint shifts the slots, which would then name the wrong ones of `waypoints`.
    if client.count(Command::CountWaypoints)? as usize != waypoints.len() {
        replies.problem = Some("the waypoints changed while they were read".into());
    }
    if replies.problem.is_none() {
        match member_slots.and_then(|slots| replies_in_slots(&slots, waypoints)) {
            Ok(members) => replies.all.extend(members),
            Err(problem) => replies.problem = Some(problem),
        }
    }
    Ok(replies)
}

fn replies_in_slots(slots: &[u32], waypoints: &[Option<Reply>]) -> Result<Vec<Reply>, String> {
    let mut replies = Vec::new();
    for &slot in slots {
        match (slot as usize).checked_sub(1).and_then(|index| waypoints.get(index)) {
            Some(Some(reply)) => replies.push(reply.clone()),
            _ => return Err(format!("its member, waypoint {slot}, could not be read")),
        }
    }
    Ok(replies)
}
