//! A stand-in for a serial line.

use std::io::{Read, Write};
use std::path::Path;

use serialport::{SerialPort, TTYPort};

/// A device at the far end of a pseudo-terminal.
pub struct Cable {
    master: TTYPort,
    _slave: TTYPort,
}

impl Cable {
    /// Makes `link` the name of its port.
    pub fn plug_in(link: &Path) -> Self {
        let (mut master, slave) = TTYPort::pair().unwrap();
        // So that no test takes the terminal's own first rate for one that the collector has set.
        master.set_baud_rate(300).unwrap();
        std::os::unix::fs::symlink(slave.name().unwrap(), link).unwrap();
        Self { master, _slave: slave }
    }

    pub fn baud(&self) -> u32 {
        self.master.baud_rate().unwrap()
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.master.write_all(bytes.as_ref()).unwrap();
    }

    /// What has been written to the device since the last call.
    pub fn received(&mut self) -> Vec<u8> {
        let mut bytes = vec![0; self.master.bytes_to_read().unwrap() as usize];
        self.master.read_exact(&mut bytes).unwrap();
        bytes
    }
}
