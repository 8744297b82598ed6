//! *Pushes* (uploads) a file's waypoints, routes and traces, or recorded tracks, to a handset.
//!
//! The protocol cannot delete, so a wrong or doubled record stays until somebody removes it in the
//! handset's menu. A push therefore has three steps: [`PushInput`] checks the file, [`PushPlan`]
//! compares it with what the handset has, and [`push`] writes what is missing and reads it back.

mod input;
mod matching;
mod plan;
mod record_client;
mod send;

pub(crate) use input::PushInput;
pub(crate) use plan::PushPlan;
pub(crate) use send::push;
