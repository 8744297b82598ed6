//! Keeps trips, stops, events and jump flags in step with the fixes.
//!
//! Whatever changes fixes notes the period as [`pending`], in the same transaction. *Catching up*
//! [`replay`]s the fixes from the last saved tracker before such a period until, after it, the
//! tracker equals a saved one: from there on, nothing can differ.

mod cache;
mod parameters;
mod pass;
mod pending;
mod places;
mod precompute;
mod replay;
mod results;
mod scratch;
mod thinner;
mod trackers;

pub(super) use cache::TripCache;
pub(super) use pass::tracker_before;
pub(super) use precompute::Precomputation;
