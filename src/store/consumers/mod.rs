//! Export jobs and the targets of the sync and of `[[forward]]`: what they have yet to get, what
//! they have written, and what pruning must leave for them.

pub(super) mod changes;
pub(super) mod job_files;
pub(super) mod live;
pub(super) mod outbox;
pub(super) mod prune_hold;
