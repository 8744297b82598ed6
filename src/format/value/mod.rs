//! Reads single values out of text: numbers, times, speeds, coordinate systems and geometry.
//!
//! Nothing here does I/O, or uses another part of `format`.

pub(super) mod crs;
pub(super) mod formula;
pub(super) mod geometry;
pub(super) mod numbers;
pub(super) mod speed;
pub(super) mod time_resolver;
pub(super) mod written_time;
