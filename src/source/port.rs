//! Opens the serial port or the socket of a GPS device, and reads and writes both alike.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::address::Address;
use super::capture::{Capture, Direction};
use super::gpsd::{self, ReceiverChoice};
use crate::error::{Error, Result};
use crate::platform::serial::Serial;
use crate::platform::{advice, read_socket};

/// A read gives up after this long. Callers take that for the pause between two bursts of
/// sentences.
const READ_TIMEOUT: Duration = Duration::from_millis(100);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

enum Transport {
    /// A serial port, and the path by which it was opened.
    Serial(Box<Serial>, PathBuf),
    Socket(TcpStream),
}

/// A serial port or a socket, behind one `Read` and `Write` with the same errors for both.
pub(crate) struct Port {
    transport: Transport,
    baud: u32,
    /// The file to which all bytes are logged, if the user has asked for that.
    capture: Option<Capture>,
    /// Bytes that arrived while the port was being found or set up. Reads return these first.
    unread: VecDeque<u8>,
}

impl Port {
    pub fn open(address: &Address, baud: u32, capture: Option<Capture>) -> Result<Self> {
        Self::open_with_receiver_choice(address, baud, capture, &mut ReceiverChoice::default())
    }

    /// Like [`open`](Self::open), for a caller that reconnects. If gpsd has several receivers,
    /// `choice` makes each connection read the same one.
    pub fn open_with_receiver_choice(
        address: &Address,
        baud: u32,
        capture: Option<Capture>,
        choice: &mut ReceiverChoice,
    ) -> Result<Self> {
        let mut unread = Vec::new();
        let transport = match address {
            Address::Serial(name) => open_device(name, baud),
            Address::Tcp(host) => connect(host).map(Transport::Socket),
            Address::Gpsd(host, device) => connect(host).and_then(|mut socket| {
                unread = gpsd::watch(&mut socket, device.as_deref(), choice)?;
                Ok(Transport::Socket(socket))
            }),
        };
        let transport =
            transport.map_err(|error| error.within(format_args!("cannot open {address}")))?;
        Ok(Self { unread: unread.into(), ..Self::new(transport, address, baud, capture)? })
    }

    /// Opens a serial port that may not be ours. Other programs can still open it, and its settings
    /// are put back when it is closed, unless it has been [adopted](Self::adopt).
    pub(super) fn open_on_trial(name: &Path, baud: u32, capture: Option<Capture>) -> Result<Self> {
        let address = Address::Serial(name.to_owned());
        let port = Serial::open_on_trial(name, baud, READ_TIMEOUT)
            .map_err(|cause| serial_error(cause).within(format_args!("cannot open {address}")))?;
        Self::new(Transport::Serial(Box::new(port), name.to_owned()), &address, baud, capture)
    }

    fn new(
        transport: Transport,
        address: &Address,
        baud: u32,
        capture: Option<Capture>,
    ) -> Result<Self> {
        if let Some(capture) = &capture {
            capture.note(format_args!(
                "trackbox {} opens {address} at {baud} baud",
                env!("CARGO_PKG_VERSION")
            ))?;
        }
        Ok(Self { transport, baud, capture, unread: VecDeque::new() })
    }

    /// The path by which a serial port was opened, which is never a pattern. `None` for a socket.
    pub fn address(&self) -> Option<Address> {
        let Transport::Serial(_, name) = &self.transport else { return None };
        Some(Address::Serial(name.clone()))
    }

    /// Ends a port's trial by taking it for our own. The next reads return `unread`.
    pub(super) fn adopt(&mut self, unread: Vec<u8>) -> io::Result<()> {
        self.unread = unread.into();
        match &mut self.transport {
            Transport::Serial(port, _) => port.adopt(),
            Transport::Socket(_) => Ok(()),
        }
    }

    /// `None` for a socket.
    pub fn baud(&self) -> Option<u32> {
        matches!(self.transport, Transport::Serial(..)).then_some(self.baud)
    }

    /// Does nothing on a socket.
    pub fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        if let Transport::Serial(port, ..) = &mut self.transport
            && self.baud != baud
        {
            port.set_baud(baud)?;
            self.baud = baud;
            if let Some(capture) = &self.capture {
                capture.note(format_args!("{baud} baud"))?;
            }
        }
        Ok(())
    }

    /// Whether the port's name has vanished, or leads to another device now.
    pub fn has_moved(&self) -> bool {
        matches!(&self.transport, Transport::Serial(port, name) if !port.is_at(name))
    }
}

impl Read for Port {
    /// The end of the stream is an error, and nothing to read is `TimedOut`.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.unread.is_empty() {
            return self.unread.read(buffer);
        }
        let (result, closed_message) = match &mut self.transport {
            Transport::Serial(port, ..) => (port.read(buffer), "the device is gone"),
            Transport::Socket(socket) => {
                (read_socket(socket, buffer), "the server closed the connection")
            }
        };
        let length = result.map_err(|error| match error.kind() {
            ErrorKind::BrokenPipe => io::Error::other(closed_message),
            ErrorKind::WouldBlock | ErrorKind::Interrupted => ErrorKind::TimedOut.into(),
            _ => error,
        })?;
        if length == 0 {
            return Err(io::Error::other(closed_message));
        }
        if let Some(capture) = &self.capture {
            capture.log_bytes(Direction::Received, &buffer[..length])?;
        }
        Ok(length)
    }
}

impl Write for Port {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let result = match &mut self.transport {
            Transport::Serial(port, ..) => port.write(bytes),
            Transport::Socket(socket) => socket.write(bytes),
        };
        let length = result.map_err(|error| match error.kind() {
            ErrorKind::BrokenPipe => io::Error::other("the device is gone"),
            _ => error,
        })?;
        if let Some(capture) = &self.capture {
            capture.log_bytes(Direction::Sent, &bytes[..length])?;
        }
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn open_device(name: &Path, baud: u32) -> Result<Transport> {
    let port = Serial::open(name, baud, READ_TIMEOUT).map_err(serial_error)?;
    Ok(Transport::Serial(Box::new(port), name.to_owned()))
}

/// Words a failure to open a serial port for the user, with a hint for the usual causes.
pub(super) fn serial_error(cause: io::Error) -> Error {
    let error = match cause.kind() {
        ErrorKind::NotFound => Error::new("no such device")
            .with_hint("plug it in, and look for its name with `trackbox ports`"),
        ErrorKind::PermissionDenied => {
            Error::new("permission denied").with_hint(advice::PORT_DENIED)
        }
        ErrorKind::ResourceBusy => Error::new("the port is busy").with_hint(advice::PORT_BUSY),
        ErrorKind::Unsupported => {
            Error::new("it is not a serial port").with_hint("`trackbox import` reads files")
        }
        _ => return cause.into(),
    };
    error.with_cause(cause)
}

/// Connects to the first of the host's addresses that accepts.
fn connect(host: &str) -> Result<TcpStream> {
    let attempt = || {
        let mut result = Err(ErrorKind::NotFound.into());
        for address in host.to_socket_addrs()? {
            result = TcpStream::connect_timeout(&address, CONNECT_TIMEOUT);
            if result.is_ok() {
                break;
            }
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
