//! Transfers between this computer and a *handset*: a handheld GPS unit that, in its PC mode,
//! answers a binary protocol. Its *records* are waypoints, routes and traces (recorded tracks).
//!
//! A *pull* copies the handset's records into the store, a *push* writes a file's records to the
//! handset, and the *probe* shows one record of each kind to check the *dialect*: the settings for
//! what the protocol leaves open, such as units.

mod probe;
mod progress;
mod pull;
mod push;
#[cfg(test)]
mod tests;
mod unit_check;

pub(crate) use probe::probe;
pub(crate) use progress::Progress;
pub(crate) use pull::{
    LAST_PULL, Pull, PullReport, correct_rollover_dates, last_dialect, redecode,
    with_learned_rollover,
};
pub(crate) use push::{PushInput, PushPlan, push};
