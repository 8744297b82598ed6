//! What readers find in a file, and the limits on it.

use crate::error::{Error, Result};
use crate::model::{Route, Trace, Waypoint, Zone};

/// Something other than a fix that a file holds.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Item {
    Waypoint(Waypoint),
    Route(Route),
    Trace(Trace),
    Zone(Zone),
}

impl Item {
    pub fn points(&self) -> usize {
        match self {
            Self::Route(route) => route.points.len(),
            Self::Trace(trace) => trace.points.len(),
            Self::Waypoint(_) | Self::Zone(_) => 1,
        }
    }

    /// The length of its text, where that has no small limit.
    pub(super) fn text_bytes(&self) -> usize {
        match self {
            Self::Waypoint(waypoint) => waypoint.description.as_ref().map_or(0, String::len),
            _ => 0,
        }
    }
}

pub(super) fn check_length(points: usize) -> Result<()> {
    let limit = crate::handset::MAX_TRACE_POINTS;
    if points > limit as usize {
        return Err(Error::new(format!("a line has over {limit} points")).with_hint("split it"));
    }
    Ok(())
}
