//! The system-dependent parts for Linux and macOS. The folder `windows` has the same items.

pub(crate) mod channel;
pub(crate) mod files;
mod port_settings;
pub(crate) mod port_users;
pub(crate) mod process;
pub(crate) mod serial;
pub(crate) mod terminal;
