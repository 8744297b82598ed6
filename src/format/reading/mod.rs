//! What every format's reader works with: the user's options, and the [`context::ReadContext`] to
//! which a reader gives the fixes, waypoints, routes, traces and zones that it finds in a file, and
//! its warnings.
//!
//! This module uses its siblings [`super::input`] and [`super::value`], and knows no format.

pub(super) mod context;
pub(super) mod diagnostics;
pub(super) mod item;
pub(super) mod options;
mod plausibility;
pub(super) mod role;
pub(super) mod spool;
pub(super) mod trace_builder;
pub(super) mod track_queue;
