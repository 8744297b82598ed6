//! Serial ports, which are files under `/dev`.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{Mode, OFlags};
use serialport::{SerialPort, TTYPort};

use super::terminal::{HAS_BAUD, is_pseudo};

/// A port that nobody else has open.
pub(crate) struct Serial {
    pub stream: TTYPort,
    /// Where its name led.
    device: PathBuf,
}

impl Serial {
    /// The usual failures are `NotFound`, `PermissionDenied`, `ResourceBusy`, and `Unsupported` for
    /// what is no serial port.
    pub fn open(name: &Path, baud: u32, timeout: Duration) -> io::Result<Self> {
        let device = name.canonicalize()?;
        // Opened here first, because `serialport` does not pass on why a device would not open.
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let handle = rustix::fs::open(&device, flags, Mode::empty())?;
        if !rustix::termios::isatty(&handle) {
            return Err(ErrorKind::Unsupported.into());
        }
        // At 0, `serialport` sets no rate.
        let baud = if has_baud(&device) { baud } else { 0 };
        let stream = serialport::new(device.to_string_lossy(), baud).timeout(timeout).open_native();
        // A pseudo-terminal would stay exclusive after we have gone. The file lock is enough there.
        if is_pseudo(&device) {
            rustix::termios::ioctl_tiocnxcl(&handle)?;
        }
        let stream = stream.map_err(|cause| match cause.kind() {
            serialport::ErrorKind::NoDevice => io::Error::from(ErrorKind::ResourceBusy),
            _ => cause.into(),
        })?;
        Ok(Self { stream, device })
    }

    pub fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        if has_baud(&self.device) { Ok(self.stream.set_baud_rate(baud)?) } else { Ok(()) }
    }

    /// Whether `name` still leads to this port.
    pub fn is_at(&self, name: &Path) -> bool {
        name.canonicalize().is_ok_and(|device| device == self.device)
    }
}

fn has_baud(device: &Path) -> bool {
    HAS_BAUD || !is_pseudo(device)
}

/// The port that a person means by `text`, in one spelling.
pub(crate) fn named(text: &str) -> PathBuf {
    text.into()
}

/// The port that `name` means in a settings file in `folder`.
pub(crate) fn seen_from(folder: &Path, name: &Path) -> PathBuf {
    folder.join(name)
}

/// The names that fit a pattern with `*`, `?` or `[`.
pub(crate) fn matching(pattern: &str) -> Vec<PathBuf> {
    glob::glob(pattern).into_iter().flatten().flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_is_busy_until_it_is_closed() {
        let (_master, slave) = TTYPort::pair().unwrap();
        let open = || Serial::open(slave.name().unwrap().as_ref(), 4800, Duration::ZERO);
        let first = open().unwrap();
        assert_eq!(open().err().unwrap().kind(), ErrorKind::ResourceBusy);
        drop(first);
        assert!(open().is_ok());
    }
}
