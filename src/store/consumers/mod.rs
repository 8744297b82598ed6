//! *Consumers* get this file's rows and keep copies of them: export jobs, the servers that are
//! synced, and `[[forward]]` targets. This folder stores what each has yet to get, which files the
//! jobs have written, and what pruning must leave for them.

pub(super) mod changes;
pub(super) mod job_files;
pub(super) mod live;
pub(super) mod outbox;
pub(super) mod prune_hold;
pub(super) mod set_aside;
