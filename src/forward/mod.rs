//! Sends events and positions to a webhook, an MQTT broker or a tracking server.
//!
//! The store decides what is sent, and keeps each message in its outbox until it has arrived. This
//! module sends one message at a time, and decides which is next and when. A *target* is one
//! `[[forward]]` table of the settings.

mod backoff;
mod client;
mod failure;
mod http;
mod mqtt;
mod payload;
mod schedule;
mod secrets;
mod sender;
#[cfg(test)]
mod tests;
mod timeouts;

pub(crate) use client::check;
pub(crate) use failure::Delivery;
pub(crate) use schedule::{Queue, Schedule, Verdict};
pub(crate) use sender::Sender;
