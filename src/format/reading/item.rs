//! What readers find in a file, and the limit on the length of a route or a trace.

use crate::error::{Error, Result};
use crate::model::{Fix, Origin, Route, Trace, Vehicle, Waypoint, Zone};

/// A piece of what a file holds, small enough to keep in memory. A vehicle is `None` where the file
/// names none, or where the user's name replaces the file's.
#[derive(Debug)]
pub(crate) enum Chunk {
    Fixes(Option<Vehicle>, Origin, Vec<Fix>),
    Items(Vec<(Option<Vehicle>, Item)>),
}

/// Anything in a file that is not a fix: a named place, a planned route, a recorded track or a
/// geofence.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Item {
    Waypoint(Waypoint),
    Route(Route),
    Trace(Trace),
    Zone(Zone),
}

impl Item {
    /// How many points the item counts as, in limits and in the size of a chunk. A zone counts as
    /// one.
    pub fn points(&self) -> usize {
        match self {
            Self::Route(route) => route.points.len(),
            Self::Trace(trace) => trace.points.len(),
            Self::Waypoint(_) | Self::Zone(_) => 1,
        }
    }

    /// The length of a waypoint's description, which is the only text that may be long.
    pub fn text_bytes(&self) -> usize {
        match self {
            Self::Waypoint(waypoint) => waypoint.description.as_ref().map_or(0, String::len),
            _ => 0,
        }
    }
}

/// Fails if a route or trace of so many points is too long to store.
pub(crate) fn check_length(points: usize) -> Result<()> {
    let limit = crate::handset::MAX_TRACE_POINTS;
    if points > limit as usize {
        return Err(Error::new(format!("a line has over {limit} points")).with_hint("split it"));
    }
    Ok(())
}
