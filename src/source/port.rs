//! An open serial port or socket.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::gpsd::{self, Choice};
use super::{Address, Capture};
use crate::error::{Error, Result};
use crate::platform::serial::{self, Serial};
use crate::platform::{advice, read_socket};

/// A read gives up after this long, which also marks the pause between two bursts.
const READ_TIMEOUT: Duration = Duration::from_millis(100);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

enum Medium {
    /// With the name under which it was found.
    Serial(Serial, PathBuf),
    Socket(TcpStream),
}

pub(crate) struct Port {
    medium: Medium,
    baud: u32,
    capture: Option<Capture>,
    /// What was read to find or set up the port, and is to be read again.
    unread: VecDeque<u8>,
}

impl Port {
    pub fn open(address: &Address, baud: u32, capture: Option<Capture>) -> Result<Self> {
        Self::open_choosing(address, baud, capture, &mut Choice::default())
    }

    /// The same, for a source that comes back to one gpsd again and again.
    pub fn open_choosing(
        address: &Address,
        baud: u32,
        capture: Option<Capture>,
        choice: &mut Choice,
    ) -> Result<Self> {
        let mut unread = Vec::new();
        let medium = match address {
            Address::Serial(name) => open_device(name, baud),
            Address::Tcp(host) => connect(host).map(Medium::Socket),
            Address::Gpsd(host, device) => connect(host).and_then(|mut socket| {
                unread = gpsd::watch(&mut socket, device.as_deref(), choice)?;
                Ok(Medium::Socket(socket))
            }),
        };
        let medium = medium.map_err(|error| error.within(format_args!("cannot open {address}")))?;
        if let Some(capture) = &capture {
            capture.note(format_args!(
                "trackbox {} opens {address} at {baud} baud",
                env!("CARGO_PKG_VERSION")
            ))?;
        }
        Ok(Self { medium, baud, capture, unread: unread.into() })
    }

    /// Every match of `pattern` that can be opened, so that two sources can share one pattern.
    pub(super) fn open_all(
        pattern: &Address,
        baud: u32,
        capture: &Option<Capture>,
    ) -> Result<Vec<Self>> {
        let names = serial::matching(&pattern.to_string());
        let (mut ports, mut failure) = (Vec::new(), None);
        for name in names {
            match Self::open(&Address::Serial(name), baud, capture.clone()) {
                Ok(port) => ports.push(port),
                Err(error) => failure = Some(error),
            }
        }
        let missing = || {
            serial_error(ErrorKind::NotFound.into()).within(format_args!("cannot open {pattern}"))
        };
        if ports.is_empty() { Err(failure.unwrap_or_else(missing)) } else { Ok(ports) }
    }

    /// A serial port's own name.
    pub fn address(&self) -> Option<Address> {
        let Medium::Serial(_, name) = &self.medium else { return None };
        Some(Address::Serial(name.clone()))
    }

    pub(super) fn put_back(&mut self, bytes: Vec<u8>) {
        self.unread = bytes.into();
    }

    /// `None` for a socket.
    pub fn baud(&self) -> Option<u32> {
        matches!(self.medium, Medium::Serial(..)).then_some(self.baud)
    }

    pub fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        if let Medium::Serial(port, ..) = &mut self.medium
            && self.baud != baud
        {
            port.set_baud(baud)?;
            self.baud = baud;
            self.capture
                .iter()
                .try_for_each(|capture| capture.note(format_args!("{baud} baud")))?;
        }
        Ok(())
    }

    /// Whether the port's name has vanished, or leads to another device now.
    pub fn has_moved(&self) -> bool {
        matches!(&self.medium, Medium::Serial(port, name) if !port.is_at(name))
    }
}

impl Read for Port {
    /// The end of the stream is an error, and nothing to read is `TimedOut`.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.unread.is_empty() {
            return self.unread.read(buffer);
        }
        let (result, end) = match &mut self.medium {
            Medium::Serial(port, ..) => (port.read(buffer), "the device is gone"),
            Medium::Socket(socket) => {
                (read_socket(socket, buffer), "the server closed the connection")
            }
        };
        match result.map_err(|error| (error.kind(), error)) {
            Ok(0) | Err((ErrorKind::BrokenPipe, _)) => Err(io::Error::other(end)),
            Ok(length) => {
                self.capture
                    .iter()
                    .try_for_each(|capture| capture.bytes('<', &buffer[..length]))?;
                Ok(length)
            }
            Err((ErrorKind::WouldBlock | ErrorKind::Interrupted, _)) => {
                Err(ErrorKind::TimedOut.into())
            }
            Err((_, error)) => Err(error),
        }
    }
}

impl Write for Port {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let result = match &mut self.medium {
            Medium::Serial(port, ..) => port.write(bytes),
            Medium::Socket(socket) => socket.write(bytes),
        };
        let length = match result.map_err(|error| (error.kind(), error)) {
            Ok(length) => length,
            Err((ErrorKind::BrokenPipe, _)) => return Err(io::Error::other("the device is gone")),
            Err((_, error)) => return Err(error),
        };
        self.capture.iter().try_for_each(|capture| capture.bytes('>', &bytes[..length]))?;
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn open_device(name: &Path, baud: u32) -> Result<Medium> {
    let port = Serial::open(name, baud, READ_TIMEOUT).map_err(serial_error)?;
    Ok(Medium::Serial(port, name.to_owned()))
}

fn serial_error(cause: io::Error) -> Error {
    match cause.kind() {
        ErrorKind::NotFound => Error::new("no such device")
            .with_hint("plug it in, and look for its name with `trackbox ports`"),
        ErrorKind::PermissionDenied => {
            Error::new("permission denied").with_hint(advice::PORT_DENIED)
        }
        ErrorKind::ResourceBusy => Error::new("the port is busy").with_hint(advice::PORT_BUSY),
        ErrorKind::Unsupported => {
            Error::new("it is not a serial port").with_hint("`trackbox import` reads files")
        }
        _ => cause.into(),
    }
}

fn connect(host: &str) -> Result<TcpStream> {
    let attempt = || {
        let mut result = Err(ErrorKind::NotFound.into());
        for address in host.to_socket_addrs()? {
            result = result.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
        }
        let socket = result?;
        socket.set_read_timeout(Some(READ_TIMEOUT))?;
        socket.set_write_timeout(Some(CONNECT_TIMEOUT))?;
        Ok(socket)
    };
    attempt().map_err(|cause: io::Error| {
        Error::from(cause).with_hint("check the host and port, and that the server is running")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errors_name_the_usual_causes() {
        let denied = serial_error(ErrorKind::PermissionDenied.into());
        assert_eq!(denied.hint(), Some(advice::PORT_DENIED));
        let busy = serial_error(ErrorKind::ResourceBusy.into());
        assert_eq!(
            (&*busy.to_string(), busy.hint()),
            ("the port is busy", Some(advice::PORT_BUSY))
        );

        let file = tempfile::NamedTempFile::new().unwrap();
        let error = Port::open(&Address::Serial(file.path().into()), 4800, None).err().unwrap();
        assert!(error.to_string().ends_with("it is not a serial port"), "{error}");
    }
}
