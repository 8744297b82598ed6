//! Serial ports, which are files under `/dev`.

use std::fs;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{Mode, OFlags};
use serialport::{SerialPort, SerialPortInfo, TTYPort};

use super::terminal::{HAS_BAUD, is_pseudo};

/// An open serial port, locked for our exclusive use.
pub(crate) struct Serial {
    stream: TTYPort,
    /// The device file that the port's name resolved to when it was opened.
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
        // `serialport` sets exclusive mode, which on a pseudo-terminal would remain after we close
        // the port. So exclusive mode is switched off again, and the file lock that `serialport`
        // also takes has to suffice.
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

/// Whether a baud rate can be set on `device`.
fn has_baud(device: &Path) -> bool {
    HAS_BAUD || !is_pseudo(device)
}

/// The usual spelling of the port that a user calls `text`.
pub(crate) fn named(text: &str) -> PathBuf {
    text.into()
}

/// The port that `name` means in a settings file in `folder`.
pub(crate) fn resolve_from(folder: &Path, name: &Path) -> PathBuf {
    folder.join(name)
}

/// The device behind a port's name, which is the same for all of its names.
pub(crate) fn device(name: &Path) -> PathBuf {
    name.canonicalize().unwrap_or_else(|_| name.to_owned())
}

/// The names that fit a pattern with `*`, `?` or `[`.
pub(crate) fn matching(pattern: &str) -> Vec<PathBuf> {
    // An invalid pattern matches nothing, and a folder that cannot be read is passed over.
    glob::glob(pattern).into_iter().flatten().flatten().collect()
}

/// The ports that the system knows. None is opened.
pub(crate) fn list() -> io::Result<Vec<SerialPortInfo>> {
    let sysfs = Path::new("/sys/class/tty");
    // `serialport` would panic without this folder, which some containers lack.
    if cfg!(target_os = "linux") && sysfs.read_dir().is_err() {
        return Ok(Vec::new());
    }
    // Linux lists UARTs that are not fitted, with the type 0. macOS lists each port twice: as
    // `cu.*`, and as `tty.*` for incoming calls.
    let is_real = |port: &SerialPortInfo| {
        let name = port.port_name.trim_start_matches("/dev/");
        let chip = fs::read_to_string(sysfs.join(name).join("type"));
        !name.starts_with("tty.") && !chip.is_ok_and(|chip| chip.trim() == "0")
    };
    Ok(serialport::available_ports()?.into_iter().filter(is_real).collect())
}

/// The paths in `folder`, as far as they can be read.
fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
}

/// A name of the port that does not depend on the order in which devices were plugged in.
pub(crate) fn stable_name(name: &Path) -> Option<PathBuf> {
    entries("/dev/serial/by-id".as_ref()).find(|link| device(link) == device(name))
}

/// The name of a program that has the port open, as far as this user can see. Trying to open the
/// port would not tell: a login console claims no exclusive use, and root may open a port even if
/// another program does claim it.
pub(crate) fn holder(name: &Path) -> Option<String> {
    let device = device(name);
    // The program that made a pseudo-terminal keeps it open, but does not read it.
    if is_pseudo(&device) { None } else { program_with_open_file(&device) }
}

fn program_with_open_file(file: &Path) -> Option<String> {
    let is_file = |handle: PathBuf| handle.read_link().is_ok_and(|target| target == file);
    let process =
        entries("/proc".as_ref()).find(|process| entries(&process.join("fd")).any(is_file))?;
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
