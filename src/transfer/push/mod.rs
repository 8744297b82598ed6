//! Pushes a file's waypoints, routes and traces to a handset.
//!
//! The protocol cannot delete, so a wrong or doubled record stays until somebody removes it in the
//! handset's menu. A push therefore has three steps: [`PushInput`] checks the file, [`PushPlan`]
//! compares it with what the handset has, and [`push`] writes what is missing and reads it back.

mod matching;
mod plan;
mod record_client;
mod send;
mod upload;

pub(crate) use plan::PushPlan;
pub(crate) use send::push;
pub(crate) use upload::PushInput;
