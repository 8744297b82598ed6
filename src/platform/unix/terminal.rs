//! Pseudo-terminals, on which a simulated device looks like a real one.

use std::io::{self, Read, Write};
use std::path::Path;
use std::time::Duration;

use serialport::{ClearBuffer, SerialPort, TTYPort};

use crate::platform::SimulatedPort;

/// Whether a pseudo-terminal has a baud rate. macOS sets rates by a call that its pseudo-terminals
/// refuse.
pub(super) const HAS_BAUD: bool = !cfg!(target_os = "macos");
const NAME_PREFIX: &str = if cfg!(target_os = "macos") { "/dev/ttys" } else { "/dev/pts/" };

/// If more bytes than this stay unread, nobody is reading, and they are discarded.
const MAX_UNREAD_BYTES: u32 = 3000;
/// Before that, the reader gets half a second to catch up, in this many short waits.
const SLOW_READER_POLLS: u32 = 100;
const SLOW_READER_POLL_INTERVAL: Duration = Duration::from_millis(5);

pub(super) fn is_pseudo(device: &Path) -> bool {
    device.to_string_lossy().starts_with(NAME_PREFIX)
}

/// A pseudo-terminal. The simulator uses the master, and a reader opens the slave by its name.
struct Terminal {
    master: TTYPort,
    /// Held open, or the terminal would hang up whenever its reader leaves.
    slave: TTYPort,
}

/// Opens a pseudo-terminal whose reads wait for `timeout`. `None` if the system has no usable one.
pub(crate) fn open(timeout: Duration) -> io::Result<Option<Box<dyn SimulatedPort>>> {
    let (mut master, slave) = TTYPort::pair()?;
    master.set_timeout(timeout)?;
    // Under an emulator such as qemu 7, `serialport`'s calls for the rate are missing.
    let is_usable = master.baud_rate().is_ok();
    Ok(is_usable.then(|| Box::new(Terminal { master, slave }) as _))
}

impl Read for Terminal {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.master.read(buffer)
    }
}

impl SimulatedPort for Terminal {
    fn name(&self) -> String {
        self.slave.name().unwrap_or_default()
    }

    fn baud(&self) -> io::Result<Option<u32>> {
        Ok(HAS_BAUD.then(|| self.master.baud_rate()).transpose()?)
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        // A reader that is merely slow gets a moment, as it would from a driver's larger buffer.
        for _ in 0..SLOW_READER_POLLS {
            if self.slave.bytes_to_read()? <= MAX_UNREAD_BYTES {
                return self.master.write_all(bytes);
            }
            std::thread::sleep(SLOW_READER_POLL_INTERVAL);
        }
        Ok(self.slave.clear(ClearBuffer::Input)?)
    }

    /// An existing `name` is replaced only if it links to a pseudo-terminal, as one left by an
    /// earlier simulator does.
    fn link(&self, name: &Path) -> io::Result<()> {
        if name.read_link().is_ok_and(|target| is_pseudo(&target)) {
            std::fs::remove_file(name).ok();
        }
        std::os::unix::fs::symlink(self.name(), name)
    }
}
