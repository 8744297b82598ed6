//! Work that needs both a handset and something else: pulling into the store, pushing from a
//! file, probing, and decoding stored replies again.

mod doubts;
mod inventory;
mod memory;
mod plan;
mod probe;
mod pull;
mod pull_ring;
mod pull_traces;
mod push;
mod raw;
mod redecode;
mod slot;
#[cfg(test)]
mod tests;
mod upload;

pub(crate) use memory::{last_dialect, with_learned_rollover};
pub(crate) use plan::Plan;
pub(crate) use probe::probe;
pub(crate) use pull::{Pull, PullReport};
pub(crate) use push::push;
pub(crate) use redecode::{redate, redecode};
pub(crate) use upload::Upload;

/// How far a transfer has come.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Progress<'a> {
    pub task: &'a str,
    pub done: u32,
    pub total: u32,
}
