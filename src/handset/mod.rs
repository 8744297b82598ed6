//! The handset's binary protocol: frames, messages, and a client over any `Read + Write`.
//!
//! Written from the vendor's document alone. [`Dialect`] holds what that document leaves open.

mod client;
mod dialect;
mod frame;
mod message;
mod record;
mod setting;
#[cfg(test)]
mod tests;

pub(crate) use client::{Answer, Client};
pub(crate) use dialect::{Coordinates, Dialect, DistanceUnit, SpeedUnit};
pub(crate) use frame::{Deframer, frame, hex};
pub(crate) use message::{BATCH, Command, Reply, Request, integer};
pub(crate) use record::{MAX_RECORDS, MAX_TRACE_POINTS, RouteHeader};

pub(crate) const NMEA_BAUD: u32 = 4800;
pub(crate) const PC_BAUD: u32 = 38_400;
