//! Serial ports, which have names such as `COM3` and are in no folder.
//!
//! The public items are those of `platform/unix/serial.rs`, which documents them.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serialport::{COMPort, SerialPort, SerialPortInfo};

use super::files::{is_held_open, is_special};
use crate::platform::names::com_port;

/// The prefix of a device's path. Without it, only COM1 to COM9 are found.
const DEVICE_PREFIX: &str = r"\\.\";

/// How long a silent port is left to other programs.
const STANDBY_TIME: Duration = Duration::from_secs(15);

pub(crate) struct Serial(COMPort);

impl Serial {
    pub fn open(name: &Path, baud: u32, timeout: Duration) -> io::Result<Self> {
        // An existing file that is no device cannot be a serial port.
        if !is_special(name) && name.exists() {
            return Err(ErrorKind::Unsupported.into());
        }
        let name = name.to_string_lossy();
        let bare = name.trim_start_matches(DEVICE_PREFIX);
        if bare.contains(['/', '\\', ':', '*', '?']) {
            return Err(ErrorKind::NotFound.into());
        }
        let device = format!("{DEVICE_PREFIX}{bare}");
        let opened = serialport::new(&device, baud).timeout(timeout).open_native();
        let mut port = Self(opened.map_err(|cause| open_error(&device).unwrap_or(cause.into()))?);
        port.raise_dtr_and_rts();
        Ok(port)
    }

    /// No other program can have the port open, and each sets it up anew when it opens it. So a
    /// trial needs no special care.
    pub fn open_on_trial(name: &Path, baud: u32, timeout: Duration) -> io::Result<Self> {
        Self::open(name, baud, timeout)
    }

    pub fn adopt(&mut self) -> io::Result<()> {
        Ok(())
    }

    pub fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        self.0.set_baud_rate(baud)?;
        self.raise_dtr_and_rts();
        Ok(())
    }

    /// Unix keeps the control lines DTR and RTS raised, but here `serialport` lowers them whenever
    /// a setting changes. Some receivers wait for them, or take their power from them. An error is
    /// ignored, since not every port has these lines.
    fn raise_dtr_and_rts(&mut self) {
        self.0.write_data_terminal_ready(true).ok();
        self.0.write_request_to_send(true).ok();
    }

    /// Whether `name` still leads to this port. An unplugged port fails its reads, so there is no
    /// need to look.
    pub fn is_at(&self, _name: &Path) -> bool {
        true
    }
}

/// Stands in for a port on standby. To hold it open would shut other programs out, so it stays
/// closed, and is taken to have input after [`STANDBY_TIME`].
pub(crate) struct Standby {
    since: Instant,
}

impl Standby {
    pub fn open(_name: &Path) -> io::Result<Self> {
        Ok(Self { since: Instant::now() })
    }

    pub fn may_have_user(&self) -> bool {
        false
    }

    pub fn may_have_input(&self) -> io::Result<bool> {
        Ok(self.since.elapsed() >= STANDBY_TIME)
    }
}

/// Why `device` cannot be opened. `serialport` does not tell a missing port from a busy one.
fn open_error(device: &str) -> Option<io::Error> {
    let cause = File::options().read(true).write(true).open(device).err()?;
    let is_busy = cause.kind() == ErrorKind::PermissionDenied || is_held_open(&cause);
    Some(if is_busy { ErrorKind::ResourceBusy.into() } else { cause })
}

/// Turns any error from the system into `BrokenPipe`. Each driver has its own code for an unplugged
/// device, and one of those codes would pass for a timeout.
fn as_unplugged(cause: io::Error) -> io::Error {
    if cause.raw_os_error().is_some() { ErrorKind::BrokenPipe.into() } else { cause }
}

impl Read for Serial {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(as_unplugged)
    }
}

impl Write for Serial {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.0.write(bytes).map_err(as_unplugged)? {
            0 if !bytes.is_empty() => Err(ErrorKind::TimedOut.into()),
            length => Ok(length),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The usual spelling of a port's name, such as `COM10` for `com10:`.
pub(crate) fn named(text: &str) -> PathBuf {
    com_port(text).unwrap_or_else(|| text.into()).into()
}

/// A port's name is no path, so it means the same in any folder.
pub(crate) fn resolve_from(_folder: &Path, name: &Path) -> PathBuf {
    name.to_owned()
}

pub(crate) fn device(name: &Path) -> PathBuf {
    named(&name.to_string_lossy())
}

pub(crate) fn matching(pattern: &str) -> Vec<PathBuf> {
    let pattern = glob::Pattern::new(&pattern.trim_start_matches(DEVICE_PREFIX).to_uppercase());
    let fits =
        |name: &String| pattern.as_ref().is_ok_and(|glob| glob.matches(&name.to_uppercase()));
    let names = list().into_iter().flatten().map(|port| port.port_name);
    names.filter(fits).map(PathBuf::from).collect()
}

pub(crate) fn list() -> io::Result<Vec<SerialPortInfo>> {
    Ok(serialport::available_ports()?)
}

/// Always `None`: a port has no other name than its COM number.
pub(crate) fn stable_name(_name: &Path) -> Option<PathBuf> {
    None
}

/// Always `None`. An unplugged device is noticed only by its name's absence.
pub(crate) fn plugged_in_at(_name: &Path) -> Option<Duration> {
    None
}
