//! Sends every layer to PostgreSQL with PostGIS. The SQLite file stays the source of truth.
//!
//! An upload is one transaction on the server, and only after that is it noted as sent. Sending it
//! again changes nothing, so a cut at any moment loses and doubles nothing. Each statement is about
//! one vehicle, so that a server which is sharded by vehicle can route it.
//!
//! From the top: [`session`] keeps the connection, and [`run`] is one run of the sync. That carries
//! out corrections by a [`plan`], sends changed rows in [`upload`]s, and has outdated trips
//! [`repair`]ed. All of them talk to a [`server`], in the SQL that [`tables`] writes.

mod connection;
mod corrections;
mod erase;
mod failure;
mod fixes;
mod lines;
mod password;
mod plan;
mod repair;
mod rows;
mod run;
mod selection;
mod server;
mod session;
mod sql;
mod state;
mod summary;
mod tables;
mod target;
mod upload;
mod upload_limit;
mod url;

pub(crate) use erase::RemoteVehicle;
pub(crate) use server::prepare;
#[cfg(test)]
pub(crate) use server::query;
pub(crate) use session::Session;
pub(crate) use state::{SYNC_STATE, SyncState};
pub(crate) use target::Target;
