//! x
mod error;
mod handset;
mod shutdown;
mod fleet;
pub mod model;
pub mod nmea;
#[cfg(test)]
mod testing;
pub use error::Error;
