//! Serial ports, which are files under `/dev`.

use std::fs;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{Mode, OFlags};
use serialport::{SerialPort, SerialPortInfo, TTYPort};

use super::terminal::{HAS_BAUD, is_pseudo};

/// A port that nobody else has open.
pub(crate) struct Serial {
    stream: TTYPort,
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

/// A read with nothing to read is `TimedOut`, and one from an unplugged port `BrokenPipe`.
impl Read for Serial {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.read(buffer)
    }
}

impl Write for Serial {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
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

/// The same for all of a port's names.
pub(crate) fn device(name: &Path) -> PathBuf {
    name.canonicalize().unwrap_or_else(|_| name.to_owned())
}

/// The names that fit a pattern with `*`, `?` or `[`.
pub(crate) fn matching(pattern: &str) -> Vec<PathBuf> {
    glob::glob(pattern).into_iter().flatten().flatten().collect()
}

/// The ports that the system knows. None is opened.
pub(crate) fn list() -> io::Result<Vec<SerialPortInfo>> {
    let kernel = Path::new("/sys/class/tty");
    // `serialport` would panic without it, as in some containers.
    if cfg!(target_os = "linux") && kernel.read_dir().is_err() {
        return Ok(Vec::new());
    }
    // Linux has names for chips that are not fitted, and macOS a second one for calls that come in.
    let is_real = |port: &SerialPortInfo| {
        let name = port.port_name.trim_start_matches("/dev/");
        let chip = fs::read_to_string(kernel.join(name).join("type"));
        !name.starts_with("tty.") && !chip.is_ok_and(|chip| chip.trim() == "0")
    };
    Ok(serialport::available_ports()?.into_iter().filter(is_real).collect())
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
}

/// A name of the port that does not depend on the order in which devices were plugged in.
pub(crate) fn stable_name(name: &Path) -> Option<PathBuf> {
    entries("/dev/serial/by-id".as_ref()).find(|link| device(link) == device(name))
}

/// A program that has the port open, as far as this user can see. Opening the port would not tell:
/// a login console claims no exclusive use, and root is let in whoever does.
pub(crate) fn holder(name: &Path) -> Option<String> {
    // Whoever has made a pseudo-terminal keeps it open, and does not read it.
    Some(device(name)).filter(|device| !is_pseudo(device)).and_then(|device| opener(&device))
}

fn opener(file: &Path) -> Option<String> {
    let is_file = |handle: PathBuf| handle.read_link().is_ok_and(|target| target == file);
    let process = entries("/proc".as_ref()).find(|it| entries(&it.join("fd")).any(is_file))?;
    Some(fs::read_to_string(process.join("comm")).ok()?.trim().to_owned())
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

    #[test]
    #[cfg(target_os = "linux")]
    fn the_program_that_holds_a_device_is_named() {
        let (file, path) = tempfile::NamedTempFile::new().unwrap().into_parts();
        assert!(holder(&path).unwrap().starts_with("trackbox"));
        drop(file);
        assert_eq!(holder(&path), None);
    }
}
