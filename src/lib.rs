//! x
mod error;
mod handset;
mod threads;
mod fleet;
mod simulator;
mod transfer;
mod export;
mod import;
mod source;
mod store;
mod styles;
pub mod model;
pub mod nmea;
#[cfg(test)]
mod testing;
pub use error::Error;
