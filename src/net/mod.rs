//! Outgoing connections, plain or with TLS, on which every step has a deadline.

mod agent;
mod connection;
mod failure;

pub(crate) use agent::agent;
pub(crate) use connection::Connection;
pub(crate) use failure::{explain_http, explain_io, is_cut};
