//! The collector's background tasks: all that it does besides logging. Each has a `run` function,
//! which gets a thread of its own and returns at shutdown.

pub(super) mod exports;
pub(super) mod forwarding;
pub(super) mod housekeeping;
pub(super) mod inbox;
pub(super) mod recovery;
mod retention;
pub(super) mod serving;
pub(super) mod syncing;
