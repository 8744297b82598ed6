//! Reads single values out of text: numbers, times, units, coordinate systems and geometry. It also
//! measures the motion between positions.
//!
//! Nothing here does I/O, or uses another part of `format`.

pub(super) mod coordinates;
pub(super) mod crs;
pub(super) mod formula;
pub(super) mod geometry;
pub(super) mod length;
pub(super) mod motion;
pub(super) mod numbers;
pub(super) mod reliability;
pub(super) mod speed;
pub(super) mod time_resolver;
pub(super) mod time_zone;
pub(super) mod wkt;
pub(super) mod words;
pub(super) mod written_time;
