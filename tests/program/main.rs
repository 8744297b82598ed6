//! The built program, driven as its users drive it.

// A failed expectation should stop a test, in its helpers too.
#![allow(clippy::unwrap_used, clippy::panic)]

mod access;
mod backups;
mod cables;
mod chores;
mod client;
mod damage;
mod dates;
mod demo;
mod features;
mod formats;
mod forwarding;
mod handset;
mod hook;
mod import;
mod kills;
mod mending;
mod office;
mod receiver;
mod releases;
mod reports;
mod retention;
mod sandbox;
mod serving;
mod storage;
