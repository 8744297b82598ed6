//! Sends every layer of the SQLite file to PostgreSQL with PostGIS. The file stays the source of
//! truth.
//!
//! An *upload* is one transaction on the server. The file notes an upload as sent only after the
//! server has committed it, and sending one twice changes nothing. So a sync that is cut off
//! neither loses nor doubles a row.
//!
//! The SQL is the same for a plain server and for Citus, which shards the tables by vehicle. Two
//! rules keep it so:
//!
//! - A statement names its vehicle as a constant for each table that it reads. Citus then passes it
//!   whole to one shard. Its planner for several shards refuses much SQL, and crashes on some.
//! - An `UPDATE`, a `DELETE` or an `ON CONFLICT` action applies only immutable functions to
//!   columns. Adding an interval to a time is not one, since it depends on the time zone.
//!
//! From the top: [`session`] keeps the connection, and runs one [`round`] after another. A round
//! first applies the file's new *corrections* (erasures, renames and other recorded changes to old
//! rows) to the server, each by a [`plan`]. It then sends the changed rows in [`upload`]s. Last, it
//! has outdated trips worked out anew by [`repair`]. All of these talk to a [`server`], in the SQL
//! that [`tables`] writes.
//!
//! [`read`] goes the other way, and gives a server's rows to reports, exports and the map.

mod boxes;
mod connection;
mod corrections;
mod erase;
mod extra_table;
mod failure;
mod fixes;
mod horizon;
mod lines;
mod password;
mod plan;
mod postgis;
mod prepare;
mod read;
mod readers;
mod repair;
mod round;
mod rows;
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
pub(crate) use prepare::{Layout, prepare};
pub(crate) use read::{ReadOnlyServer, ServerReader, SyncedBox};
#[cfg(test)]
pub(crate) use server::query;
pub(crate) use session::Session;
pub(crate) use state::{SYNC_STATE, SyncState};
pub(crate) use target::Target;
