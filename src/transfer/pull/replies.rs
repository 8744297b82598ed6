//! From the raw replies for a waypoint or a route to its row. A pull and a rebuild share this.

use crate::error::Result;
use crate::handset::{Deframer, Dialect, Reply, frame};
use crate::layer::Layer;
use crate::model::{Route, Timestamp, Vehicle};
use crate::store::{Change, Listing, RawRecord, Writer};

/// The replies that make one record: a waypoint's, or a route's header and then the waypoint of
/// each member.
#[derive(Debug, Clone, Default)]
pub(super) struct Replies {
    pub all: Vec<Reply>,
    /// Why they are not all there, if that is known without decoding them.
    pub problem: Option<String>,
}

impl Replies {
    pub fn from_frames(frames: &[u8]) -> Self {
        let mut deframer = Deframer::default();
        deframer.feed(frames);
        let all = std::iter::from_fn(|| deframer.pop()).filter_map(Reply::from_payload);
        Self { all: all.collect(), problem: None }
    }

    pub fn content(&self) -> Vec<u8> {
        let content = |reply: &Reply| {
            if reply.status() == Reply::OK { reply.content() } else { reply.payload().to_vec() }
        };
        self.all.iter().map(content).collect::<Vec<_>>().join(&b'\n')
    }

    pub fn to_raw(&self, decoded: Result<i64, String>, on_device: bool) -> RawRecord {
        let frames = self.all.iter().flat_map(|reply| frame(reply.payload())).collect();
        RawRecord { content: self.content(), frames, decoded, on_device }
    }

    pub fn first(&self) -> Result<&Reply, String> {
        match &self.problem {
            Some(problem) => Err(problem.clone()),
            None => self.all.first().ok_or_else(|| "no intact reply came".into()),
        }
    }

    fn route(&self, dialect: &Dialect, now: Timestamp) -> Result<Route, String> {
        let header = self.first()?.route(dialect)?;
        if self.all.len() != header.members as usize + 1 {
            return Err("not all of its members could be read".into());
        }
        let member = |(reply, seq): (&Reply, u32)| {
            reply.waypoint(dialect, now).map_err(|problem| format!("member {seq}: {problem}"))
        };
        let points = self.all[1..].iter().zip(1..).map(member).collect::<Result<_, _>>()?;
        Ok(Route { name: header.name, points })
    }
}

/// Where records go, and how they are read.
#[derive(Clone, Copy)]
pub(super) struct Decoding<'a> {
    pub vehicle: &'a Vehicle,
    pub dialect: &'a Dialect,
    pub now: Timestamp,
}

impl Decoding<'_> {
    /// Stores the record and its raw replies. The inner error says why it cannot be read.
    pub fn store(
        self,
        writer: &mut Writer,
        layer: Layer,
        replies: &Replies,
        on_device: bool,
    ) -> Result<Result<(i64, Change), String>> {
        let Self { vehicle, dialect, now } = self;
        let listing = if on_device { Listing::Handset } else { Listing::File };
        let stored = if layer == Layer::Routes {
            replies.route(dialect, now).map(|route| writer.add_route(vehicle, &route, listing))
        } else {
            let waypoint = replies.first().and_then(|reply| reply.waypoint(dialect, now));
            waypoint.map(|waypoint| writer.add_waypoint(vehicle, &waypoint, listing))
        };
        let stored = match stored {
            Ok(erased @ Ok((_, Change::Erased))) => return erased.map(Ok),
            Ok(row) => Ok(row?),
            Err(problem) => Err(problem),
        };
        let decoded = stored.clone().map(|(id, _)| id);
        writer.keep_raw_record(layer, vehicle, &replies.to_raw(decoded, on_device))?;
        Ok(stored)
    }
}
