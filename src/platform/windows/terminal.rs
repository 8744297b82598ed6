//! Windows has no pseudo-terminal that looks like a serial port: that would take a driver.
//!
//! The public items are those of `platform/unix/terminal.rs`, which documents them.

use std::io;
use std::time::Duration;

use crate::platform::SimulatedPort;

pub(crate) fn open(_timeout: Duration) -> io::Result<Option<Box<dyn SimulatedPort>>> {
    Ok(None)
}
