//! Sends every layer to PostgreSQL with PostGIS. The SQLite file stays the source of truth.
//!
//! A batch is one transaction on the server, and only after that is it noted as sent. Sending it
//! again changes nothing, so a cut at any moment loses and doubles nothing.

mod amending;
mod batch;
mod failure;
mod holdings;
mod link;
mod pace;
mod password;
mod rows;
mod server;
mod session;
mod sparing;
mod tables;
mod target;
mod url;

pub(crate) use server::prepare;
pub(crate) use session::{Session, SyncRecord};
pub(crate) use target::Target;
