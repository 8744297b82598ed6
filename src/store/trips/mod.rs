//! Keeps trips, stops, events and jump flags in step with the fixes.
//!
//! Whatever changes fixes notes the period as [`pending`], in the same transaction. Catching up
//! [`replay`]s from the last saved tracker before such a period until, after it, the tracker
//! equals a saved one: from there on, nothing can differ.

mod ahead;
mod basis;
mod findings;
mod pending;
mod places;
mod replay;
mod scratch;
mod trackers;

pub(super) use ahead::Ahead;
pub(super) use replay::{tracker_before, tracker_until};
