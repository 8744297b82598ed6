//! The built program, driven as its users drive it.
//!
//! What needs a pseudo-terminal, a signal or a limit on a process is left out on Windows.

// A failed expectation should stop a test, in its helpers too.
#![allow(clippy::unwrap_used, clippy::panic)]

mod access;
mod backups;
#[cfg(unix)]
mod cable;
#[cfg(unix)]
mod cables;
mod chores;
mod client;
mod compacting;
mod copies;
mod damage;
mod dates;
mod demo;
mod features;
mod formats;
mod forwarding;
#[cfg(unix)]
mod handset;
mod hook;
mod import;
mod kills;
mod mending;
mod office;
mod parking;
#[cfg(unix)]
mod ports;
mod receiver;
mod releases;
mod reports;
mod retention;
mod roads;
mod sandbox;
mod serving;
#[cfg(unix)]
mod storage;
mod zones;
