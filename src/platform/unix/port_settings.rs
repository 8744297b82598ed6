//! Opens a serial port without changing it, and puts its settings back after they were changed.

use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::path::Path;

use rustix::fs::{FlockOperation, Mode, OFlags};
use rustix::io::Errno;
use rustix::termios::{self, LocalModes, OptionalActions, Termios};

/// Opens a port, and leaves it as it is. Fails with `ResourceBusy` if another program has claimed
/// it by `TIOCEXCL`, which does not stop root, or by `flock`.
pub(super) fn open_unclaimed(device: &Path) -> io::Result<OwnedFd> {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let handle = rustix::fs::open(device, flags, Mode::empty())?;
    if !termios::isatty(&handle) {
        return Err(ErrorKind::Unsupported.into());
    }
    match rustix::fs::flock(&handle, FlockOperation::NonBlockingLockExclusive) {
        Err(Errno::WOULDBLOCK) => return Err(ErrorKind::ResourceBusy.into()),
        result => result?,
    }
    rustix::fs::flock(&handle, FlockOperation::Unlock)?;
    Ok(handle)
}

/// An open port and the settings that it was found with. Dropping this puts them back, unless
/// another program has changed the port after we did.
pub(super) struct SavedSettings {
    pub handle: OwnedFd,
    original: Termios,
    /// The settings as we last left them. `None` if there is nothing to put back.
    ours: Option<Termios>,
}

impl SavedSettings {
    /// Fails with `ResourceBusy` if a driver such as PPP's has taken the port over.
    pub fn new(handle: OwnedFd) -> io::Result<Self> {
        let original = termios::tcgetattr(&handle)?;
        #[cfg(target_os = "linux")]
        {
            // The line disciplines N_TTY and N_PPS, which pass the input on to a reader.
            const READABLE_DISCIPLINES: [u8; 2] = [0, 18];
            if !READABLE_DISCIPLINES.contains(&original.line_discipline) {
                return Err(ErrorKind::ResourceBusy.into());
            }
        }
        Ok(Self { handle, original, ours: None })
    }

    /// Takes the port's present settings for our own doing.
    pub fn note_change(&mut self) -> io::Result<()> {
        self.ours = Some(termios::tcgetattr(&self.handle)?);
        Ok(())
    }

    /// Leaves the port's settings as they will be when this is dropped.
    pub fn discard(&mut self) {
        self.ours = None;
    }

    /// Fails with `ResourceBusy` if another program has changed the settings after we did.
    pub fn check(&self) -> io::Result<()> {
        let essence = |of: &Termios| {
            (of.output_speed(), of.input_modes, of.output_modes, of.control_modes, of.local_modes)
        };
        match &self.ours {
            Some(ours) if essence(ours) != essence(&termios::tcgetattr(&self.handle)?) => {
                Err(ErrorKind::ResourceBusy.into())
            }
            _ => Ok(()),
        }
    }
}

impl Drop for SavedSettings {
    fn drop(&mut self) {
        if self.ours.is_some() && self.check().is_ok() {
            // This fails only if the device is gone.
            termios::tcsetattr(&self.handle, OptionalActions::Now, &self.original).ok();
        }
    }
}

/// A port that is held open only to see whether anything arrives. It is not read, written or
/// locked, and keeps its baud rate, so any other program can use it meanwhile.
pub(crate) struct Standby(SavedSettings);

impl Standby {
    /// Fails as [`Serial::open`](super::serial::Serial::open) does.
    pub fn open(name: &Path) -> io::Result<Self> {
        let mut standby = Self(SavedSettings::new(open_unclaimed(name)?)?);
        if !standby.may_have_user() {
            // The system's first settings would echo the input to the device, and hide it from us
            // until a line is complete.
            let mut settings = standby.0.original.clone();
            settings.make_raw();
            termios::tcsetattr(&standby.0.handle, OptionalActions::Now, &settings)?;
            standby.0.note_change()?;
        }
        Ok(standby)
    }

    /// Whether a program has set the port up, and so may still be using it. A port starts with echo
    /// on, which any program that talks to a device turns off.
    pub fn may_have_user(&self) -> bool {
        !self.0.original.local_modes.contains(LocalModes::ECHO)
    }

    /// Whether bytes may be waiting to be read. Fails if the device is gone.
    pub fn may_have_input(&self) -> io::Result<bool> {
        Ok(rustix::io::ioctl_fionread(&self.0.handle)? > 0)
    }
}
