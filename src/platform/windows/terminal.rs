//! Without a driver of its own, a program cannot make a serial port here.

use std::io;
use std::time::Duration;

use crate::platform::Cable;

pub(crate) fn open(_timeout: Duration) -> io::Result<Option<Box<dyn Cable>>> {
    Ok(None)
}
