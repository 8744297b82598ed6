//! The web server: the page, the reports, OGC API Features, the status and the metrics. It never
//! changes the database.
//!
//! A request passes from [`connections`] to the [`router`], which has [`auth`] check it and then
//! picks a handler. One thread does this for all clients. Handlers that need the database run in
//! the [`reader_pool`], and build their whole reply before any of it is sent. So a slow client
//! can hold neither a thread nor a read transaction.
//!
//! [`remote`] is the one client here: it queries another trackbox's server.

mod assets;
mod auth;
mod connections;
mod day;
mod download;
mod events;
pub(crate) mod exposition;
mod features;
mod file_name;
mod json_rows;
mod places;
mod reader_pool;
mod remote;
mod reply;
mod reports;
mod request;
mod road_tiles;
mod routed_lines;
mod router;
mod served_postgis;
mod server;
mod token;
mod vehicle_changes;
mod vehicles;

pub(crate) use self::reader_pool::{DataSource, READ_TIMEOUT};
pub(crate) use self::remote::RemoteServer;
pub(crate) use self::served_postgis::ServedPostgis;
pub(crate) use self::server::{Server, check};
pub(crate) use self::token::read_token;
