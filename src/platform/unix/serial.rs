//! Serial ports, which are files under `/dev`.

use std::fs;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::io::Errno;
use rustix::termios::{ioctl_tiocexcl, ioctl_tiocnxcl};
use serialport::{SerialPort, SerialPortInfo, TTYPort};

pub(crate) use super::port_settings::Standby;
use super::port_settings::{SavedSettings, open_unclaimed};
use super::terminal::{HAS_BAUD, is_pseudo};

/// On trial, input is left for this long to any other program that reads the port.
const OTHER_READERS_HEAD_START: Duration = Duration::from_millis(20);

/// An open serial port, with a file lock that keeps other trackboxes away.
pub(crate) struct Serial {
    /// Set while the port is on trial. It comes first, so that the settings are put back before the
    /// lock is released.
    trial: Option<SavedSettings>,
    stream: TTYPort,
    /// The device file that the port's name resolved to when it was opened.
    device: PathBuf,
}

impl Serial {
    /// Opens a port for our exclusive use. The usual failures are `NotFound`, `PermissionDenied`,
    /// `ResourceBusy`, and `Unsupported` for what is no serial port.
    pub fn open(name: &Path, baud: u32, timeout: Duration) -> io::Result<Self> {
        let device = name.canonicalize()?;
        // Opened here first, because `serialport` does not pass on why a device would not open.
        let handle = open_unclaimed(&device)?;
        let stream = open_stream(&device, baud, timeout)?;
        claim(&handle, &device)?;
        Ok(Self { trial: None, stream, device })
    }

    /// Opens a port that may not be ours. Until it is [adopted](Self::adopt), other programs can
    /// open it too, and closing it puts its settings back. If another program changes them, any use
    /// fails with `ResourceBusy`.
    pub fn open_on_trial(name: &Path, baud: u32, timeout: Duration) -> io::Result<Self> {
        let device = name.canonicalize()?;
        let mut saved = SavedSettings::new(open_unclaimed(&device)?)?;
        let stream = open_stream(&device, baud, timeout)?;
        saved.note_change()?;
        ioctl_tiocnxcl(&saved.handle)?;
        Ok(Self { trial: Some(saved), stream, device })
    }

    /// Ends the trial, and keeps the port for our exclusive use.
    pub fn adopt(&mut self) -> io::Result<()> {
        let Some(mut saved) = self.trial.take() else { return Ok(()) };
        saved.discard();
        claim(&saved.handle, &self.device)
    }

    pub fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        if !has_baud(&self.device) {
            return Ok(());
        }
        self.trial.as_ref().map_or(Ok(()), SavedSettings::check)?;
        self.stream.set_baud_rate(baud)?;
        self.trial.as_mut().map_or(Ok(()), SavedSettings::note_change)
    }

    /// Whether `name` still leads to this port.
    pub fn is_at(&self, name: &Path) -> bool {
        name.canonicalize().is_ok_and(|device| device == self.device)
    }
}

/// A read with nothing to read is `TimedOut`, and one from an unplugged port `BrokenPipe`.
impl Read for Serial {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(saved) = &self.trial else { return self.stream.read(buffer) };
        // `serialport` would race another reader for each byte, and block if it lost.
        let deadline = Instant::now() + self.stream.timeout();
        loop {
            let has_input = rustix::io::ioctl_fionread(&saved.handle)? > 0;
            std::thread::sleep(OTHER_READERS_HEAD_START);
            saved.check()?;
            if has_input {
                match rustix::io::read(&saved.handle, &mut *buffer) {
                    Ok(0) | Err(Errno::AGAIN) => {}
                    result => return Ok(result?),
                }
            }
            if Instant::now() >= deadline {
                return Err(ErrorKind::TimedOut.into());
            }
        }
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

fn open_stream(device: &Path, baud: u32, timeout: Duration) -> io::Result<TTYPort> {
    // At 0, `serialport` sets no rate.
    let baud = if has_baud(device) { baud } else { 0 };
    let stream = serialport::new(device.to_string_lossy(), baud).timeout(timeout).open_native();
    stream.map_err(|cause| match cause.kind() {
        serialport::ErrorKind::NoDevice => ErrorKind::ResourceBusy.into(),
        _ => cause.into(),
    })
}

/// Turns exclusive mode on, in which only root can open the port. On a pseudo-terminal that mode
/// would outlast this process if it were killed, so there the file lock has to suffice.
fn claim(handle: &OwnedFd, device: &Path) -> io::Result<()> {
    Ok(if is_pseudo(device) { ioctl_tiocnxcl(handle) } else { ioctl_tiocexcl(handle) }?)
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
pub(super) fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
}

/// A name of the port that does not depend on the order in which devices were plugged in.
pub(crate) fn stable_name(name: &Path) -> Option<PathBuf> {
    entries("/dev/serial/by-id".as_ref()).find(|link| device(link) == device(name))
}

/// When the port's device file was made or last given new permissions, as the time since 1970. It
/// tells a device from an earlier one of the same name.
pub(crate) fn plugged_in_at(name: &Path) -> Option<Duration> {
    let file = name.metadata().ok()?;
    Some(Duration::new(file.ctime().try_into().ok()?, file.ctime_nsec().try_into().ok()?))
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
    fn a_trial_puts_the_settings_back_unless_they_are_adopted_or_another_programs() {
        let (mut master, slave) = TTYPort::pair().unwrap();
        let name = PathBuf::from(slave.name().unwrap());
        let trial = || Serial::open_on_trial(&name, 4800, Duration::ZERO).unwrap();
        master.set_baud_rate(115_200).unwrap();
        trial().set_baud(9600).unwrap();
        assert_eq!(master.baud_rate().unwrap(), 115_200);

        let mut overtaken = trial();
        master.set_baud_rate(57_600).unwrap();
        assert_eq!(overtaken.set_baud(9600).unwrap_err().kind(), ErrorKind::ResourceBusy);
        assert_eq!(overtaken.read(&mut [0]).unwrap_err().kind(), ErrorKind::ResourceBusy);
        drop(overtaken);
        assert_eq!(master.baud_rate().unwrap(), 57_600);

        trial().adopt().unwrap();
        assert_eq!(master.baud_rate().unwrap(), 4800);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_port_that_ppp_has_taken_over_is_busy() {
        const N_PPP: u8 = 3;
        let (_master, slave) = TTYPort::pair().unwrap();
        let name = PathBuf::from(slave.name().unwrap());
        let handle = open_unclaimed(&name).unwrap();
        let mut settings = rustix::termios::tcgetattr(&handle).unwrap();
        settings.line_discipline = N_PPP;
        let now = rustix::termios::OptionalActions::Now;
        rustix::termios::tcsetattr(&handle, now, &settings).unwrap();
        assert_eq!(Standby::open(&name).err().unwrap().kind(), ErrorKind::ResourceBusy);
    }
}
