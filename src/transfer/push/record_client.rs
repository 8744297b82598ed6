//! Reads decoded records from a handset, to plan a push (upload) and to verify it.
//!
//! A record is a waypoint, a route or a trace (recorded track), and its *slot* is its position in
//! the handset's list, from 1. *Remote* means on the handset, and *local* in the file to be sent.

use std::io::{Read, Write};

use super::matching::{is_same_name, is_same_place};
use crate::error::{Error, Result};
use crate::handset::{Client, Command, Dialect, Reply};
use crate::model::{Timestamp, Trace, TraceHeader, TracePoint, Waypoint};
use crate::transfer::progress::Progress;

/// More unreadable records than this in one list mean that the dialect's settings are wrong.
const MAX_UNREADABLE_RECORDS: u32 = 8;
/// Two long traces are compared at about this many evenly spaced points.
const COMPARED_POINTS: usize = 32;

/// A [`Client`] with the settings for decoding its replies, so that it deals in records instead of
/// messages.
///
/// Where a method returns nested results, the outer error means that the handset has gone, and the
/// inner one says why this record cannot be read.
pub(super) struct RecordClient<'a, P> {
    pub client: &'a mut Client<P>,
    pub dialect: &'a Dialect,
    pub progress: &'a mut dyn FnMut(Progress),
}

/// A route on the handset.
pub(super) struct RemoteRoute {
    pub name: String,
    /// The number of members that its header states.
    pub member_count: u32,
    /// The members' waypoint slots, or `None` if they cannot all be read.
    pub members: Option<Vec<u32>>,
}

impl<P: Read + Write> RecordClient<'_, P> {
    fn read<T>(
        &mut self,
        command: Command,
        indexes: &[u32],
        decode: impl Fn(&Reply) -> Result<T, String>,
    ) -> Result<Result<T, String>> {
        Ok(self.client.read(command, indexes)?.reply().and_then(decode))
    }

    pub fn waypoint(&mut self, slot: u32) -> Result<Result<Waypoint, String>> {
        let dialect = self.dialect;
        self.read(Command::ReadWaypoint, &[slot], |reply| reply.waypoint(dialect, Timestamp::now()))
    }

    pub fn route(&mut self, slot: u32) -> Result<Result<RemoteRoute, String>> {
        let dialect = self.dialect;
        let header = match self.read(Command::ReadRoute, &[slot], |reply| reply.route(dialect))? {
            Ok(header) => header,
            Err(problem) => return Ok(Err(problem)),
        };
        // Slots count from 1, so a member of 0 is no waypoint.
        let members = self
            .client
            .members(slot, header.member_count)?
            .ok()
            .filter(|members| !members.contains(&0));
        Ok(Ok(RemoteRoute { name: header.name, member_count: header.member_count, members }))
    }

    pub fn trace(&mut self, slot: u32) -> Result<Result<TraceHeader, String>> {
        let dialect = self.dialect;
        self.read(Command::ReadTrace, &[slot], |reply| reply.trace(dialect, Timestamp::now()))
    }

    pub fn point(&mut self, slot: u32, seq: u32) -> Result<Option<TracePoint>> {
        let dialect = self.dialect;
        let decode = |reply: &Reply| reply.point(dialect, Timestamp::now());
        Ok(self.read(Command::ReadPoint, &[slot, seq], decode)?.ok())
    }

    /// Every record of one list in the order of the slots, with `None` for an unreadable one.
    ///
    /// Fails if many or all are unreadable. Records that cannot be recognised on the handset would
    /// be sent again by every push, and the protocol cannot delete them.
    pub fn read_all<T>(
        &mut self,
        count_command: Command,
        list_name: &str,
        read_record: impl Fn(&mut Self, u32) -> Result<Result<T, String>>,
    ) -> Result<Vec<Option<T>>> {
        let total = self.client.count(count_command)?;
        let mut records = Vec::new();
        let mut unreadable = 0;
        for slot in 1..=total {
            (self.progress)(Progress { task: list_name, done: slot, total });
            let record = read_record(self, slot)?;
            if let Err(problem) = &record {
                unreadable += 1;
                // A list's only record may be unreadable by itself, which says nothing of the
                // settings.
                if unreadable > MAX_UNREADABLE_RECORDS || (unreadable == total && total > 1) {
                    return Err(Error::new(format!(
                        "the handset's {list_name} cannot be read, so nothing is sent: {problem}"
                    ))
                    .with_hint("run `trackbox handset probe` to find the right settings"));
                }
            }
            records.push(record.ok());
        }
        Ok(records)
    }

    /// How many points the trace in `slot` has, if it is `local` or a beginning of `local`. `None`
    /// if it is another trace.
    pub fn matching_points(
        &mut self,
        slot: u32,
        remote: &TraceHeader,
        local: &Trace,
    ) -> Result<Option<u32>> {
        if !is_same_name(self.dialect, &remote.name, &local.name)
            || remote.points > local.points.len() as u32
        {
            return Ok(None);
        }
        let written = self.count_written_points(slot, remote.points)?;
        let stride = (written as usize / COMPARED_POINTS).max(1);
        let mut compared = Vec::from_iter((1..=written).rev().step_by(stride));
        // The steps start from the last point, and may miss the first.
        if written > 0 {
            compared.push(1);
        }
        for seq in compared {
            let position = local.points[seq as usize - 1].position;
            if self.point(slot, seq)?.is_some_and(|point| !is_same_place(point.position, position))
            {
                return Ok(None);
            }
        }
        Ok(Some(written))
    }

    /// Finds a trace's last readable point by binary search. After an interrupted push, the header
    /// may state more points than were written.
    fn count_written_points(&mut self, slot: u32, stated_points: u32) -> Result<u32> {
        let mut last_present = 0;
        let mut first_absent = stated_points + 1;
        // Most traces are complete, so try the last point first.
        let mut seq = stated_points;
        while last_present + 1 < first_absent {
            if self.point(slot, seq)?.is_some() {
                last_present = seq;
            } else {
                first_absent = seq;
            }
            seq = last_present.midpoint(first_absent);
        }
        Ok(last_present)
    }
}
