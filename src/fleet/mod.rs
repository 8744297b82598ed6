//! Turns one vehicle's fixes, in order of time, into trips, stops and events. No I/O: roads
//! come from the [`RoadMap`](crate::roads::RoadMap) in the [`Rules`].
//!
//! A [`Tracker`] is the state machine that does so, and no device. It reduces each fix to a
//! [`Sample`], and passes that through these steps.
//! `docs/reference/mileage.md` gives their rules in words.
//!
//! | step | its job |
//! |---|---|
//! | [`jumps`] | leaves out positions at which the vehicle cannot have been |
//! | [`intervals`] | tells a slow logger's regular interval from a loss of signal |
//! | [`speed_filter`] | checks the reported speed against the positions |
//! | [`motion`] | divides the samples into stops and trips |
//! | [`geofence`] | finds zone entries and exits |
//! | [`speeding`] | finds periods above the speed limit |
//!
//! The tracker holds the state of all steps, and can be saved and compared. So when stored fixes
//! change, they can be fed again (*replayed*) to a tracker that was saved before them. The replay
//! can end as soon as that tracker equals one that was saved later.
//!
//! # Stored state
//!
//! Trackers are saved in the database as JSON. Once old fixes have been deleted, the tracker that
//! was saved after them can never be computed again. So every type inside a tracker keeps its JSON
//! keys and its shape, which is the reason for the `serde(rename)` attributes and the tuples. A new
//! field needs a default.

mod cluster;
mod distance_check;
mod geofence;
mod intervals;
mod jumps;
mod motion;
mod open_stop;
mod results;
mod rules;
mod sample;
mod speed_filter;
mod speeding;
#[cfg(test)]
pub(crate) mod tests;
mod thinner;
mod tracker;
mod trip_builder;
mod trip_line;

pub(crate) use results::{Event, EventKind, Frontier, Results, Stop, Trip};
pub(crate) use rules::{Rules, Thresholds};
pub(crate) use sample::Sample;
pub(crate) use thinner::{Thinner, ThinnerOutput};
pub(crate) use tracker::{SpeedChecker, Tracker};
pub(crate) use trip_line::SPARSE_S;
