//! Collects what a GPS receiver or handset knows into one SpatiaLite file.
//!
//! Most users want the `trackbox` program. The library offers only what will stay as it is: the
//! NMEA decoder, the types that it yields, and a way to add fixes to a file and read them back.
//!
//! ```
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("fleet.sqlite");
//! let mut decoder = trackbox::nmea::Decoder::new();
//! decoder.feed(b"$GPRMC,161229.487,A,3723.2475,N,12158.3416,W,0.13,309.62,120598,,*10\r\n");
//! decoder.finish();
//! let fixes = decoder.take_fixes();
//!
//! let mut database = trackbox::Database::open(&path)?;
//! assert_eq!(database.add_fixes("van-1", &fixes)?, 1);
//! assert_eq!(database.add_fixes("van-1", &fixes)?, 0);
//! assert_eq!(database.fixes("van-1", ..)?, fixes);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cli;
mod collector;
#[cfg(test)]
mod copies_test;
mod database;
mod disk;
mod error;
mod export;
mod fleet;
mod format;
mod forward;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
mod handset;
mod import;
mod layer;
mod maintenance;
pub mod model;
mod names;
mod net;
pub mod nmea;
mod platform;
mod plural;
mod problem_log;
mod qgis;
mod read;
mod report;
mod roads;
mod serve;
mod settings;
mod simulator;
mod source;
mod store;
mod sync;
#[cfg(test)]
mod testing;
mod threads;
mod tls;
mod transfer;

pub use cli::main;
pub use database::Database;
pub use error::Error;
