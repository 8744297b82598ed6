//! The system-dependent parts for Windows. The folder `unix` has the same items, and documents
//! them.

pub(crate) mod channel;
pub(crate) mod files;
pub(crate) mod port_users;
pub(crate) mod process;
pub(crate) mod serial;
pub(crate) mod terminal;
