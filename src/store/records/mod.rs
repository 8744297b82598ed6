//! What devices and files bring, each stored once: fixes, waypoints, routes, traces and zones.

pub(super) mod fixes;
pub(super) mod listing;
mod new_fixes;
pub(super) mod outliers;
mod pulled;
mod redate;
pub(super) mod replies;
pub(super) mod routes;
pub(super) mod stored;
pub(super) mod thinned;
pub(super) mod trace_identity;
pub(super) mod traces;
mod tracks;
mod vehicles;
pub(super) mod waypoints;
pub(super) mod zones;
