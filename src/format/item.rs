//! What readers find in a file, and the limits on it.

use crate::error::{Error, Result, quoted};
use crate::model::{MAX_NAME_CHARS, Route, Trace, Waypoint, Zone};

/// Something that a GPX or GeoJSON file holds.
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
}

pub(super) fn checked_name(name: &str) -> Result<String> {
    let name = name.trim().replace('\0', "");
    if name.chars().count() > MAX_NAME_CHARS {
        let message = format!("the name {} has over {MAX_NAME_CHARS} characters", quoted(&name));
        return Err(Error::new(message).with_hint("shorten it"));
    }
    Ok(name)
}

pub(super) fn check_length(points: usize) -> Result<()> {
    let limit = crate::handset::MAX_TRACE_POINTS;
    if points > limit as usize {
        return Err(Error::new(format!("a line has over {limit} points")).with_hint("split it"));
    }
    Ok(())
}
