//! Decodes a handset's replies for a waypoint or a route, and stores the result with the *raw*
//! bytes. A pull (download) does this with fresh replies, and `trackbox db rebuild` with stored
//! ones.
//!
//! A *slot* is a record's position in the handset's list, and a route's *members* are its
//! waypoints.

use std::io::{Read, Write};

use crate::error::Result;
use crate::handset::{Client, Command, Deframer, Dialect, Reply, RequestOutcome, frame};
use crate::layer::Layer;
use crate::model::{Route, Timestamp, Vehicle};
use crate::store::{RawRecord, RecordSource, StoreOutcome, Writer};

/// The replies that make up one record. A waypoint and a trace's header have one. A route has its
/// header's, and then the reply for each member's waypoint.
#[derive(Debug, Clone, Default)]
pub(super) struct RecordReplies {
    pub all: Vec<Reply>,
    /// Why the record cannot be decoded, if a request for it failed.
    pub problem: Option<String>,
}

impl RecordReplies {
    /// Requests the waypoint or the header in `slot`. A refusal is kept like any other reply.
    pub fn read<P: Read + Write>(
        client: &mut Client<P>,
        command: Command,
        slot: u32,
    ) -> Result<Self> {
        let outcome = client.read(command, &[slot])?;
        let problem = outcome.reply().err();
        let all = match outcome {
            RequestOutcome::Accepted(reply) | RequestOutcome::Rejected(reply) => vec![reply],
            RequestOutcome::NoReply => Vec::new(),
        };
        Ok(Self { all, problem })
    }

    /// The replies in the stored frames that [`to_raw`](Self::to_raw) made.
    pub fn from_frames(frames: &[u8]) -> Self {
        let mut deframer = Deframer::default();
        deframer.feed(frames);
        let all = std::iter::from_fn(|| deframer.pop()).filter_map(Reply::from_payload);
        Self { all: all.collect(), problem: None }
    }

    /// Bytes that identify the record, whichever slot it is in.
    pub fn content(&self) -> Vec<u8> {
        let content = |reply: &Reply| {
            if reply.status() == Reply::OK {
                reply.fields_without_indexes()
            } else {
                reply.payload().to_vec()
            }
        };
        self.all.iter().map(content).collect::<Vec<_>>().join(&b'\n')
    }

    /// The replies as they are stored. `decoded` is the record's row id, or why it has none.
    pub fn to_raw(&self, decoded: Result<i64, String>, on_device: bool) -> RawRecord {
        let frames = self.all.iter().flat_map(|reply| frame(reply.payload())).collect();
        RawRecord { content: self.content(), frames, decoded, on_device }
    }

    /// The waypoint's or the header's reply, or why the record cannot be decoded.
    pub fn first(&self) -> Result<&Reply, String> {
        match &self.problem {
            Some(problem) => Err(problem.clone()),
            None => self.all.first().ok_or_else(|| "no intact reply came".into()),
        }
    }

    fn route(&self, dialect: &Dialect, now: Timestamp) -> Result<Route, String> {
        let header = self.first()?.route(dialect)?;
        // One reply for the header, and one for each member.
        if self.all.len() != header.member_count as usize + 1 {
            return Err("not all of its members could be read".into());
        }
        let mut points = Vec::new();
        for (seq, reply) in self.all.iter().enumerate().skip(1) {
            let waypoint = reply.waypoint(dialect, now);
            points.push(waypoint.map_err(|problem| format!("member {seq}: {problem}"))?);
        }
        Ok(Route { name: header.name, points })
    }
}

/// The vehicle whose records are decoded, and what decoding them depends on.
#[derive(Clone, Copy)]
pub(super) struct Decoding<'a> {
    pub vehicle: &'a Vehicle,
    pub dialect: &'a Dialect,
    /// The current time, which is needed to correct a week rollover.
    pub now: Timestamp,
}

impl Decoding<'_> {
    /// Stores a waypoint or a route and its raw replies, and returns its row id and what changed.
    /// The inner error says why it cannot be decoded, in which case only the replies are stored.
    pub fn store(
        self,
        writer: &mut Writer,
        layer: Layer,
        replies: &RecordReplies,
        on_device: bool,
    ) -> Result<Result<(i64, StoreOutcome), String>> {
        let Self { vehicle, dialect, now } = self;
        // A record that has left the handset is stored as if from a file, which leaves `on_device`
        // off.
        let source = if on_device { RecordSource::Handset } else { RecordSource::File };
        let stored = if layer == Layer::Routes {
            match replies.route(dialect, now) {
                Ok(route) => Ok(writer.records().add_route(vehicle, &route, source)?),
                Err(problem) => Err(problem),
            }
        } else {
            match replies.first().and_then(|reply| reply.waypoint(dialect, now)) {
                Ok(waypoint) => Ok(writer.records().add_waypoint(vehicle, &waypoint, source)?),
                Err(problem) => Err(problem),
            }
        };
        // The raw replies of an erased record would give away what was erased.
        if !matches!(stored, Ok((_, StoreOutcome::Erased))) {
            let row_id = stored.clone().map(|(id, _)| id);
            writer.records().keep_raw_record(layer, vehicle, &replies.to_raw(row_id, on_device))?;
        }
        Ok(stored)
    }
}
