//! Sends every layer to PostgreSQL with PostGIS. The SQLite file stays the source of truth.
//!
//! An upload is one transaction on the server, and only after that is it noted as sent. Sending it
//! again changes nothing, so a cut at any moment loses and doubles nothing. Each statement is about
//! one vehicle, so that a server which is sharded by vehicle can route it.

mod corrections;
mod erase;
mod failure;
mod fixes;
mod lines;
mod link;
mod pace;
mod password;
mod record;
mod round;
mod rows;
mod selection;
mod server;
mod session;
mod tables;
mod target;
mod trips;
mod upload;
mod url;

pub(crate) use erase::RemoteVehicle;
pub(crate) use record::SyncRecord;
pub(crate) use server::prepare;
#[cfg(test)]
pub(crate) use server::query;
pub(crate) use session::Session;
pub(crate) use target::Target;
