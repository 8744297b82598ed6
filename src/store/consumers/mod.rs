//! Export jobs and the targets of the sync and of `[[forward]]`: what is news to them, what they
//! have written, and what pruning must leave for them.

pub(super) mod changes;
pub(super) mod heard;
pub(super) mod holdback;
pub(super) mod job_files;
pub(super) mod outbox;
