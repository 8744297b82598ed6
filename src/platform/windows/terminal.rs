//! Windows has no pseudo-terminal that looks like a serial port: that would take a driver.

use std::io;
use std::time::Duration;

use crate::platform::SimulatedPort;

pub(crate) fn open(_timeout: Duration) -> io::Result<Option<Box<dyn SimulatedPort>>> {
    Ok(None)
}
