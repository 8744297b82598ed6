//! Export jobs and sync targets: what is news to them, what they have written, and what pruning
//! must leave for them.

pub(super) mod exported;
pub(super) mod holdback;
pub(super) mod news;
