//! What devices and files bring, each stored once: fixes, waypoints, routes, traces and zones.

pub(super) mod erasures;
pub(super) mod fixes;
pub(super) mod listing;
pub(super) mod outliers;
mod redate;
pub(super) mod replies;
mod routes;
pub(super) mod trace_identity;
mod traces;
mod vehicles;
pub(super) mod waypoints;
pub(super) mod zones;
