//! What a handset holds, as far as a push needs to know.

use std::io::{Read, Write};

use crate::error::{Error, Result};
use crate::handset::{Client, Command, Dialect, Reply};
use crate::model::{Position, Timestamp, Trace, TraceHeader, TracePoint, Waypoint};
use crate::transfer::Progress;

/// A handset may keep as few as five decimals.
const SAME_PLACE_M: f64 = 1.5;
/// A handset may cut long names, but hardly to less than this.
const SHORTEST_CUT_BYTES: usize = 6;

/// Reads records back, and compares them with what is, or was, to be sent.
pub(super) struct Inventory<'a, P> {
    pub client: &'a mut Client<P>,
    pub dialect: &'a Dialect,
    pub progress: &'a mut dyn FnMut(Progress),
}

/// A route on the handset. Its members are `None` if they cannot all be read.
pub(super) struct StoredRoute {
    pub name: String,
    pub length: u32,
    pub members: Option<Vec<u32>>,
}

impl<P: Read + Write> Inventory<'_, P> {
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

    pub fn route(&mut self, slot: u32) -> Result<Result<StoredRoute, String>> {
        let dialect = self.dialect;
        let header = match self.read(Command::ReadRoute, &[slot], |reply| reply.route(dialect))? {
            Ok(header) => header,
            Err(problem) => return Ok(Err(problem)),
        };
        let members =
            self.client.members(slot, header.members)?.ok().filter(|members| !members.contains(&0));
        Ok(Ok(StoredRoute { name: header.name, length: header.members, members }))
    }

    pub fn trace(&mut self, slot: u32) -> Result<Result<TraceHeader, String>> {
        let dialect = self.dialect;
        self.read(Command::ReadTrace, &[slot], |reply| reply.trace(dialect, Timestamp::now()))
    }

    pub fn point(&mut self, slot: u32, seq: u32) -> Result<Option<TracePoint>> {
        let dialect = self.dialect;
        Ok(self
            .read(Command::ReadPoint, &[slot, seq], |reply| reply.point(dialect, Timestamp::now()))?
            .ok())
    }

    /// Every record of one kind, with `None` for an unreadable one.
    pub fn all<T>(
        &mut self,
        count: Command,
        task: &str,
        read: impl Fn(&mut Self, u32) -> Result<Result<T, String>>,
    ) -> Result<Vec<Option<T>>> {
        let total = self.client.count(count)?;
        let (mut records, mut unreadable) = (Vec::new(), 0);
        for slot in 1..=total {
            (self.progress)(Progress { task, done: slot, total });
            let record = read(self, slot)?;
            unreadable += u32::from(record.is_err());
            // What cannot be read back would be sent again with every push, and never deleted.
            if let Some(problem) =
                record.as_ref().err().filter(|_| unreadable > 8 || unreadable == total && total > 1)
            {
                return Err(Error::new(format!(
                    "the handset's {task} cannot be read, so nothing is sent: {problem}"
                ))
                .with_hint("run `trackbox handset probe` to find the right settings"));
            }
            records.push(record.ok());
        }
        Ok(records)
    }

    /// How many of `trace`'s points the trace in `slot` holds, if it is that trace at all.
    pub fn points_held(
        &mut self,
        slot: u32,
        header: &TraceHeader,
        trace: &Trace,
    ) -> Result<Option<u32>> {
        let length = trace.points.len() as u32;
        if !is_same_name(self.dialect, &header.name, &trace.name) || header.points > length {
            return Ok(None);
        }
        // A push that was cut short left the points up to some place, and none after it.
        let (mut held, mut beyond) = (0, header.points + 1);
        let mut seq = header.points;
        while held + 1 < beyond {
            *if self.point(slot, seq)?.is_some() { &mut held } else { &mut beyond } = seq;
            seq = held.midpoint(beyond);
        }
        let stride = (held as usize / 32).max(1);
        for seq in (1..=held).rev().step_by(stride).chain((held > 0).then_some(1)) {
            let ours = trace.points[seq as usize - 1].position;
            if self.point(slot, seq)?.is_some_and(|theirs| !is_same_place(theirs.position, ours)) {
                return Ok(None);
            }
        }
        Ok(Some(held))
    }
}

pub(super) fn is_same_place(a: Position, b: Position) -> bool {
    a.rough_distance_m(b) <= SAME_PLACE_M
}

/// Whether `theirs`, as read from the handset, is what sending `ours` would have left there.
pub(super) fn is_same_name(dialect: &Dialect, theirs: &str, ours: &str) -> bool {
    let sent = dialect.write_text(ours);
    let mut cuts = (SHORTEST_CUT_BYTES.min(sent.len())..=sent.len()).rev();
    theirs == ours || cuts.any(|cut| dialect.read_text(&sent[..cut]) == theirs)
}
