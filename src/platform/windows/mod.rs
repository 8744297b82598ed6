//! Windows.

pub(crate) mod channel;
pub(crate) mod files;
pub(crate) mod process;
pub(crate) mod serial;
pub(crate) mod terminal;
