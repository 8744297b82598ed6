//! The handset's binary protocol: frames, messages, and a client over any `Read + Write`.
//!
//! A handset is a handheld GPS unit that stores waypoints, routes and traces. It either sends NMEA
//! or, in *PC mode*, answers this protocol. It addresses each record by its *slot*: the record's
//! position in its list, counted from 1. Slots shift when a record is deleted on the handset.
//!
//! This code follows the vendor's document alone, and has never run against a real handset.
//! [`Dialect`] holds what that document leaves open.

mod client;
mod dialect;
mod frame;
mod message;
mod record;
mod setting;
#[cfg(test)]
mod tests;

pub(crate) use client::{Client, RequestOutcome};
pub(crate) use dialect::{Coordinates, Dialect, DistanceUnit, SpeedUnit};
pub(crate) use frame::{Deframer, frame, hex};
pub(crate) use message::{Command, MAX_CHUNK_ITEMS, Reply, Request, parse_integer};
pub(crate) use record::{MAX_RECORDS, MAX_TRACE_POINTS, RouteHeader};

/// The handset's baud rate while it sends NMEA.
pub(crate) const NMEA_BAUD: u32 = 4800;
/// The handset's baud rate in PC mode.
pub(crate) const PC_BAUD: u32 = 38_400;
