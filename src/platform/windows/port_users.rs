//! Other programs on a serial port. Windows lets only one program open a port, so trying to open it
//! disturbs nobody, and there is nothing to find out beforehand.
//!
//! The public items are those of `platform/unix/port_users.rs`, which documents them.

use std::path::Path;

pub(crate) fn holder(_name: &Path) -> Option<String> {
    None
}

pub(crate) struct PortMonitor;

impl PortMonitor {
    pub fn new(_name: &Path) -> Self {
        Self
    }

    pub fn sees_use(&mut self) -> bool {
        false
    }

    pub fn sees_writes(&mut self) -> bool {
        false
    }

    pub fn skip_own_use(&mut self) {}
}
