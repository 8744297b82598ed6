//! x
mod error;
pub mod model;
pub mod nmea;
#[cfg(test)]
mod testing;
pub use error::Error;
