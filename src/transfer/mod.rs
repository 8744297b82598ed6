//! Work that needs both a handset and something else: pulling into the store, pushing from a
//! file, probing, and decoding stored replies again.

mod doubts;
mod probe;
mod pull;
mod push;
#[cfg(test)]
mod tests;

pub(crate) use probe::probe;
pub(crate) use pull::memory::{last_dialect, with_learned_rollover};
pub(crate) use pull::redecode::{redate, redecode};
pub(crate) use pull::{Pull, Pulled};
pub(crate) use push::plan::Plan;
pub(crate) use push::push;
pub(crate) use push::upload::Upload;

/// How far a transfer has come.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Progress<'a> {
    pub task: &'a str,
    pub done: u32,
    pub total: u32,
}
