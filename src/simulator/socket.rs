//! The simulated handset's cable as a port on the loopback address, which has no baud rate.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

use crate::platform::{Cable, read_socket};

/// A reader that takes nothing for this long is as good as gone.
const PATIENCE: Duration = Duration::from_millis(500);

/// Like a serial port, it has one reader at a time.
pub(super) struct Socket {
    listener: TcpListener,
    address: SocketAddr,
    reader: Option<TcpStream>,
    timeout: Duration,
}

impl Socket {
    /// At `port` 0, the system chooses one.
    pub fn listen(port: u16, timeout: Duration) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        listener.set_nonblocking(true)?;
        Ok(Self { address: listener.local_addr()?, listener, reader: None, timeout })
    }

    fn accept(&self) -> io::Result<TcpStream> {
        let (reader, _) = self.listener.accept()?;
        reader.set_nonblocking(false)?;
        reader.set_nodelay(true)?;
        reader.set_read_timeout(Some(self.timeout))?;
        reader.set_write_timeout(Some(PATIENCE))?;
        Ok(reader)
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        use ErrorKind::{Interrupted, TimedOut, WouldBlock};
        self.reader = self.reader.take().or_else(|| self.accept().ok());
        match self.reader.as_mut().map(|reader| read_socket(reader, buffer)) {
            Some(Ok(length @ 1..)) => return Ok(length),
            Some(Err(cause)) if matches!(cause.kind(), TimedOut | WouldBlock | Interrupted) => {}
            Some(_) => self.reader = None,
            None => std::thread::sleep(self.timeout),
        }
        Err(TimedOut.into())
    }
}

impl Cable for Socket {
    fn name(&self) -> String {
        format!("tcp://{}", self.address)
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.reader.take_if(|reader| reader.write_all(bytes).is_err());
        Ok(())
    }
}
