//! What the collector does besides logging, each in a thread of its own.

pub(super) mod exports;
pub(super) mod forwarding;
pub(super) mod housekeeping;
pub(super) mod inbox;
pub(super) mod recovery;
mod retention;
pub(super) mod serving;
pub(super) mod syncing;
